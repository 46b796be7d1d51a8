"""Running a study: `simulate`, `zoom` and `resume`, and the event queue that drives a solver."""

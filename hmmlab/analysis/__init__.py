"""Questions about a grid or a run: modes, impedances and metrics."""

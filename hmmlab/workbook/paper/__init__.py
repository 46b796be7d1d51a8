"""The paper: its printed figures, our runs of its experiments, and a verdict on each claim."""

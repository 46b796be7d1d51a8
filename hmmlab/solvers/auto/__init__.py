"""`auto`, our own multiscale method."""

from hmmlab.solvers.auto.solver import Auto

__all__ = ["Auto"]

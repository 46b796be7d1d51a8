"""A live view of results, for JupyterLab."""

from hmmlab.plots.explorer.app import Explorer, explore

__all__ = ["Explorer", "explore"]

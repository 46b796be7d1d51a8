"""A live view of results, for JupyterLab."""

from hmmlab.explorer.app import Explorer, explore

__all__ = ["Explorer", "explore"]

"""Multiscale electromagnetic-transient simulation of power grids with inverters."""

from hmmlab.errors import InputError, OscillationWarning, SimulationError
from hmmlab.version import __version__

__all__ = ["InputError", "OscillationWarning", "SimulationError", "__version__"]

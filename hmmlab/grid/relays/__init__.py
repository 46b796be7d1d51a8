"""Numerical relays. Each quantity that one can watch is a `Measurement`, in a file of its own."""

from importlib import import_module
from pkgutil import iter_modules

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")

"""Compiled controllers: the IEEE/Cigre DLL interface, and co-simulation FMUs."""

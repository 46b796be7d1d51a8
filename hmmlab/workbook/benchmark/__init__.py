"""Measures the speed and accuracy of the methods, each beside its target."""

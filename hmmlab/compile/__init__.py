"""Turns traced equations and solver loops into cached machine code."""

"""Comparisons with the results of other programs."""

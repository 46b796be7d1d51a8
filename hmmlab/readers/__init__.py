"""Readers of grid files. They parse text and never execute it."""

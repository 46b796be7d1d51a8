"""The result of a run: building, storing, comparing and exporting it."""

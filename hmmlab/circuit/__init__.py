"""A grid with its events, as the differential equations that every solver integrates."""

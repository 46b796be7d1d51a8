"""HoloViews figures of grids and results. They stay true in static pages."""

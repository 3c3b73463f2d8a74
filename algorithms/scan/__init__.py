"""Grids of points, the run folder and workers."""

"""Boundary MPS, and VUMPS."""

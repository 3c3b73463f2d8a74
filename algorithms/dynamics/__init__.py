"""Thermal states and real time."""

"""Charge groups, legs and the point group C4v."""

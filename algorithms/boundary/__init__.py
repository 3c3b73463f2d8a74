"""Boundaries of infinite two-dimensional networks: VUMPS, C4v CTMRG and their observables."""

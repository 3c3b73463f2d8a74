"""CTMRG for any unit cell."""

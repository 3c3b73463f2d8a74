"""CTMRG with one corner and one edge."""

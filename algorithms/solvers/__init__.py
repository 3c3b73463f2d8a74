"""Iterative solvers. They know vectors, and nothing of what they mean."""

"""Uniform MPS, MPO, PEPS and PEPO, and stacks of layers."""

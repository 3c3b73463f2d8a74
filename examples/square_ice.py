"""VUMPS on a two-dimensional model: the entropy of square ice, with U(1) tensors."""

import numpy as np

import symtn as st
from symtn.algorithms import find_boundary

# Two arrows point in and two out. With four equal legs, neighbours have all flows reversed.
arrow = st.Leg(st.U1, [-1, 1])
site = st.Tensor.from_dense(np.indices((2, 2, 2, 2)).sum(axis=0) == 2, [arrow] * 4)

boundary = find_boundary(site, chi=32, method="vumps", tol=1e-7)
print("converged:", boundary.convergence.converged)
print("log_z:", boundary.log_z, " Lieb:", 1.5 * np.log(4 / 3))
print("xi:", boundary.correlation_length())

"""Whether the tensors of a state are entangled with each other."""

from __future__ import annotations

import numpy as np

from symtn.network.network import Network

from ..contraction.fixed_point import FixedPoint

ONE_SITE_DENSITY = Network(N="u U l L d D r R", ket="s u l d r", bra="S U L D R", out="s S")

# A site whose density matrix is this close to a pure one is not entangled.
PURE = 1e-11
# A rough descent to a product state comes this close.
UNENTANGLED = 1e-4


def tensor_density(norm: FixedPoint, site: int) -> np.ndarray:
    """The density matrix of one tensor of the cell in its own basis, from the boundary of ⟨ψ|ψ⟩."""
    ket, N = norm.mpo.kets[site], norm.site_environment(site)
    return (rho := ONE_SITE_DENSITY(N, ket, ket.conj()).to_dense()) / np.trace(rho)


def is_product(norm: FixedPoint, tolerance: float = UNENTANGLED) -> bool:
    """Whether no tensor is entangled with the others."""
    densities = (tensor_density(norm, site) for site in range(len(norm.mpo.tensors)))
    return all(abs(1 - np.trace(rho @ rho)) <= tolerance for rho in densities)

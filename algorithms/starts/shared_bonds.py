"""An insulator of two sublattices, with bonds that are half filled.

Give each bond one fermion of each kind, which sits at either end. A tensor is then a Slater
determinant of five modes: its site, and its ends of four bonds. The simple update leaves all bond
fermions on the empty sublattice, so hops stay between neighbours. Here each site has two of them,
and hops can join up round a plaquette. The two forms differ in their charges, so no descent leads
from one to the other.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from symtn.lattice.cell import CHECKERBOARD, Cell
from symtn.models.couplings import ALONG_X, Couplings
from symtn.models.fermions import Electron, Fermion
from symtn.network.network import Network
from symtn.symmetry.groups import Charge, Group
from symtn.symmetry.legs import Leg
from symtn.tensor.operations import fuse, on_leg, outer
from symtn.tensor.tensor import Tensor

# On the modes s, up, left, down and right of an empty site. With the complement on a full one, each
# fermion hops to all four neighbours with the square of the first entry, and no further.
ORBITALS = np.array([[0.35, 1, 0, 0, 0], [0, 1, 1, 1, 1]])
WITH_BONDS = Network(site="s u l a b", down="a d", right="b r", out="s u l d r")


def half_filled_bonds(
    couplings: Couplings, cell: Cell, physical: Leg, states: Sequence[int]
) -> list[Tensor]:
    """The tensors, if each mode of the basis states is full on one sublattice; or else none."""
    first, (kind, *others) = states[0], couplings.kinds
    if others or kind not in (Fermion(), Electron()) or not cell.holds(CHECKERBOARD):
        return []
    if states != CHECKERBOARD.spread([first, physical.dim - 1 - first], cell):
        return []
    hopping = sum(h.dense()[1, 0, 0, 1].real for h in couplings.folded.get(ALONG_X, ()))
    return with_shared_bonds(physical, states, hopping)


def with_shared_bonds(physical: Leg, states: Sequence[int], hopping: float) -> list[Tensor]:
    """The tensors for basis states of `Fermion` or `Electron`, whose bits say which modes are full.

    Only the sign of the `hopping` counts. A descent from the wrong one passes a product state.
    """
    charges, tensors = physical.charges, []
    for state in states:
        tensor = _of_mode(physical.group, charges[1], bool(state & 1), hopping)
        if physical.dim == 4:
            both = outer(_of_mode(physical.group, charges[2], bool(state & 2), hopping), tensor)
            tensor = both.transpose(*np.arange(10).reshape(2, 5).T.ravel())
            for axis in range(5):
                tensor = fuse(tensor, (axis, axis + 1))
            tensor = on_leg(tensor, 0, np.diag([1, 1, 1, -1]))  # from c†↓c†↑ to c†↑c†↓
        tensors.append(tensor.normalized())
    return tensors


def _of_mode(group: Group, charge: Charge, is_full: bool, hopping: float) -> Tensor:
    empty = ORBITALS * [-1 if hopping > 0 else 1, 1, 1, 1, 1]
    orbitals = scipy.linalg.null_space(ORBITALS).T if is_full else empty
    leg, array, total = Leg(group, [group.zero, charge]), np.zeros((2,) * 5), group.zero
    for modes in itertools.combinations(range(5), len(orbitals)):
        array[tuple(int(i in modes) for i in range(5))] = np.linalg.det(orbitals[:, modes])
    site = Tensor.from_dense(array, [leg] * 5, group.add(total, charge, len(orbitals)))
    bond = Tensor.from_dense([[0, -1], [1, 0]], [leg.dual] * 2, group.negate(charge))
    return WITH_BONDS(site, bond, bond)

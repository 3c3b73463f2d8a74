"""The resonating-valence-bond state, from the C4v basis of its U(1) tensors."""

import symtn as st
from symtn.algorithms import correlator, measure

# A bond is empty, or holds one spin of a singlet. Charges are 2·Sz.
spin = st.Leg(st.U1, [1, -1])
bond = st.Leg(st.U1, [-1, 1, 0])
basis = st.c4v_basis([spin, bond, bond, bond, bond], charge=0, irrep="A1")

# Each site hands its spin to exactly one bond: the two elements with three empty bonds.
up, down = (b for b in basis if b.to_dense()[:, :, 2, 2, 2].any())
state = st.PEPS(up + down)

heisenberg = st.models.Heisenberg()
print("energy:", measure(state, 30, heisenberg).energy)
_, _, sz = st.models.spin_operators()
print("⟨Sz Sz⟩:", correlator(state, 30, sz, sz, 4, model=heisenberg))

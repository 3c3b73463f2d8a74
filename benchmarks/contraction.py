"""The first three contractions of an edge step, E·U·A·Ā, at D = 6 and χ = 72, in five libraries."""

import numpy as np
import tensornetwork as tn
from timing import best_time, matmul_rate

import symtn as st

SPIN = st.Leg(st.U1, [-1, 1])
BOND = st.Leg(st.U1, {-2: 2, 0: 2, 2: 2})
CHI = st.Leg(st.U1, {-6: 1, -4: 5, -2: 17, 0: 26, 2: 17, 4: 5, 6: 1})


def chain(tensordot, E, U, A, bra):
    """E[a l L b], U[a u U c] and A[s u l d r] give [b c d r D R]."""
    step = tensordot(E, U, ([0], [0]))
    step = tensordot(step, A, ([0, 3], [2, 1]))
    return tensordot(step, bra, ([0, 2, 4], [2, 1, 0]))


def for_tenpy(tensor):
    from tenpy.linalg import np_conserved as npc

    info = npc.ChargeInfo([1])
    legs = [npc.LegCharge.from_qflat(info, leg.charges, leg.flow).bunch()[1] for leg in tensor.legs]
    return npc.Array.from_ndarray(tensor.to_dense(), legs, qtotal=[tensor.charge])


def for_symmray(tensor):
    import symmray

    indices = [symmray.BlockIndex(dict(leg.sectors), dual=leg.flow < 0) for leg in tensor.legs]
    return symmray.U1Array(indices=indices, charge=tensor.charge, blocks=tensor.blocks)


def for_tensornetwork(tensor):
    """It has no total charge, so that of A moves to the physical leg."""
    first = tensor.legs[0]
    shifted = st.Leg(st.U1, [q - first.flow * tensor.charge for q in first.charges], first.flow)
    return st.to_block_sparse(st.Tensor([shifted, *tensor.legs[1:]], tensor.data))


def edge_contraction():
    import symmray
    from tenpy.linalg import np_conserved as npc

    A = st.Tensor.random([SPIN, *[BOND] * 4], charge=1, seed=0)
    E = st.Tensor.random([CHI, BOND.dual, BOND, CHI], seed=1)
    U = st.Tensor.random([CHI.dual, BOND.dual, BOND, CHI], seed=2)
    tensors = E, U, A, A.conj()
    network = st.Network(
        E="a l L b", U="a u U c", A="s u l d r", bra="s U L D R", out="d r D R b c"
    )
    ours, norm = best_time(lambda: network(*tensors)), network(*tensors).norm()
    share = network.plan(*tensors).operations / ours / matmul_rate()
    rows = [
        ("Edge contraction", f"{1e3 * ours:.1f} ms, {share:.0%} of a matrix product's rate", "")
    ]

    # Its cache of plans stays off, because it fails with NumPy 2.3 and later.
    symmetric = tn.backends.backend_factory.get_backend("symmetric")
    for name, convert, tensordot, length, target in [
        ("dense NumPy", st.Tensor.to_dense, np.tensordot, np.linalg.norm, ""),
        ("TensorNetwork", for_tensornetwork, symmetric.tensordot, symmetric.norm, "at least 6"),
        ("symmray", for_symmray, symmray.tensordot, lambda x: x.norm(), ""),
        ("TeNPy", for_tenpy, npc.tensordot, npc.norm, "at least 2"),
    ]:
        theirs = [convert(tensor) for tensor in tensors]
        np.testing.assert_allclose(length(chain(tensordot, *theirs)), norm, rtol=1e-10)
        seconds = best_time(lambda t=theirs, dot=tensordot: chain(dot, *t))
        rows.append((f"… in {name}", f"{seconds / ours:.1f} times as long", target))
    return rows

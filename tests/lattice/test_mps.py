import numpy as np
import pytest
from support import assert_close

import symtn as st

SZ = np.diag([1.0, 0, -1])
RAISE = np.sqrt(2) * np.eye(3, k=1)


def aklt(symmetric):
    A = np.zeros((2, 3, 2))
    A[1, 0, 0], A[0, 2, 1], A[0, 1, 0], A[1, 1, 1] = np.sqrt(2), -np.sqrt(2), -1, 1
    bond = st.Leg(st.U1, [1, -1])
    return st.Tensor.from_dense(
        A, [bond, st.Leg(st.U1, [2, 0, -2]), bond.dual] if symmetric else None
    )


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_aklt_chain(symmetric):
    state = st.MPS.from_tensor(aklt(symmetric))
    exact = 4 / 3 * (-1 / 3) ** np.arange(1, 6)
    assert_close(state.correlator(SZ, SZ, 5), exact)
    assert_close(state.correlator(RAISE + RAISE.T, RAISE + RAISE.T, 5), 4 * exact)
    assert_close(state.expectation(SZ @ SZ), 2 / 3)
    assert_close(state.entropy(), np.log(2))
    assert_close(state.correlation_length(), 1 / np.log(3))
    if symmetric:
        spectrum = state.transfer_spectrum()
        assert_close(np.concatenate([spectrum[q] for q in (0, 2, -2)]), [1, -1 / 3, -1 / 3, -1 / 3])


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("checkerboard", [False, True])
def test_random_states_against_the_dense_transfer_matrix(dtype, checkerboard):
    bond, physical = st.Leg(st.U1, {0: 3, 1: 2, -1: 2}), st.Leg(st.U1, [1, 0, -1, 0])
    legs = [bond, physical, bond if checkerboard else bond.dual]
    A, B = (st.Tensor.random(legs, dtype=dtype, seed=seed) for seed in (0, 1))
    state = st.MPS.from_tensor(A)
    AL, C, AR = (t.to_dense() for t in (state.AL, state.C, state.AR))
    assert_close(np.einsum("asb,asc->bc", AL.conj(), AL), np.eye(7))
    assert_close(np.einsum("bsa,csa->bc", AR.conj(), AR), np.eye(7))
    assert_close(AL @ C, np.tensordot(C, AR, 1))

    def spectrum(ket, bra):
        transfer = np.einsum("asb,csd->acbd", ket.to_dense(), bra.to_dense().conj())
        return np.sort(np.abs(np.linalg.eigvals(transfer.reshape(49, 49))))[::-1]

    own = spectrum(A, A)
    assert_close(state.correlation_length(), 1 / np.log(own[0] / own[1]), 1e-8)
    fidelity = spectrum(B, A)[0] / np.sqrt(own[0] * spectrum(B, B)[0])
    assert_close(abs(state.overlap(st.MPS.from_tensor(B))), fidelity, 1e-8)
    dense = st.MPS.from_tensor(A.to_dense())
    assert_close(abs(dense.overlap(st.MPS.from_tensor(AL))), 1, 1e-8)
    O = np.random.default_rng(0).standard_normal((4, 4))
    assert_close(state.correlator(O, O.T, 3), dense.correlator(O, O.T, 3))

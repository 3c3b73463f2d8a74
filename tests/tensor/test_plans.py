"""Plans are kept only while their tables fit."""

import gc
import tracemalloc

import numpy as np
from support import assert_close

import symtn as st
from symtn.tensor import plans


def test_changing_sectors_do_not_fill_the_memory_with_plans(monkeypatch):
    """A boundary's sectors change their sizes throughout a descent."""
    room = 2e6
    monkeypatch.setattr(plans, "own_memory", lambda: room / plans.MEMORY_SHARE)
    bond = st.Leg(st.U1, dict.fromkeys(range(-2, 3), 1))

    def contract(size):
        edge = st.Leg(st.U1, {q: size if q == 4 else 1 for q in range(-4, 5)})
        A = st.Tensor.random([edge, bond, bond, bond.dual, edge.dual], seed=size)
        B = st.Tensor.random([bond, bond.dual], seed=size)
        expected = np.tensordot(A.to_dense(), B.to_dense(), (1, 1))
        assert_close(st.tensordot(A, B, ([1], [1])).to_dense(), expected)

    plans.forget_plans()
    tracemalloc.start()
    try:
        for size in range(1, 9):
            contract(size)
        gc.collect()
        assert tracemalloc.get_traced_memory()[0] < 1.5 * room
    finally:
        tracemalloc.stop()

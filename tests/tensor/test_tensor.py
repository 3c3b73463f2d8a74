"""Every operation commutes with conversion to dense."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some
from support import assert_close

import symtn as st
from symtn import extensions, parallel, testing
from symtn.tensor import multiplication


def allowed(tensor):
    mask = np.zeros(tensor.shape, dtype=bool)
    for index in itertools.product(*map(range, tensor.shape)):
        charges = [np.multiply(leg.flow, leg.charges[i]) for leg, i in zip(tensor.legs, index)]
        rest = np.atleast_1d(sum(charges) - np.array(tensor.charge))
        mask[index] = not any(q % n if n else q for q, n in zip(rest, tensor.group.orders))
    return mask


@given(testing.tensors())
def test_exactly_the_allowed_entries_are_stored(a):
    assert np.array_equal(a.to_dense() != 0, allowed(a))
    assert a.data.size == allowed(a).sum()
    assert_close(pickle.loads(pickle.dumps(a)), a)
    if a.ndim:
        assert np.array_equal(st.Tensor.from_dense(a.to_dense(), a.legs, a.charge).data, a.data)
        assert np.array_equal(st.Tensor.from_blocks(a.legs, a.blocks, a.charge).data, a.data)


@given(testing.tensors())
def test_arithmetic(a):
    b = st.Tensor.random(a.legs, a.charge, complex, a.group, seed=1)
    x, y = a.to_dense(), b.to_dense()
    assert_close(np.float64(2) * a - b / 3 + (-a) * 1j, 2 * x - y / 3 - 1j * x)
    assert_close(a.inner(b), np.vdot(x, y))
    assert_close(a.norm(), np.linalg.norm(x.ravel()))
    assert_close(a.conj(), x.conj())
    assert_close(a.dual, x)
    assert_close(a.real + 1j * a.imag, x)
    assert np.array_equal(allowed(a.conj()), allowed(a))
    assert_close(st.tensordot(a.conj(), b, a.ndim), np.vdot(x, y))


@given(some.data(), testing.tensors())
def test_transpose(data, a):
    order = data.draw(some.permutations(range(a.ndim)))
    assert_close(a.transpose(order), a.to_dense().transpose(order))
    assert_close(a.T, a.to_dense().T)


@some.composite
def pairs(draw):
    a = draw(testing.tensors(max_rank=5))
    axes = draw(some.permutations(range(a.ndim)))[: draw(some.integers(0, a.ndim))]
    legs = [a.legs[axis].dual for axis in axes] + draw(
        some.lists(testing.legs(a.group), max_size=3)
    )
    order = draw(some.permutations(range(len(legs))))
    b = draw(testing.tensors(a.group, with_legs=[legs[i] for i in order]))
    return a, b, (axes, [order.index(i) for i in range(len(axes))])


@given(pairs())
def test_tensordot(pair):
    a, b, axes = pair
    assert_close(st.tensordot(a, b, axes), np.tensordot(a.to_dense(), b.to_dense(), axes))


@given(pairs())
def test_threads_and_the_numpy_kernel_give_the_same(pair):
    expected = st.tensordot(*pair)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parallel, "MIN_SHARED_WORK", 0)
        with st.threads(3):
            assert_close(st.tensordot(*pair), expected)
        moved = pair[0].T
        patch.setattr(extensions, "blocks", None)
        assert_close(st.tensordot(*pair), expected)
        assert np.array_equal(pair[0].T.data, moved.data)


def test_reused_buffers_never_overwrite_a_live_view():
    a = st.Tensor.random([st.Leg.dense(300)] * 2, seed=0)
    view = (a @ a).data[5:]
    expected = view.copy()
    for _ in range(5):
        a.T @ a.T
    assert np.array_equal(view, expected)


@given(some.data(), testing.tensors(max_rank=3))
def test_outer_and_trace(data, a):
    leg = data.draw(testing.legs(a.group))
    b = data.draw(testing.tensors(with_legs=[leg, *a.legs[:1], leg.dual]))
    assert_close(st.outer(a, b), np.multiply.outer(a.to_dense(), b.to_dense()))
    assert_close(st.trace(b, -1, 0), np.trace(b.to_dense(), 0, 0, -1))


@given(some.data(), testing.tensors(min_rank=1))
def test_fuse_is_a_reshape_and_split_undoes_it(data, a):
    axes = data.draw(some.permutations(range(a.ndim)))[: data.draw(some.integers(1, a.ndim))]
    at, rest = min(axes), [axis for axis in range(a.ndim) if axis not in axes]
    ordered = a.to_dense().transpose(rest[:at] + axes + rest[at:])
    fused = st.fuse(a, axes)
    assert_close(fused, ordered.reshape(*ordered.shape[:at], -1, *ordered.shape[at + len(axes) :]))
    assert_close(st.split(fused, at), ordered)
    assert_close(st.split(fused.conj(), at), ordered.conj())


@given(testing.tensors(min_rank=1, max_rank=4))
def test_tensornetwork_block_sparse_round_trip(a):
    extra = st.Leg(a.group, [a.charge], flow=-1)
    neutral = st.Tensor([*a.legs, extra], a.data)
    if neutral.data.size:
        theirs = st.to_block_sparse(neutral)
        assert_close(st.from_block_sparse(theirs), neutral)
        if a.group != st.Trivial:
            assert st.from_block_sparse(theirs).legs == neutral.legs


def test_tensornetwork_reads_our_conversion_and_we_read_its_lazy_views():
    leg = st.Leg(st.U1 * st.Z(3), [(1, 0), (0, 2), (0, 0), (1, 0), (-1, 1)])
    a = st.Tensor.random([leg, leg.dual, leg, leg.dual], dtype=complex, seed=0)
    theirs = st.to_block_sparse(a)
    assert_close(theirs.todense(), a)
    view = theirs.transpose((2, 0, 3, 1)).reshape((5, 25, 5))
    assert_close(st.from_block_sparse(view), a.to_dense().transpose(2, 0, 3, 1).reshape(5, 25, 5))


def test_errors_name_the_cause():
    leg = st.Leg(st.U1, [1, -1])
    a = st.Tensor.identity(leg)
    with pytest.raises(st.InputError, match=r"entry \(0, 1\) = 0.5 is forbidden"):
        st.Tensor.from_dense([[1, 0.5], [0, 1]], a.legs)
    with pytest.raises(st.InputError, match=r"entry \(1, 1\) is nan"):
        st.Tensor.from_dense([[1, 0], [0, np.nan]])
    with pytest.raises(st.InputError, match="flows must be opposite"):
        a @ a.T
    with pytest.raises(st.InputError, match="different orders"):
        a @ st.Tensor.identity(st.Leg(st.U1, [-1, 1]))
    with pytest.raises(st.InputError, match="same legs and charge"):
        a + a.T
    with pytest.raises(st.InputError, match="16-bit"):
        st.to_block_sparse(st.Tensor.identity(st.Leg(st.U1, [40000])))
    with pytest.raises(st.InputError, match="past the limit"):
        st.Tensor.zeros([leg] * 40)


def test_printout_lists_legs_and_blocks():
    text = str(st.Tensor.identity(st.Leg(st.U1, {0: 4, 1: 1})))
    assert "leg 1: Leg(U1, {0: 4, 1: 1}, flow=-1)" in text
    assert "block (0, 0): shape (4, 4), norm 2" in text


def test_a_blas_with_long_integers_is_not_called(monkeypatch):
    long = "void (char *, char *, int64_t *, int64_t *, int64_t *, double *)"
    assert multiplication.GEMM and not multiplication.usable_gemm({"dgemm": long, "zgemm": long})
    monkeypatch.setattr(multiplication, "GEMM", {})
    a = st.Tensor.random([leg := st.Leg(st.U1, [0, 1, 1]), leg.dual], seed=0)
    assert np.allclose((a @ a).to_dense(), a.to_dense() @ a.to_dense())

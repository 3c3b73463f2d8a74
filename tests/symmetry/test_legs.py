import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some
from support import PUBLISHED, assert_close, needs_published

import symtn as st
from symtn import testing


@given(some.data(), testing.groups())
def test_group_laws(data, group):
    a, b, c = (data.draw(testing.charges(group)) for _ in range(3))
    assert group.add(group.add(a, b), c) == group.add(a, group.add(c, b))
    assert group.add(a, group.negate(a)) == group.zero


@given(testing.legs())
def test_a_leg_is_a_value(leg):
    copy = st.Leg(leg.group, leg.charges, leg.flow)
    assert copy == leg == leg.dual.dual == pickle.loads(pickle.dumps(leg))
    assert hash(copy) == hash(leg)
    assert eval(repr(leg), {name: getattr(st, name) for name in ("Leg", "U1", "Z")}) == leg
    with pytest.raises(AttributeError):
        leg.flow = 1


@pytest.mark.parametrize("charge", [0.5, Fraction(3, 2), np.float64(-0.5)])
def test_half_integers_are_refused_with_advice(charge):
    with pytest.raises(st.InputError, match="2·Sz"):
        st.Leg(st.U1, [charge])


@pytest.mark.parametrize(
    "arguments",
    [
        (st.U1, [10**16]),
        (st.U1, [np.nan]),
        (st.U1, [0], 0),
        (st.U1, {0: -1}),
        (st.U1 * st.Z2, [0]),
        ("U1", [0]),
    ],
)
def test_bad_legs(arguments):
    with pytest.raises(st.InputError):
        st.Leg(*arguments)


def test_huge_charges():
    leg = st.Leg(st.U1, [10**9, -(10**9), 0, 10**9 + 1, 1])
    a = st.Tensor.random([leg, leg, leg.dual], charge=10**9, seed=0)
    dense = a.to_dense()
    assert dense[0, 3, 3] != 0 and dense[3, 0, 0] == 0
    assert_close(
        st.tensordot(a, a.conj(), ((0, 1), (0, 1))), np.einsum("abc,abd->cd", dense, dense)
    )
    U, S, Vh = st.svd(st.fuse(a, (0, 1)))
    assert_close(st.split(U @ S @ Vh, 0), dense)


@given(testing.tensors(st.U1, min_rank=1))
def test_discovered_charges_allow_the_tensor_and_are_at_least_as_fine(tensor):
    if tensor.data.size:
        legs, charge = st.find_charges(tensor.to_dense())
        found = st.Tensor.from_dense(tensor.to_dense(), legs, charge)
        used = np.ix_(*(np.unique(axis) for axis in np.nonzero(tensor.to_dense())))
        allowed = found.like(np.ones(found.data.size)).to_dense()
        assert np.array_equal(allowed[used] != 0, tensor.to_dense()[used] != 0)


def test_a_generic_array_has_no_charges():
    array = np.random.default_rng(0).standard_normal((2, 3, 3))
    assert st.find_charges(array) == ([st.Leg.dense(dim) for dim in array.shape], 0)


@needs_published
@pytest.mark.parametrize("path", sorted(PUBLISHED.glob("*U1B*.json")), ids=lambda p: p.stem[-22:])
def test_published_charges_are_recovered_up_to_shift_and_scale(path):
    tensor = st.load(path).tensor
    noise = 1e-11 * np.random.default_rng(0).standard_normal(tensor.shape)
    found = st.PEPS(tensor.normalized().to_dense() + noise).with_charges().tensor
    assert found.group == st.U1
    steps = [
        np.concatenate([np.subtract(leg.charges, leg.charges[0]) for leg in t.legs[:2]])
        for t in (tensor, found)
    ]
    assert_close(steps[1] * steps[0][1] / steps[1][1], steps[0])

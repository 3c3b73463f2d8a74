import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from support import assert_close

import symtn as st
from symtn import testing

IRREPS = ["A1", "A2", "B1", "B2", "E"]


@some.composite
def sites(draw):
    leg = draw(testing.legs(max_dim=3))
    front = draw(some.lists(testing.legs(leg.group, 2), max_size=1))
    return draw(testing.tensors(with_legs=[*front, leg, leg, leg, leg]))


@given(sites())
def test_projectors_are_idempotent_orthogonal_and_complete(a):
    parts = {irrep: st.c4v_project(a, irrep) for irrep in IRREPS}
    assert_close(sum(part.data for part in parts.values()), a.data)
    for irrep, part in parts.items():
        for other in IRREPS:
            assert_close(st.c4v_project(part, other).data, part.data * (other == irrep))


@given(sites())
def test_irreps_transform_by_their_characters(a):
    def turn(x):
        return np.moveaxis(x, -1, -4)

    def mirror(x):
        return x.swapaxes(-4, -2)

    for irrep, signs in {"A1": (1, 1), "A2": (1, -1), "B1": (-1, 1), "B2": (-1, -1)}.items():
        x = st.c4v_project(a, irrep).to_dense()
        assert_close(turn(x), signs[0] * x)
        assert_close(mirror(x), signs[1] * x)
    x = st.c4v_project(a, "E").to_dense()
    assert_close(turn(turn(x)), -x)
    x = st.c4v_project(a, "A1+iA2").to_dense()
    assert_close(turn(x), x)
    assert_close(mirror(x), x.conj())


@settings(max_examples=40)
@given(sites(), some.sampled_from([*IRREPS, "A1+iA2"]))
def test_bases_are_orthonormal_and_span_the_irrep(a, irrep):
    basis = [b.data for b in st.c4v_basis(a.legs, a.charge, irrep)]
    basis = np.reshape(basis, (len(basis), a.data.size))
    assert_close((basis.conj() @ basis.T).real, np.eye(len(basis)))
    weights = basis.conj() @ a.data
    weights = weights.real if irrep == "A1+iA2" else weights
    assert_close(weights @ basis, st.c4v_project(a, irrep).data)


@pytest.mark.parametrize(("D", "count"), [(3, 12), (4, 25), (5, 52), (6, 93), (7, 165), (8, 294)])
def test_published_numbers_of_parameters(D, count):
    charges = st.models.Heisenberg().charges
    legs = [st.Leg(st.U1, charges.physical), *[st.Leg(st.U1, charges.virtual[:D])] * 4]
    assert len(st.c4v_basis(legs, charges.total)) == count

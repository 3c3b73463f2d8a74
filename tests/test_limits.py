"""Sizes past memory are refused before any work, by the name of the argument at fault."""

import numpy as np
import pytest
from support import SPINS

import symtn as st
from symtn.algorithms import find_boundary, ground_state, optimize
from symtn.algorithms.stopping import duration

SZ, FAR = SPINS[2], 10**12


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda env: env.correlator(SZ, SZ, distance=FAR), "distance"),
        (lambda env: env.rdm([(0, 0), (10**9, 0)]), "sites"),
        (lambda _: find_boundary(one := np.ones([2] * 4), 2).correlator(one, one, FAR), "distance"),
        (
            lambda _: ground_state(st.models.TransverseFieldIsing(h=2), 2).correlator(SZ, SZ, FAR),
            "distance",
        ),
        (lambda _: st.models.ClassicalModel.from_weights(np.eye(200) + 1), "200 states"),
        (lambda _: optimize(st.models.Ising3D(beta=0.3), 2, 4, chi_triple=10**6), "chi_triple"),
        (lambda env: st.svd(env.tensor, cutoff=np.nan), "cutoff"),
        (lambda env: st.svd(env.tensor, max_error=np.nan), "max_error"),
    ],
)
def test_refusals(heisenberg_d2, action, cause):
    with pytest.raises(st.InputError, match=cause):
        action(heisenberg_d2.environment)


@pytest.mark.parametrize(
    ("text", "minutes"),
    [
        ("240", 4),
        ("4:00", 4),
        ("1:30:00", 90),
        ("1-12", 2160),
        ("1-12:30", 2190),
        ("0-0:1:30", 1.5),
    ],
)
def test_times_as_slurm_writes_them(text, minutes):
    assert duration(text) == 60 * minutes

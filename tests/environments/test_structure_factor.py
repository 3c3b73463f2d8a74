"""Sums over the lattice, against the same sums term by term."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from support import random_unitary

import symtn as st
from symtn.algorithms import environment


def circuit(random, size):
    """Commuting two-site gates on a product state: nothing is correlated beyond two steps."""
    ends = []
    for angle in random.uniform(0.2, 1.2, 2):
        root = np.array([[1, 1], [1, -1]]) * np.sqrt([np.cos(angle), 1j * np.sin(angle)])
        ends.append(root)
    tensors = []
    for _ in range(size):
        start = random.standard_normal((2, 2)) @ (1, 1j)
        turn = random_unitary(int(random.integers(100)))
        tensors.append(np.einsum("ts,s,su,sl,sd,sr->tuldr", turn, start, *ends, *ends))
    return tensors


@pytest.mark.slow
@settings(max_examples=6)
@given(some.integers(0, 10**6), some.sampled_from(["1x1", "2x1", "checkerboard"]))
def test_strictly_short_correlations_sum_to_their_terms(seed, cell):
    random = np.random.default_rng(seed)
    env = environment(st.PEPS(circuit(random, 1 if cell == "1x1" else 2), cell), 24)
    first, second = random.standard_normal((2, 2, 2, 2)) @ (1, 1j)
    q, total = random.uniform(-np.pi, np.pi, 2), 0
    for here in (0, 0), (1, 0):
        for step in itertools.product(range(-2, 3), repeat=2):
            there = here[0] + step[0], step[1]
            if there == here:
                both = env.expectation(first @ second, [here])
            else:
                both = env.expectation(np.kron(first, second), [here, there])
            means = env.expectation(first, [here]) * env.expectation(second, [there])
            total += np.exp(1j * q @ step) * (both - means) / 2
    assert env.structure_factor(first, second, q) == pytest.approx(total, abs=1e-7)


@pytest.mark.slow
def test_a_state_without_a_mirror_sums_to_its_terms():
    """Its ξ is short enough for the terms beyond three steps to add less than 1e-6."""
    A = 0.04 * np.random.default_rng(0).standard_normal((2, 2, 2, 2, 2))
    A[0, 0, 0, 0, 0] = 1
    env, X = environment(st.PEPS(A, "1x1"), 16), np.array([[0, 1], [1, 0]])
    q, mean = np.array([0.3, -1.1]), env.expectation(X)
    total = 1 - mean**2
    for step in itertools.product(range(-3, 4), repeat=2):
        if step > (0, 0):
            total += (
                2 * np.cos(q @ step) * (env.expectation(np.kron(X, X), [(0, 0), step]) - mean**2)
            )
    assert env.structure_factor(X, X, q) == pytest.approx(total, abs=2e-6)


@pytest.mark.parametrize("size", [0, 1e-9, 1e9])
def test_the_size_of_the_operators_is_only_a_factor(size):
    env = environment(st.PEPS(circuit(np.random.default_rng(0), 1), "1x1"), 16)
    X, q = np.array([[0, 1], [1, 0]]), (0.5, 0)
    expected = size**2 * env.structure_factor(X, X, q)
    assert env.structure_factor(size * X, size * X, q) == pytest.approx(expected, rel=1e-9, abs=0)

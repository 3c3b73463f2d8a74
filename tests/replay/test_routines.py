"""A replay gives what its routine would, whatever the numbers."""

import gc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

import symtn as st
from symtn import parallel
from symtn.buffers import shelf
from symtn.replay import program, routines
from symtn.replay.routines import Sequel, replayed, replayed_call
from symtn.replay.symbols import atomic

# Each takes two matrices of one shape. Some give views, and some depend on the numbers.
OPERATIONS = [
    np.add,
    np.matmul,
    lambda a, b: a.T,
    lambda a, b: a[::-1] * b[0],
    lambda a, b: a.conj() / (1 + abs(b).max()),
    lambda a, b: a.T.ravel().reshape(b.shape).real,
    lambda a, b: np.concatenate([a[1:], b[:1]]),
    lambda a, b: np.where(a.real > 0, a, b),
    lambda a, b: a if b.real.sum() > 0 else -a,
    lambda a, b: a * b[b.real > 0].sum(),
]
STEPS = some.tuples(some.sampled_from(OPERATIONS), some.integers(0, 30), some.integers(0, 30))


def walked(steps, arrays):
    arrays = list(arrays)
    for operation, i, j in steps:
        arrays.append(operation(arrays[i % len(arrays)], arrays[j % len(arrays)]))
    return arrays


@given(some.lists(STEPS, max_size=8), some.lists(STEPS, max_size=8), some.booleans())
def test_any_routine_and_its_sequels(first, second, is_complex):
    def routine(a, b):
        known = walked(first, [a, b])
        sequels = (lambda x, n=n: walked(second[n:], [*known, x])[-1] for n in (0, 1))
        return known[-2:], [Sequel(sequel, draw()) for sequel in sequels]

    def draw():
        return random.standard_normal((3, 3, 2)) @ (1, 1j if is_complex else 0)

    random, key = np.random.default_rng(0), object()
    for _ in range(4):
        expected, plain = routine(*(arrays := [draw(), draw()]))
        with replayed(key, routine, arrays) as (outputs, sequels):
            for n in 0, 1, 0, 0:
                x = draw()
                np.testing.assert_allclose(sequels[n](x), plain[n].function(x), 1e-12, 1e-12)
        np.testing.assert_allclose(outputs, expected, 1e-12, 1e-12)


def test_work_is_done_once_and_only_if_it_is_needed():
    done = []

    @atomic
    def noted(name, x):
        done.append(name)
        return x + 1

    def routine(a):
        done.append("python")
        noted("unused", a)
        return [], [Sequel(lambda x: noted("first", a) * noted("sequel", x), np.zeros(2))]

    for _ in range(3):
        done.clear()
        with replayed("key", routine, [np.ones(2)]) as (_, (sequel,)):
            assert [sequel(np.full(2, x))[0] for x in (1.0, 2.0)] == [4, 6]
    assert done == ["first", "sequel", "sequel"]


def test_two_runs_of_one_key_do_not_share_memory():
    def routine(a):
        twice = 2 * a
        return [], [Sequel(lambda x: x + twice, np.zeros(1))]

    for _ in range(3):
        with replayed("key", routine, [np.ones(1)]) as (_, (outer,)):
            with replayed("key", routine, [np.zeros(1)]) as (_, (inner,)):
                assert inner(np.ones(1)) == 1
            assert outer(np.ones(1)) == 3


def written(x):
    (array := np.zeros(2))[...] = x
    return array


@pytest.mark.parametrize(
    "function", [written, np.asarray, lambda x: float(x[0]), lambda x: np.add(x, x, out=np.ones(2))]
)
def test_no_number_can_become_a_constant(function):
    replayed_call("key", function, np.ones(2))
    with pytest.raises(TypeError):
        replayed_call("key", function, np.ones(2))


def test_dead_buffers_are_reused_and_held_memory_is_bounded(monkeypatch):
    def many_steps(x):
        for _ in range(100):
            x = np.sin(x)
        return x

    x = np.ones(1024)
    monkeypatch.setattr(routines, "MAX_HELD_BYTES", 5 * x.nbytes)
    for key in [0, 1, 2, 3] * 3:
        assert np.array_equal(replayed_call(key, many_steps, x), many_steps(x))
    assert [found.nbytes for (found,) in shelf().values()] == [2 * x.nbytes] * 4
    assert sum(found.held_bytes for (found,) in shelf().values()) == 4 * x.nbytes


def test_threads_take_independent_calls_and_change_no_bit(monkeypatch):
    def function(x):
        return np.stack([np.tanh(part @ part) @ part for part in x])

    waves = []
    monkeypatch.setattr(parallel, "MIN_SHARED_WORK", 0)
    monkeypatch.setattr(program, "_can_share", lambda wave: waves.append(len(wave)) or True)
    x = np.random.default_rng(0).standard_normal((8, 30, 30))
    with st.threads(2):
        assert all(np.array_equal(replayed_call(0, function, x), function(x)) for _ in range(3))
    assert max(waves) == 8


def test_a_result_that_turns_complex_keeps_its_imaginary_part():
    for matrix in np.eye(2), np.eye(2), np.array([[0, -1.0], [1, 0]]):
        assert np.array_equal(
            replayed_call(0, np.linalg.eigvals, matrix), np.linalg.eigvals(matrix)
        )


@pytest.mark.parametrize("was_on", [True, False])
def test_a_failed_recording_leaves_the_garbage_collector_as_it_was(was_on):
    def function(a):
        return np.asarray(a)  # which a recording cannot follow

    key = object()
    (gc.enable if was_on else gc.disable)()
    try:
        replayed_call(key, function, np.ones(2))
        with pytest.raises(TypeError, match="cannot follow"):
            replayed_call(key, function, np.ones(2))
        assert gc.isenabled() == was_on
    finally:
        gc.enable()

"""Streams against dense NumPy, for every instruction set that this processor has."""

import logging
from contextlib import contextmanager

import numpy as np
import pytest
from fock import by_permutations
from hypothesis import given, settings
from hypothesis import strategies as some
from support import assert_close, dense_value

import symtn as st
from symtn import extensions, parallel, testing
from symtn.network import network as networks
from symtn.network import runs, stream

KERNELS = range(len(extensions.stream.kernels()))
DIAGRAMS = [
    {"first": "c l b", "carrier": "b u z", "site": "u l d r", "out": "c d z r"},
    {"first": "c l b", "carrier": "z u b", "site": "l r u d", "last": "y d c", "out": "z r y"},
    {"first": "l b c", "carrier": "b u z", "last": "c u", "out": "l z"},
    {"first": "c l", "carrier": "u z", "site": "u l d", "other": "d r", "out": "r z c"},
    {"first": "c l b", "carrier": "b u z", "site": "u l d", "last": "c d", "end": "z", "out": ""},
]


@contextmanager
def planning(module, **constants):
    networks._compile.cache_clear()
    with pytest.MonkeyPatch.context() as patch:
        for name, value in constants.items():
            patch.setattr(module, name, value)
        yield
    networks._compile.cache_clear()


def streams(network):
    return [step for *_, step in network.plan().chain.steps if isinstance(step, stream.Stream)]


def assert_exact(network, varied):
    recording = network.record(varied)
    value = recording.value
    assert_close(value, dense_value(network))
    cotangent = st.Tensor.random(value.legs, value.charge, value.dtype, value.group, seed=1)
    for name, gradient in zip(varied, recording.gradients(cotangent)):
        node = network.tensors[name]
        step = st.Tensor.random(node.legs, node.charge, complex, node.group, seed=2)
        change = dense_value(network, **{name: step.to_dense()})
        assert_close(gradient.inner(step), np.vdot(cotangent.to_dense(), change))


@some.composite
def sandwiches(draw, fermionic=False):
    group, network = (
        draw(testing.groups(fermionic)),
        st.Network(**draw(some.sampled_from(DIAGRAMS))),
    )
    legs, tensors = {}, []
    for labels in network.edges.values():
        for label in labels:
            size = {"c": 9, "z": 21}.get(label, 4)
            legs[label] = legs[label].dual if label in legs else draw(testing.legs(group, size))
        tensors.append(draw(testing.tensors(with_legs=[legs[label] for label in labels])))
    return network.bind(*tensors)


@given(some.data(), sandwiches() | testing.networks(max_nodes=5, max_edges=8))
def test_values_and_gradients(data, network):
    """Every chain is streamed here, whether that pays or not."""
    varied = data.draw(some.lists(some.sampled_from(list(network.edges)), min_size=1, unique=True))
    sizes = {"TILE_WIDTH": data.draw(some.sampled_from([8, 32])), "TILE_SIZE": 300}
    with (
        planning(runs, MIN_WIDTH=1, MIN_AREA=1, GROWTH=0, SMALLER=0),
        planning(stream, KERNELS=data.draw(some.sampled_from(KERNELS)), **sizes),
    ):
        assert_exact(network, varied)


@settings(max_examples=15)
@given(some.sampled_from(KERNELS), sandwiches(fermionic=True))
def test_graded_values_and_gradients(kernel, network):
    with (
        planning(runs, MIN_WIDTH=1, MIN_AREA=1, GROWTH=0, SMALLER=0),
        planning(stream, KERNELS=kernel, TILE_WIDTH=8, TILE_SIZE=300),
    ):
        value = (recording := network.record([*network.edges])).value
        assert_close(value, by_permutations(network))
        for name, gradient in zip(network.edges, recording.gradients(value)):
            node = network.tensors[name]
            step = st.Tensor.random(node.legs, node.charge, complex, node.group, seed=2)
            assert_close(gradient.inner(step), value.inner(network(**{name: step})))


def edge_step(dtype):
    bond, chi = st.Leg(st.U1, {0: 2, 1: 2}), st.Leg(st.U1, {-1: 5, 0: 27, 1: 10, 2: 1})
    A = st.Tensor.random([bond, bond, bond.dual, bond.dual], dtype=dtype, seed=0)
    E = st.Tensor.random([chi, bond.dual, bond, chi.dual], dtype=dtype, seed=1)
    U = st.Tensor.random([chi.dual, bond, bond.dual, chi], dtype=dtype, seed=2)
    nodes = {"E": "b l L a", "U": "a u U z", "A": "u l d r", "B": "U L D R", "V": "b d D y"}
    return st.Network("y r R z", **nodes).bind(E, E, A, A.conj(), U)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("kernels", KERNELS)
def test_an_edge_step_is_one_stream(kernels, dtype):
    with planning(stream, KERNELS=kernels):
        network = edge_step(dtype)
        assert [len(found.inputs) for found in streams(network)] == [5]
        assert_exact(network, list(network.edges))


def test_threads_change_no_bit(monkeypatch):
    monkeypatch.setattr(parallel, "MIN_SHARED_WORK", 0)
    network, found = edge_step(float), []
    for count in 1, 2:
        with st.threads(count):
            recording = network.record(["E", "U", "A"])
            found.append([t.data for t in (recording.value, *recording.gradients(recording.value))])
    assert all(map(np.array_equal, *found))


def test_without_the_compiled_modules_there_is_one_warning_and_the_same_result(caplog):
    extensions.warn_if_missing.cache_clear()
    with planning(extensions, stream=None, blocks=None), caplog.at_level(logging.WARNING, "symtn"):
        for network in map(edge_step, (float, complex)):
            assert not streams(network)
            assert_exact(network, ["E"])
    (message,) = caplog.messages
    assert "without its compiled kernels" in message

"""What the signs of fermions cost."""

from dataclasses import replace
from functools import partial

import numpy as np
from gradients import state
from timing import best_time

import symtn as st
from symtn.algorithms import environment
from symtn.algorithms.environments.cell_energy import cell_energy
from symtn.lattice.tiling import Tiling
from symtn.models import Hubbard
from symtn.replay.routines import replayed_call
from symtn.tensor.derivatives import flat, record, unflat

# About as many sweeps and pull-backs go with each energy in a gradient.
SWEEPS = 10


def gradient_work(found, layer):
    """The steps of a gradient, on the blocks of this environment."""
    (contraction,), like, couplings = found.contractions, found.norm.variables, Hubbard().couplings
    x = flat(like)

    def swept(x):
        image, pull = record(lambda *own: contraction.step(layer, own), *unflat(x, like))
        return pull(image)

    def energy(x):
        def of(*own):
            boundary = contraction.boundary(layer, own, found.norm.convergence)
            return cell_energy(replace(found, boundaries=(boundary,)), couplings, "2x1")

        return record(of, *unflat(x, like))[1](1.0)

    calls = [partial(replayed_call, (f.__name__, layer), f, x) for f in [*[swept] * SWEEPS, energy]]
    return lambda: [call() for call in calls]


def fermionic_gradient():
    found = environment(state("hubbard", 4), 32)
    signed = found.norm.mpo
    layers = signed, Tiling.between(signed.cell, signed.kets)
    tasks = [gradient_work(found, layer) for layer in layers]
    first, second = np.min([[best_time(task) for task in tasks] for _ in range(3)], axis=0)
    label = "Gradient, Hubbard, D = 4, χ = 32"
    return [(label, "{:.2f} times that of bosons with its blocks", first / second)]


def graded_corner():
    """An enlarged corner with D = 6 and χ = 72, as a user's graded network."""
    import symmray

    group = st.Fermionic(st.U1)
    s, v = st.Leg(group, [0, 1]), st.Leg(group, {-1: 2, 0: 2, 1: 2})
    x = st.Leg(group, {-3: 1, -2: 5, -1: 17, 0: 26, 1: 17, 2: 5, 3: 1})
    A = st.Tensor.random([s, v, v, v.dual, v.dual], seed=0)
    E, U = (st.Tensor.random([a, v.dual, v, x], seed=1) for a in (x, x.dual))
    tensors = E, U, A, A.conj()
    network = st.Network(
        E="a l L b", U="a u U c", A="s u l d r", bra="s U L D R", out="b c d r D R"
    )

    def converted(tensor):
        indices = [symmray.BlockIndex(dict(leg.sectors), dual=leg.flow < 0) for leg in tensor.legs]
        return symmray.U1FermionicArray(indices=indices, charge=0, blocks=tensor.blocks)

    def theirs(E, U, A, bra):
        step = symmray.tensordot(symmray.tensordot(E, U, ([0], [0])), A, ([0, 3], [2, 1]))
        return symmray.tensordot(step, bra, ([0, 2, 4], [2, 1, 0]))

    task = partial(theirs, *map(converted, tensors))
    blocks = network(*tensors).blocks
    for key, block in task().phase_sync().blocks.items():
        np.testing.assert_allclose(block, blocks[key], atol=1e-9)
    ours = best_time(lambda: network(*tensors))
    return [
        ("A graded corner, D = 6, χ = 72", "{:.1f} ms", 1e3 * ours),
        ("… in symmray", "{:.1f} times as long", best_time(task) / ours),
    ]

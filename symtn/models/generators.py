"""The continuous symmetries of a Hamiltonian that act alike on all its tensors."""

from __future__ import annotations

import itertools
from functools import reduce

import numpy as np

from ..lattice.frame import is_generator
from .couplings import Couplings
from .sites import spin_operators
from .terms import Term

# A commutator below this share of its two halves is a rounding error.
COMMUTES = 1e-11


def algebra(couplings: Couplings, dtype: np.dtype) -> np.ndarray:
    """A basis of the traceless anti-Hermitian X whose sum over the sites commutes with H."""
    embedding, basis = couplings.embedding, []
    for b, d in enumerate(embedding.dimensions or [couplings.dimension]):
        units, one = np.eye(d * d).reshape(-1, d, d), np.eye(d)
        own: list[np.ndarray] = [unit - unit.T for unit in units if np.triu(unit, 1).any()]
        if dtype.kind == "c":
            own += [1j * (unit + unit.T) for unit in units if np.triu(unit, 1).any()]
            own += [1j * np.diag(a - b) for a, b in itertools.pairwise(one)]
        basis += [embedding.on_leg(X, b) for X in own]
    if not basis:
        return np.zeros((0, 1, 1))
    errors, generators = _by_conservation(couplings, np.array(basis))
    return generators[errors < COMMUTES]


def spiral_generators(couplings: Couplings) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The conserved generators; and the spin's other axes, the most nearly conserved first.

    Any site counts as a spin. One axis serves where all are conserved: y, which keeps a state real.
    """
    sizes = couplings.embedding.dimensions or [couplings.dimension]
    if min(sizes) == 1:
        return [], []
    each = (np.array(spin_operators((d - 1) / 2)) for d in sizes)
    spin = np.sum([couplings.embedding.on_leg(own, b) for b, own in enumerate(each)], axis=0)
    errors, axes = _by_conservation(couplings, spin)
    if (errors < COMMUTES).all():
        return [spin[1]], []
    conserved = [*map(_tidied, axes[errors < COMMUTES])]
    if not conserved:
        found = (X for dtype in (float, complex) for X in algebra(couplings, np.dtype(dtype)))
        conserved = [*itertools.islice(filter(is_generator, map(_with_unit_gap, found)), 1)]
    return conserved, [*map(_tidied, axes[errors >= COMMUTES])]


def conserves(couplings: Couplings, generator: np.ndarray) -> bool:
    return bool(_by_conservation(couplings, generator[None])[0][0] < COMMUTES)


def _by_conservation(couplings: Couplings, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Real combinations of some matrices, by the rising size of their commutators with H."""
    random, rows = np.random.default_rng(0), [np.zeros((len(basis), len(basis)))]
    for term in (term for own in couplings.terms.values() for term in own if term):
        before, after = _probed(term, len(basis) + 1, random)
        found = (before - after).reshape(len(before), -1) @ basis.reshape(len(basis), -1).T
        rows += [part / np.linalg.norm(before) for part in (found.real, found.imag)]
    _, errors, combinations = np.linalg.svd(np.concatenate(rows), full_matrices=False)
    return errors[::-1], np.tensordot(combinations[::-1], basis, 1)


def _probed(term: Term, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """For pairs of random product states: ⟨a| h·ΣX |b⟩ and ⟨a| ΣX·h |b⟩, as linear forms in X."""
    shape = 2, len(term.cores), count, term.cores[0].shape[1], 2
    bras, kets = random.standard_normal(shape) @ (1, 1j)
    means = [
        np.einsum("ns,lstr,nt->nlr", *parts, optimize=True) for parts in zip(bras, term.cores, kets)
    ]
    one, before, after = np.ones((count, 1, 1)), 0j, 0j
    for i, (a, core, b) in enumerate(zip(bras, term.cores, kets)):
        left, right = (
            reduce(np.matmul, means[:i], one),
            reduce(lambda x, y: y @ x, means[:i:-1], one),
        )
        field = np.tensordot(left[:, 0, :, None] * right[:, None, :, 0], core, ((1, 2), (0, 3)))
        before = before + (a[:, None] @ field).swapaxes(1, 2) * b[:, None]
        after = after + a[..., None] * (field @ b[..., None]).swapaxes(1, 2)
    return np.asarray(before), np.asarray(after)


def _with_unit_gap(X: np.ndarray) -> np.ndarray:
    gaps = np.diff(np.linalg.eigvalsh(generator := -1j * X))
    return _tidied(generator / gaps[gaps > COMMUTES**0.5 * gaps.max()].min())


def _tidied(generator: np.ndarray) -> np.ndarray:
    """The generator without the rounding errors that would make a real rotation complex."""
    real, imaginary = (
        part * (np.abs(part) > COMMUTES) for part in (generator.real, generator.imag)
    )
    return real + 1j * imaginary

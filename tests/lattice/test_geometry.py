"""Neighbours on any lattice, against a search through all pairs of a large patch."""

import itertools
from collections import Counter

import numpy as np
import pytest
from support import assert_close

import symtn as st
from symtn.models import Lattice

LATTICES = {
    "square": Lattice.square(cell="checkerboard"),
    "triangular": Lattice.triangular(cell=["ABC", "CAB", "BCA"]),
    "honeycomb": Lattice.honeycomb(),
    "kagome": Lattice.kagome(cell="2x1"),
    "chain": Lattice.chain(cell=3),
    "skewed": Lattice([(1, 0), (3, 1)]),
    "lieb bilayer": Lattice([(2, 0), (0, 2)], [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 0.7)]),
    "ladder": Lattice([(1, 0)], [(0, 0), (0, 1)]),
    "shastry-sutherland": st.models.ShastrySutherland().couplings.embedding.lattice,
}


@pytest.mark.parametrize("name", LATTICES)
def test_each_pair_of_a_shell_comes_once(name):
    lattice, reach = LATTICES[name], range(-9, 10)
    ys = reach if len(lattice.vectors) > 1 else [0]
    patch = [*itertools.product(reach, ys, range(len(lattice.basis)))]
    positions = np.array([*map(lattice.position, patch)])
    each = [np.linalg.norm(positions - lattice.position(i), axis=1) for i in lattice.sites]
    shells = sorted(Counter(np.round(each, 6).ravel()).items())[1:]
    for n, (distance, count) in enumerate(shells[:4], 1):
        bonds = lattice.bonds(n)
        assert 2 * len(set(bonds)) == count and {i for i, _ in bonds} <= set(lattice.sites)
        for bond in bonds:
            assert_close(np.linalg.norm(np.subtract(*map(lattice.position, bond))), distance, 1e-6)


def test_rounded_coordinates_give_the_same_bonds():
    assert Lattice([(1, 0), (0.5, 0.866)]).bonds(1) == Lattice.triangular().bonds(1)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Lattice([(1, 0), (2, 0)]), "two independent ones"),
        (lambda: Lattice(np.eye(3)), "two independent ones"),
        (lambda: Lattice("square"), "vectors lists points"),
        (lambda: Lattice(np.eye(2), [(0, np.nan)]), "basis lists points"),
        (lambda: Lattice(np.eye(2), [(0, 0), (1, 0)]).bonds(1), "coincide"),
        (lambda: Lattice.chain(cell="2x2"), "has one row"),
        (lambda: Lattice.square().bonds(0), "at least 1"),
        (lambda: Lattice.square().bonds(10**9), "past the limit"),
        (lambda: Lattice.kagome().position((0, 0, 3)), "b = 0 to 2"),
        (lambda: Lattice.square().position((0.5, 0)), "whole numbers"),
    ],
)
def test_mistakes_are_refused(make, cause):
    with pytest.raises(st.InputError, match=cause):
        make()


def test_the_picture_has_the_bonds(tmp_path):
    lines = Lattice.honeycomb().plot(tmp_path / "lattice.png").axes[0].collections[1].get_segments()
    assert_close(np.linalg.norm(np.diff(lines, axis=1), axis=2), np.ones((len(lines), 1)))
    assert len(lines) > 20 and (tmp_path / "lattice.png").exists()

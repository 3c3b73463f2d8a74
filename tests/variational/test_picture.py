"""The picture of an order shows the measured spins and bond energies."""

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.quiver import Quiver
from support import assert_close

import symtn as st
from symtn.algorithms import measure, optimize
from symtn.models import Lattice


def drawn(figure, kind):
    (found,) = (c for c in figure.axes[0].collections if isinstance(c, kind))
    return found


@pytest.mark.slow
def test_neighbours_are_at_120_degrees(tmp_path):
    result = optimize(st.models.Heisenberg(lattice="triangular"), 1, 1)
    arrows = drawn(Lattice.triangular().plot(result, tmp_path / "order.svg"), Quiver)
    points, spins = np.c_[arrows.X, arrows.Y], np.c_[arrows.U, arrows.V]
    near = np.isclose(np.linalg.norm(points[:, None] - points, axis=2), 1)
    assert_close((spins @ spins.T)[near], np.full(near.sum(), -0.5), 1e-5)
    assert near.sum() > 100 and (tmp_path / "order.svg").exists()


@pytest.mark.slow
def test_only_the_dimers_have_a_width():
    lines = drawn(optimize(st.models.ShastrySutherland(0.3), 1, 1).plot_order(), LineCollection)
    lengths = np.linalg.norm(np.diff(lines.get_segments(), axis=1)[:, 0], axis=1)
    assert_close(np.divide(lines.get_linewidths(), 6), 1.0 * (lengths < 1), 1e-5)


def test_it_needs_a_hamiltonian(heisenberg_d2):
    with pytest.raises(st.InputError, match="with its model"):
        measure(heisenberg_d2.state, 4).plot_order()
    with pytest.raises(st.InputError, match="needs a Hamiltonian"):
        optimize(st.models.Ising3D(beta=0.3), 1, 1).plot_order()

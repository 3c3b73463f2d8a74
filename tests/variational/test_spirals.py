"""Spirals, against the same state on a cell and against classical pitches."""

import json

import numpy as np
import pytest
from support import SPINS, assert_close, cell_state, evaluated, gradient_error

import symtn as st
from symtn.algorithms import environment, measure, optimize, run_scan
from symtn.lattice.embedding import Embedding
from symtn.lattice.frame import Frame
from symtn.lattice.peps import embedded
from symtn.models import Hamiltonian, Heisenberg, Lattice, Spin

S, A, X, Y = Spin(1 / 2), (0, 0), (1, 0), (0, 1)
SX, SY, SZ = SPINS


def twisted(strength=0.2, lattice=None, axes=(S.x, S.y), other=()):
    """A ferromagnet with a Dzyaloshinskii-Moriya term along x. Its pitch is arctan(strength)."""
    H = -S.dot(A, X) - S.dot(A, Y) + (0 if other else S.z(A) * S.z(X) + S.z(A) * S.z(Y))
    for (a, b), j in zip(filter(None, (axes, other)), (X, Y)):
        H += strength * (a(A) * b(j) - b(A) * a(j))
    return Hamiltonian.on(lattice or Lattice.square(), H, observables={"sx": SX})


def as_spiral(state, generator, pitch):
    return embedded(state, Embedding(frame=Frame.spiral(generator, pitch)))


@pytest.mark.parametrize("generator", [SY, SZ], ids="yz")
def test_all_that_is_measured_is_that_of_the_same_state_on_a_cell(generator):
    one = cell_state("1x1", noise=0.25)
    spiral = Frame.spiral(generator, (2 * np.pi / 3, 0))
    copies = [np.tensordot(spiral.at((x, 0), 2), one.tensor.to_dense(), 1) for x in range(3)]
    states = as_spiral(one, generator, spiral.pitch), st.PEPS(copies, "3x1")
    model = Hamiltonian.on(Lattice.square(), S.dot(A, X) + S.dot(A, (2, 1)), observables={"sx": SX})

    def measured(state):
        env = (result := measure(state, 8, model)).environment
        return [
            *(result[key] for key in ("energy", "magnetization", "sx")),
            *env.rdm([(4, 1), (2, 0)]).ravel(),
            env.expectation(S.x((5, 0)) * S.plus((4, 1))),
            env.expectation(SX, [(-1, 0)]),
            *env.correlator(S.x, S.plus, (-1, 0), 4, site=(1, 1), connected=True),
            env.structure_factor(SX + SZ, SX, (0.7, 0.2)) / 100,
        ]

    assert_close(*map(measured, states), 1e-7)


@pytest.mark.parametrize(("generator", "dtype"), [(SY, float), (SZ, float), (SZ, complex)])
def test_the_gradient_by_the_pitch(generator, dtype):
    state = as_spiral(cell_state("1x1", 2, dtype, noise=1.2), generator, (0.7, -0.4))
    objective, point = evaluated(Heisenberg(j2=0.3, j3=0.5), state, 5)
    assert np.abs(point.gradient[-2:]).min() > 1e-4 and gradient_error(objective, point) < 1e-6
    replays = [objective.at(point.x + shift, point.environment, 1e-11) for shift in (0, 0)]
    assert_close(replays[-1].gradient, point.gradient, 1e-9)


@pytest.mark.parametrize(
    ("model", "q", "energy"),
    [
        (twisted(0.01), (np.arctan(0.01), 0), -(1 + 1.0001**0.5) / 4),
        (twisted(0.5, Lattice([(2, 0), (0, 1)])), (np.arctan(0.5) / 2, 0), -(1 + 1.25**0.5) / 4),
        (Heisenberg(j3=0.8), [np.arccos(-1 / 3.2)] * 2, -0.4 - 1 / 12.8),
        (Heisenberg(j3=0.5), [2 * np.pi / 3] * 2, -0.375),
    ],
    ids=["weak", "wide", "frustrated", "commensurate by chance"],
)
def test_the_classical_pitch(model, q, energy):
    result = optimize(model, 1, 1)
    assert result.converged and not result.flags and result.cell == "1x1"
    assert_close(np.abs([result.qx, result.qy]), q, 1e-5)
    assert_close([result.energy, result.magnetization], [energy, 0.5], 1e-9)


@pytest.mark.slow
def test_a_pitch_that_a_symmetry_fixes_keeps_its_cell():
    result = optimize(Heisenberg(lattice="triangular", j2=0.05), 1, 1)
    assert len(result.state.cell) == 3 and "qx" not in result


@pytest.mark.slow
def test_a_wave_vector_is_kept_and_none_is_flagged():
    for q in 0.5, -0.5:
        fixed = optimize(twisted(), 1, 1, spiral=(q, 0))
        expected = -(1 + np.cos(0.5) + 0.2 * np.sin(0.5)) / 4
        assert_close([fixed.energy, fixed.qx, fixed.sx], [expected, q, 0], 1e-9)
    assert optimize(twisted(), 1, 1, init=fixed).energy < fixed.energy - 1e-3
    assert optimize(twisted(), 1, 1, spiral=None).flags == ["ansatz"]


def test_incommensurate_order_without_a_generator_is_flagged():
    bulk = twisted(axes=(S.y, S.z), other=(S.z, S.x))
    assert optimize(bulk, 1, 1).flags == ["ansatz"]
    with pytest.raises(st.InputError, match="needs a conserved generator"):
        optimize(bulk, 1, 1, spiral=(0.2, 0))


@pytest.fixture(scope="module")
def spiral():
    return optimize(Heisenberg(lattice="triangular"), 2, 4, spiral=(4, 0.3), max_iter=3, starts=1)


@pytest.mark.parametrize("ending", [".h5", ".npz"])
def test_files_hold_the_lattice_and_the_spiral(spiral, ending, tmp_path):
    spiral.save(path := tmp_path / f"state{ending}")
    assert st.load(path).lattice == Lattice.triangular()
    pair, again = S.x(A) * S.z((2, -1)), measure(path, 4, Heisenberg(lattice="triangular"))
    assert_close([again.energy, again.qx, again.qy], [spiral.energy, 4, 0.3], 1e-7)
    assert_close(environment(path, 4).expectation(pair), spiral.environment.expectation(pair), 1e-7)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda r: r.save("state.npy"), "cannot hold a spiral"),
        (lambda r: r.save("state.json"), "holds only spirals of one spin about y"),
        (lambda r: st.finite_patch(r.state, 2, 2), "spiral"),
        (lambda r: measure(r, 4, Heisenberg(delta=2, lattice="triangular")), "does not conserve"),
        (lambda r: optimize(Heisenberg(), 2, 4, init=r, spiral=None), "`spiral=None` forbids"),
        (lambda r: optimize(Heisenberg(), 2, 4, spiral=(1, 1), symmetry="u1"), "has no charges"),
        (
            lambda r: optimize(Heisenberg(), 2, 4, spiral=(1, 1), ansatz="c4v"),
            "cannot hold a spiral",
        ),
        (lambda r: optimize(Heisenberg(), 2, 4, spiral=1.5), "a wave vector"),
        (lambda r: optimize(st.models.Dimer3D(), 2, 4, spiral=(1, 1)), "needs the terms"),
    ],
)
def test_what_a_spiral_cannot_do_is_refused(spiral, call, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(st.InputError, match=cause):
        call(spiral)


def test_a_spiral_of_peps_torch(tmp_path):
    """Spins along z, turned about y by 120° with each step along x, and back along y."""
    site = {"physDim": 2, "auxDim": 1, "entries": ["0 0 0 0 0 1.0"]}
    q = {"dtype": "float64", "dims": [2], "entries": [f"{i} {1 / 3}" for i in (0, 1)]}
    (path := tmp_path / "q.json").write_text(json.dumps({"sites": [site], "q": q}))
    st.convert(path, again := tmp_path / "again.json")
    for file in path, again:
        result = measure(file, 1, Heisenberg(lattice="triangular"))
        spins = [result.environment.expectation(S.x(place)) for place in (X, Y)]
        assert_close([result.energy, *spins], [-3 / 8, -(3**0.5) / 4, 3**0.5 / 4])


@pytest.mark.slow
def test_a_checkpoint_keeps_the_pitch(tmp_path):
    def stop(step):
        if step.iteration == 5:
            raise KeyboardInterrupt

    start = optimize(twisted(), 1, 1, spiral=(0.9, 0.3))
    options = {"init": start, "output": tmp_path / "state.h5"}
    with pytest.raises(KeyboardInterrupt) as stopped:
        optimize(twisted(), 1, 1, progress=stop, **options)
    assert st.load_record(options["output"])["qx"] == stopped.value.result.qx != start.qx
    result = optimize(twisted(), 1, 1, **options)
    assert result.history[:4] == stopped.value.result.history[:4]
    assert abs(result.qx) == pytest.approx(np.arctan(0.2), abs=1e-5)


@pytest.mark.slow
def test_a_scan_of_spirals(tmp_path):
    scan = {"model": "heisenberg", "D": [1, 2], "chi": [4, 6], "params": {"j3": [1.5]}, "starts": 1}
    rows = run_scan(scan, tmp_path, workers=1)["results"]
    assert all(np.pi / 2 < abs(row["qx"]) < 2 for row in rows) and len({r["qx"] for r in rows}) > 2
    assert run_scan(scan, tmp_path, workers=1)["computed"] == 0
    with pytest.raises(st.InputError, match="spiral was None"):
        run_scan(scan | {"spiral": "none"}, tmp_path, workers=1)


@pytest.mark.slow
def test_a_spiral_that_a_rotation_takes_away():
    """It becomes the XY model with a stronger coupling along x."""
    plane = [S.x(A) * S.x(j) + S.y(A) * S.y(j) for j in (X, Y)]
    H = 0.3 * (S.x(A) * S.y(X) - S.y(A) * S.x(X)) - sum(plane)
    result = optimize(Hamiltonian.on(Lattice.square(), H), 2, 8)
    plain = optimize(Hamiltonian.on(Lattice.square(), -(1.09**0.5) * plane[0] - plane[1]), 2, 8)
    assert_close([result.energy, result.qx], [plain.energy, np.arctan(0.3)], 1e-6)

import itertools
import sys

import numpy as np
import pytest
from support import noisy_neel, onsager, random_unitary, twisted_ising, yang, z2_ising

import symtn as st
from symtn.algorithms import Interrupted, measure, optimize
from symtn.models import Dimer3D, Heisenberg, Ising3D, TransverseFieldIsing

# From an independent dense program with a sharp cut: model, D, χ, patch, cost, magnetization, ξ.
OPTIMA = {
    "heisenberg-2": (Heisenberg(), 2, 16, None, -0.660231093, 0.39112, 0.66),
    "heisenberg-3": (Heisenberg(), 3, 32, None, -0.66799921, 0.34799, 8.1),
    "heisenberg-4": (Heisenberg(), 4, 32, None, -0.66896710, 0.33594, 1.844),
    "heisenberg-4-2x1": (Heisenberg(), 4, 32, "2x1", -0.66896692, 0.33595, 1.844),
    "heisenberg-5-2x1": (Heisenberg(), 5, 25, "2x1", -0.66931286, 0.32555, 3.03),
    "ising-0.25": (Ising3D(beta=0.25), 2, 15, None, 0.8214064836, 0.750929, 0.793),
    "ising-0.2391": (Ising3D(beta=0.2391), 2, 12, None, 0.8018887749, 0.667199, 0.9785),
    "ising-0.23": (Ising3D(beta=0.23), 3, 15, None, 0.7879649135, 0.545419, 1.682),
    "ising-tc": (Ising3D(4.511528), 2, 15, None, 0.7778142617, 0.22967, 2.280),
    "ising-0.20": (Ising3D(beta=0.2), 3, 15, None, 0.7594031161, 0, 1.725),
    "dimers-2": (Dimer3D(), 2, 20, None, 0.4498238072, None, 2.461),
    "dimers-3-20": (Dimer3D(), 3, 20, None, 0.4498781285, None, 5.543),
    "dimers-3-26": (Dimer3D(), 3, 26, None, 0.4498811197, None, 6.352),
}
# A jump of the sharp cut lies so close to these that a descent can end there.
AT_A_JUMP = ["dimers-3-20", "ising-0.20"]
QUICK = [("heisenberg-4", 0)]


def runs():
    for (name, row), seed in itertools.product(OPTIMA.items(), range(5)):
        quick = (seed == 0 and row[1] == 2) or (name, seed) in QUICK
        marks = [] if quick else [pytest.mark.slow]
        if (name, seed) == ("heisenberg-3", 2):
            marks.append(pytest.mark.xfail(reason="the sharp cut has a minimum 5.5e-7 higher too"))
        yield pytest.param(name, seed, marks=marks)


@pytest.mark.parametrize(("name", "seed"), list(runs()))
def test_reference_optima(name, seed):
    model, D, chi, patch, cost, magnetization, xi = OPTIMA[name]
    result = optimize(model, D, chi, patch=patch, seed=seed, cut="sharp", tol=1e-6)
    if name in AT_A_JUMP and not result.converged:
        assert result.flags == ["crossing"]
    else:
        assert result.converged and result.gradient_norm <= 1e-6 and not result.flags
    if "log_z" in result:
        assert result.log_z == pytest.approx(cost, abs=2e-8)
    else:
        assert result.energy == pytest.approx(cost, abs=1e-7)
    assert result.xi == pytest.approx(xi, rel=0.03)
    assert result.get("magnetization") == pytest.approx(magnetization, abs=2e-4)


@pytest.mark.parametrize("jy", [1.0, 0.8])
@pytest.mark.slow
def test_decoupled_planes_give_onsager(jy):
    result = optimize(Ising3D(beta=0.6, jy=jy, jz=0), 2, 10, tol=1e-8)
    assert result.converged and not result.flags
    assert result.log_z == pytest.approx(onsager(0.6, 0.6 * jy), abs=1e-10)
    slope = (onsager(0.60001, 0.60001 * jy) - onsager(0.59999, 0.59999 * jy)) / 2e-5
    assert result.energy == pytest.approx(-slope, abs=1e-7)
    assert jy != 1 or result.magnetization == pytest.approx(yang(0.6), abs=1e-8)


@pytest.mark.slow
def test_permuting_the_axes_hardly_changes_log_z():
    couplings = [(1, 0.7, 0.4), (0.7, 1, 0.4), (0.4, 1, 0.7), (0.7, 0.4, 1)]
    results = [optimize(Ising3D(None, 0.2, *j), 2, 8) for j in couplings]
    assert all(r.converged and r.boundary == "vumps" for r in results)
    assert np.ptp([r.log_z for r in results]) < 1e-7


@pytest.mark.slow
def test_the_ising_energy_is_the_derivative_of_log_z():
    below, at, above = (optimize(Ising3D(beta=0.25 + d), 2, 8) for d in (-1e-4, 0, 1e-4))
    assert at.energy == pytest.approx((below.log_z - above.log_z) / 2e-4, abs=1e-5)


@pytest.mark.parametrize("beta", [5, 500])
def test_very_low_temperatures(beta):
    result = optimize(Ising3D(beta=beta), 2, 8)
    assert result.converged and np.isfinite(result.xi)
    assert (result.log_z, result.energy, result.magnetization) == pytest.approx((3 * beta, -3, 1))


@pytest.mark.slow
def test_a_complex_basis_gives_the_same_free_energy():
    """The real optimum, turned, is stationary. From scratch, a complex tensor has more freedom."""
    model, real = twisted_ising(0.25), optimize(Ising3D(beta=0.25), 2, 6)
    turned = st.PEPS(np.tensordot(random_unitary(), real.state.tensor.to_dense(), 1))
    result = optimize(model, 2, 6, init=turned, noise=0, max_iter=0)
    assert result.state.tensor.dtype == complex and result.gradient_norm < 1e-4
    assert result.log_z == pytest.approx(real.log_z, abs=1e-8)
    free = optimize(model, 2, 6)
    truncation = abs(measure(real, 16).log_z - real.log_z)
    assert free.converged and -1e-9 < free.log_z - real.log_z < truncation


@pytest.mark.slow
def test_a_block_sparse_pepo_gives_the_dense_optimum():
    plain, model = Ising3D(beta=0.18), z2_ising(0.18)
    result = optimize(model, 2, 8, chi_triple=10)
    assert (result.symmetry, result.chi_triple) == ("Z(2)", 10)
    assert result.log_z == pytest.approx(optimize(plain, 2, 8, chi_triple=10).log_z, abs=1e-9)


@pytest.mark.slow
def test_the_trotter_pepo_approaches_direct_optimisation():
    direct = optimize(TransverseFieldIsing(2.5), 2, 12).energy
    gaps = [
        optimize(TransverseFieldIsing(2.5, tau), 2, 12).energy - direct for tau in (0.1, 0.03, 0.01)
    ]
    assert gaps[0] > 10 * gaps[1] > 100 * gaps[2] > 0
    assert gaps[2] < 1e-5


@pytest.mark.slow
def test_starting_from_a_smaller_state_with_flipped_spins():
    old = optimize(Heisenberg(), 3, 9, symmetry="u1", tol=1e-3).state.tensor
    legs = [old.legs[0], *[st.Leg(st.U1, [0, -2, 0])] * 4]
    flipped = st.PEPS(st.Tensor.from_dense(old.to_dense()[::-1], legs, -1))
    assert optimize(Heisenberg(), 5, 6, init=flipped, max_iter=0).state.tensor.legs[1].charges == [
        0,
        -2,
        0,
        2,
        -2,
    ]
    start = optimize(Heisenberg(), 4, 12, init=flipped, noise=0, max_iter=0)
    assert start.energy == pytest.approx(measure(flipped, 12, Heisenberg()).energy, abs=1e-6)
    # Below χ = D² the cost has several local minima.
    results = [
        optimize(Heisenberg(), 4, 16, init=state) for state in (flipped, flipped.with_charges())
    ]
    assert [r.energy for r in results] == pytest.approx(
        [optimize(Heisenberg(), 4, 16).energy] * 2, abs=1e-8
    )


def test_a_run_repeats_exactly_and_measure_confirms_it(heisenberg_d2):
    again = optimize(Heisenberg(), 2, 16)
    assert np.array_equal(again.state.tensor.data, heisenberg_d2.state.tensor.data)
    assert measure(again, 16).energy == pytest.approx(again.energy, abs=1e-10)


def test_running_out_of_steps_is_reported():
    result = optimize(Heisenberg(), 2, 8, max_iter=2)
    assert (result.converged, result.iterations) == (False, 2)


def test_an_interruption_keeps_the_best_state(tmp_path):
    costs = []

    def stop(step):
        costs.append(step.cost)
        if step.iteration == 4:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as caught:
        optimize(Heisenberg(), 2, 8, progress=stop, output=tmp_path / "state.h5")
    assert caught.value.result.flags == ["interrupted"]
    assert caught.value.result.energy == min(costs) < costs[0] - 0.01
    assert measure(tmp_path / "state.h5", 8).energy == pytest.approx(
        caught.value.result.energy, abs=1e-7
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"D": 2, "init": noisy_neel(3, 0.1, 0)}, "more than the 2"),
        ({"charges": [0, 2]}, "needs 4 virtual charges"),
        ({"charges": [1, 1, 1, 1]}, "no tensor has"),
        ({"D": 9, "symmetry": "u1"}, "no known charges"),
        ({"boundary": "vumps"}, "needs CTMRG"),
        ({"chi_triple": 4}, "applies to a PEPO"),
        ({"model": Heisenberg(0.5), "patch": "2x1"}, "need the 2x2 patch"),
        ({"model": Dimer3D(), "symmetry": "u1"}, "no known U"),
        ({"noise": -1}, "negative"),
        ({"cut": "smoth"}, "did you mean 'smooth'"),
        ({"model": Ising3D(4.5, jy=0.5), "cut": "smooth"}, "needs the corners of CTMRG"),
        ({"D": 2.5}, "whole number"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(st.InputError, match=cause):
        optimize(**{"model": Heisenberg(), "D": 4, "chi": 8, **options})


@pytest.mark.parametrize("place", ["terminal", "notebook", "log file"])
def test_progress_is_a_bar_or_else_lines(place, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: place == "terminal")
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    optimize(Heisenberg(), 2, 4, progress=lambda _: None)
    assert not any(capsys.readouterr())
    optimize(Heisenberg(), 3, 9, progress=True, max_iter=15)
    out, err = capsys.readouterr()
    assert not out and "gradient" in err and ("\r" in err) == (place != "log file")

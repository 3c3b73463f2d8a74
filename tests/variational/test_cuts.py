"""A stationary point at every (D, χ), whichever the seed; and a flag where there is none."""

import numpy as np
import pytest
import scipy.linalg

import symtn as st
from symtn.algorithms import SharpCut, SmoothCut, measure, optimize
from symtn.algorithms.contraction.window import Window
from symtn.models import Dimer3D, Hamiltonian, Heisenberg, Ising3D, TransverseFieldIsing

CRITICAL = TransverseFieldIsing(3.04438)
SAMPLES = [
    *((Heisenberg(), 6, chi) for chi in (36, 54, 72)),
    (Heisenberg(), 7, 49),
    *((CRITICAL, 3, chi) for chi in (24, 32, 48)),
    *((Dimer3D(), D, chi) for D, chi in ((3, 20), (3, 34), (4, 34))),
    *((Ising3D(T), 3, chi) for T, chi in ((4.5, 15), (4.5, 25), (4.51, 15))),
    pytest.param(
        *(Ising3D(4.51), 3, 25),
        marks=pytest.mark.xfail(reason="it has two minima, 5e-8 and 2% in ξ apart"),
    ),
]
# A tenth of the scatter of each study's fit. The Ising model takes that of the other PEPO.
SPREAD = {"heisenberg": 1.2e-7, "tfim": 3.1e-7, "dimer3d": 1.6e-8, "ising3d": 1.6e-8}


def cost(result):
    return result.get("log_z", result.get("energy"))


def assert_one_point(results):
    assert all(result.converged and not result.flags for result in results)
    assert np.ptp([cost(result) for result in results]) < SPREAD[results[0].model]
    assert np.ptp([result.xi for result in results]) < 0.005 * results[0].xi


@pytest.mark.slow
@pytest.mark.parametrize(("model", "D", "chi"), SAMPLES, ids=str)
def test_three_seeds_reach_one_point(model, D, chi):
    assert_one_point([optimize(model, D, chi, seed=seed) for seed in (1, 2, 3)])


@pytest.mark.slow
def test_a_point_whose_smooth_boundary_ends_before_the_minimum_is_flagged():
    result = optimize(Dimer3D(), 4, 20, seed=1)
    assert not result.converged and "stalled" in result.flags
    assert 0.44987 < result.log_z < 0.4498863


@pytest.fixture(scope="module")
def smooth_point():
    return optimize(CRITICAL, 3, 16)


@pytest.mark.slow
def test_where_the_sharp_cut_ends_at_a_jump_the_smooth_one_converges(smooth_point):
    assert smooth_point.cut == "smooth"
    assert_one_point(
        [smooth_point, optimize(CRITICAL, 3, 16, init=smooth_point.state, noise=0.01, cut="smooth")]
    )
    sharp = optimize(CRITICAL, 3, 16, cut="sharp", init=smooth_point)
    assert (sharp.cut, sharp.penalty, sharp.converged) == ("sharp", 0, False)
    assert sharp.flags == ["crossing"]


@pytest.mark.slow
def test_the_penalty_follows_its_rule_and_is_no_part_of_the_energy(smooth_point):
    width = 2 * np.hypot(1, 3.04438 / 2)  # of the spectrum of one bond
    assert smooth_point.penalty == pytest.approx(5e-6 * width * (9 / 16) ** 2)
    assert abs(smooth_point.penalty * smooth_point.environment.norm.log_z) > 1e-6
    assert measure(smooth_point.state, 16, CRITICAL, cut="smooth").energy == pytest.approx(
        smooth_point.energy, abs=1e-10
    )


@pytest.mark.parametrize("kind", [SharpCut, SmoothCut])
def test_a_penalty_of_ones_own_trades_energy_for_norm(kind):
    weak, strong = (optimize(Heisenberg(), 2, 8, cut=kind(penalty)) for penalty in (0.0, 0.01))
    assert (strong.cut, strong.penalty, strong.converged) == (kind.name, 0.01, True)
    gain = strong.environment.norm.log_z - weak.environment.norm.log_z
    # Between the minima of e and of e − μ ln λ, to second order.
    assert strong.energy - weak.energy == pytest.approx(0.01 * gain / 2, rel=0.05)
    with pytest.raises(st.InputError, match="negative"):
        kind(-1)


@pytest.mark.parametrize(("unit", "constant"), [(1e-5, 0), (1e5, 0), (1e-12, 0), (1, 1e3)])
def test_the_unit_and_the_zero_of_energy_do_not_matter(heisenberg_d2, unit, constant):
    spins = st.models.spin_operators()
    bond = unit * sum(np.kron(s, s) for s in spins) + constant * np.eye(4)
    result = optimize(Hamiltonian(bond, rotation=scipy.linalg.expm(-1j * np.pi * spins[1])), 2, 16)
    assert result.converged and not result.flags
    assert (result.energy - 2 * constant) / unit == pytest.approx(heisenberg_d2.energy, abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_weights_add_up_to_chi(seed):
    values = np.exp(-np.random.default_rng(seed).uniform(0, 8, 60))
    window = Window(20, 0.6)
    weights = window.root(values / window.level(values)) ** 2
    assert weights.sum() == pytest.approx(20, abs=1e-10)
    assert np.all(np.diff(weights[np.argsort(values)]) >= 0) and weights.max() == 1
    assert np.ptp(np.log(values[(weights > 0) & (weights < 1)])) < 0.6


@pytest.mark.slow
@pytest.mark.parametrize("cut", ["auto", "sharp"])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("model", "D", "chi", "lowest"),
    [(CRITICAL, 3, 6, -3.2342623), (Heisenberg(), 5, 10, -0.669442)],
    ids=["tfim", "heisenberg"],
)
def test_far_too_small_a_chi_gives_no_energy_below_the_exact_one(model, D, chi, lowest, seed, cut):
    result = optimize(model, D, chi, seed=seed, cut=cut)
    assert result.variational_energy > lowest
    if cut == "auto":
        assert result.converged and not result.flags and result.energy > lowest
    else:
        assert result.flags or result.energy > lowest


@pytest.mark.slow
def test_a_descent_that_runs_away_is_held_back_by_a_guard(smooth_point):
    """It first runs away with a sharp cut. Keeping that guard would cost more than D = 4 gains."""
    result = optimize(CRITICAL, 4, 24, init=smooth_point)
    assert result.converged and not result.flags
    assert result.guard > smooth_point.guard == 0
    # The gain over D = 3 is the state's own, and not the truncation's.
    before, after = (measure(r.state, 64, CRITICAL).energy for r in (smooth_point, result))
    assert after < before and abs(result.energy - after) < abs(smooth_point.energy - before)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_point_where_a_rival_sector_can_grow_is_in_its_dominant_boundary(seed):
    result = optimize(Dimer3D(), 3, 12, seed=seed)
    assert result.converged or result.flags
    fresh = measure(result.state, 12, Dimer3D(), cut=result.cut, seed=seed + 1)
    assert fresh.log_z == pytest.approx(result.log_z, abs=1e-8)

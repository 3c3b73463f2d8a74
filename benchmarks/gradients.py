"""Costs and gradients near an optimum."""

import time
import tracemalloc
from contextvars import Context
from pathlib import Path

import numpy as np
from timing import best_time, eigh_seconds, peak_megabytes

import symtn as st
from symtn.algorithms import optimize
from symtn.algorithms.contraction.c4v.ctmrg import CTMRG
from symtn.algorithms.options import Options
from symtn.algorithms.variational.descent import Descent, Rules
from symtn.algorithms.variational.ladder import LAST, Rung
from symtn.algorithms.variational.problem import pose
from symtn.models import Dimer3D, Heisenberg
from symtn.models.meaning import as_meant

STATES = Path(__file__).parent / "states"
EVALUATIONS = 10
NOISE = 1e-3


def state(study, D):
    """A state that symtn found. It is kept here, so that new studies do not move the figures."""
    return st.load(next(STATES.glob(f"{study}_D{D}_*.h5")))


def first_evaluations(model, start, chi, cut="sharp", evaluations=EVALUATIONS):
    """Seconds for each of an optimisation's first evaluations.

    This includes growing the first boundary from scratch, verifying, and the preconditioner.
    """
    random = np.random.default_rng(0)
    options = Options(cut=cut, cell=start.cell)
    problem = pose(model, start.D, chi, options, start := as_meant(start, model))
    objective, x = problem.start(problem.adopt(start).tensors, NOISE, random)
    objective = Rung.of(problem, LAST).objective(problem, objective)
    began = time.perf_counter()
    descent = Descent.start(objective, x, None, Rules(0.0), random)
    while descent.evaluations < evaluations and not descent.finished:
        descent.step()
    return (time.perf_counter() - began) / descent.evaluations


def gradients(label, model, start, chi, size, cuts=("sharp",)):
    """The smooth cut comes second, since it needs more memory."""
    found = [(first_evaluations(model, start, chi, cut), peak_megabytes()) for cut in cuts]
    unit, template = eigh_seconds(size), "{:.3g} eigh ({:.2f} s), {:.0f} MB"
    labels = f"Gradient, {label}", "… with the smooth cut"
    return [(name, template, s / unit, s, memory) for name, (s, memory) in zip(labels, found)]


def heisenberg_6():
    start = state("heisenberg", 6)
    return gradients("U(1), D = 6, χ = 72", Heisenberg(), start, 72, 72 * 36, ("sharp", "smooth"))


def heisenberg_8():
    label, start = "U(1), D = 8, χ = 147", state("heisenberg", 8)
    return gradients(label, Heisenberg(), start, 147, 147 * 64, ("sharp", "smooth"))


def dense_4():
    start = optimize(Heisenberg(), 4, 24).state.without_charges()
    return gradients("dense, D = 4, χ = 64", Heisenberg(), start, 64, 64 * 16)


def dimers_4():
    return gradients("dimers, D = 4, χ = 58", Dimer3D(), state("dimers", 4), 58, 2 * 58 * 16)


def on_two_threads(label, start, chi):
    """The better of two runs each, so that neither count alone pays for compiling the plans."""
    seconds = {1: [], 2: []}
    for count in 1, 2, 1, 2:
        with st.threads(count):
            seconds[count].append(first_evaluations(Heisenberg(), start, chi))
    return f"Two threads, {label}", "{:.2f} times one thread", min(seconds[1]) / min(seconds[2])


def two_threads():
    return [on_two_threads("D = 6, χ = 108", state("heisenberg", 6), 108)]


def doubling_chi():
    layer, costs = state("heisenberg", 6).layer(), []
    for chi in 72, 144:
        boundary = CTMRG(chi, rounds=0).start(layer, 1e-3)
        seconds = best_time(lambda b=boundary: CTMRG(b.chi).step(layer, b.variables))
        costs.append(
            (seconds, _traced_peak(lambda b=boundary: CTMRG(b.chi).step(layer, b.variables)))
        )
    template = "{:.1f} times the time, {:.1f} times the memory"
    return [("A step at D = 6, χ from 72 to 144", template, *np.divide(costs[1], costs[0]))]


def _traced_peak(task):
    """In an empty context, which has no buffers to reuse."""
    tracemalloc.start()
    Context().run(task)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak

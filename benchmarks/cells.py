"""The general contraction, on unit cells."""

import tracemalloc

import numpy as np
from gradients import first_evaluations, on_two_threads, state
from timing import eigh_seconds

from symtn.algorithms import optimize
from symtn.models import Heisenberg

NEEL = Heisenberg()


def with_diagonals(start, chi, seconds):
    ratio = first_evaluations(Heisenberg(j2=0.1), start, chi) / seconds
    return "… with a diagonal term", "{:.1f} times as long", ratio


def checkerboard_3():
    start = optimize(NEEL, 3, 12, cell="checkerboard", max_iter=40).state
    seconds = first_evaluations(NEEL, start, 27)
    numbers = seconds / eigh_seconds(27 * 9), seconds
    row = "Gradient, dense checkerboard, D = 3, χ = 27", "{:.0f} eigh ({:.2f} s)", *numbers
    return [row, with_diagonals(start, 27, seconds)]


def charged_5():
    start = state("heisenberg", 5).on("checkerboard", NEEL.rotation)
    seconds = first_evaluations(NEEL, start, 50)
    numbers = seconds / eigh_seconds(50 * 25), seconds
    row = "Gradient, U(1) checkerboard, D = 5, χ = 50", "{:.1f} eigh ({:.1f} s)", *numbers
    return [row, with_diagonals(start, 50, seconds)]


def two_threads_on_a_cell():
    start = optimize(NEEL, 4, 16).state.on("checkerboard", NEEL.rotation)
    return [on_two_threads("checkerboard, D = 4, χ = 48", start, 48)]


def growing_cells():
    """Tracing the memory is slow, so it has runs of its own."""
    start, costs = optimize(NEEL, 2, 16, cell="checkerboard").state, []
    for side in 2, 4, 6:
        larger = start.on(f"{side}x{side}")
        seconds = first_evaluations(NEEL, larger, 16)
        tracemalloc.start()
        first_evaluations(NEEL, larger, 16, evaluations=2)
        costs.append(np.array([seconds, tracemalloc.get_traced_memory()[1]]) / side**2)
        tracemalloc.stop()
    template = "{:.2f} and {:.2f} times the time, {:.2f} and {:.2f} times the memory"
    ratios = (np.array(costs[1:]) / costs[0]).T.ravel()
    return [("One site of 4×4 and 6×6 against 2×2, D = 2, χ = 16", template, *ratios)]

"""Every feature through Python and the command line: `python benchmarks/breadth.py [NAME ...]`.

Each runs once on a small and on a large input, with one thread, beside an estimate of its
arithmetic. The estimate counts the leading matrix products of dense, real tensors, at the rate of a
large product. The models are not those of the other benchmarks.
"""

import contextlib
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from timing import matmul_rate

import symtn as st
from symtn import algorithms as alg
from symtn.models import XXZ, Hamiltonian, Ising3D, Lattice, Spin, Spinless

S = Spin(1 / 2)
SPIN = [S.x, S.y, S.z]
SQUARE, HONEYCOMB = XXZ(delta=1.3), XXZ(delta=0.8, lattice="honeycomb")
# The sweeps of one boundary, and the boundaries and adjoint equations of a whole run.
SWEEPS, SOLVES = 15, 150


class Feature(NamedTuple):
    """The call, the command and the count of operations all take the entries of a size."""

    sizes: list[dict]
    call: Callable
    command: str = ""
    operations: Callable | None = None


def sweep(D, chi, cuts=4):
    """One step of CTMRG. A site has four cuts, and with C4v one."""
    return cuts * (12 * chi**3 * D**4 + 8 * chi**2 * D**6)


def row(D, chi):
    """One product with the transfer matrix of a row."""
    return 4 * chi**3 * D**4 + 8 * chi**2 * D**6


def bonds(*pairs):
    return [{"D": D, "chi": chi} for D, chi in pairs]


def state(D):
    """The file of a state on the honeycomb lattice, which is made when it is first needed."""
    if not (path := Path(f"honeycomb{D}.h5")).exists():
        alg.optimize(HONEYCOMB, D, 2 * D * D, output=path)
    return path


def surroundings(D, chi):
    return alg.environment(state(D), chi)


def table(rows):
    random = np.random.default_rng(0)
    D, T = random.integers(2, 8, rows), random.uniform(4.49, 4.52, rows)
    xi = D * random.uniform(1, 2, rows)
    m = np.sqrt(1 - (T - 4.5115) * xi ** (1 / 0.63)) * xi**-0.518
    np.savetxt(f"line{rows}.txt", np.transpose([D, xi, xi**-3 - 0.67]), header="D xi energy")
    np.savetxt(f"curves{rows}.txt", np.transpose([D, xi, T, m]), header="D xi T m")


def scan_file(points):
    fields = f"h = {{ start = 1, stop = 2.5, num = {points} }}"
    Path(f"scan{points}.toml").write_text(f'model = "tfim"\nD = 2\nchi = 6\n[params]\n{fields}')


def shells(count):
    lattice = Lattice.kagome()
    H = sum(S.dot(i, j) / n**3 for n in range(1, count + 1) for i, j in lattice.bonds(n))
    return Hamiltonian.on(lattice, H)


def ising_layer(chi):
    root = np.linalg.cholesky(np.exp(0.42 * np.array([[1, -1], [-1, 1]])))
    return alg.find_boundary(np.einsum("su,sl,sd,sr->uldr", *[root] * 4), chi)


def inverse(size):
    leg = st.Leg(st.U1, dict.fromkeys(range(4), size // 4))
    one = st.Tensor.identity(leg)
    h = one + 0.3 * size**0.5 * st.Tensor.random(one.legs, seed=0).normalized()
    return alg.minimize(lambda a: (a @ h - one).norm() ** 2, one)


STATES, TABLES = bonds((2, 10), (3, 30)), [{"rows": 200}, {"rows": 20_000}]
MEASURE = "measure honeycomb{D}.h5 --chi {chi}"
FEATURES = {
    "optimize, C4v": Feature(
        bonds((2, 10), (5, 35)),
        lambda D, chi: alg.optimize(SQUARE, D, chi),
        "optimize xxz -p delta=1.3 -D {D} --chi {chi}",
        lambda D, chi: SOLVES * SWEEPS * sweep(D, chi, 1),
    ),
    "optimize, a cell": Feature(
        bonds((2, 10), (3, 20)),
        lambda D, chi: alg.optimize(HONEYCOMB, D, chi),
        "optimize xxz -p delta=0.8 -p lattice=honeycomb -D {D} --chi {chi}",
        lambda D, chi: SOLVES * SWEEPS * sweep(D, chi),
    ),
    "optimize, fermions": Feature(
        bonds((2, 8), (3, 12)),
        lambda D, chi: alg.optimize(Spinless(V=3, filling=0.5), D, chi),
        "optimize spinless -p V=3 -p filling=0.5 -D {D} --chi {chi}",
        lambda D, chi: SOLVES * SWEEPS * sweep(D, chi, 8),
    ),
    "optimize, a PEPO": Feature(
        bonds((2, 8), (3, 24)),
        lambda D, chi: alg.optimize(Ising3D(beta=0.226), D, chi),
        "optimize ising3d -p beta=0.226 -D {D} --chi {chi}",
        lambda D, chi: SOLVES * SWEEPS * sweep(D, chi, 5),
    ),
    "measure": Feature(
        STATES,
        lambda D, chi: alg.measure(state(D), chi),
        MEASURE,
        lambda D, chi: 2 * SWEEPS * sweep(D, chi),
    ),
    "correlator, 200 sites": Feature(
        STATES,
        lambda D, chi: surroundings(D, chi).correlator(S.z, S.z, distance=200),
        MEASURE + " --correlator sz --distance 200",
        lambda D, chi: 2 * SWEEPS * sweep(D, chi) + 800 * row(D, chi),
    ),
    "correlator, 20 sites on a diagonal": Feature(
        STATES,
        lambda D, chi: surroundings(D, chi).correlator(S.z, S.z, (1, 1), 20),
        operations=lambda D, chi: (2 * SWEEPS + 40) * sweep(D, chi),
    ),
    "structure_factor, one q": Feature(
        STATES,
        lambda D, chi: surroundings(D, chi).structure_factor(SPIN, SPIN, (1.0, 0.4)),
        operations=lambda D, chi: 8 * SWEEPS * sweep(D, chi),
    ),
    "plot_zone": Feature(
        bonds((2, 10), (3, 12)),
        lambda D, chi: surroundings(D, chi).plot_zone("zone.png"),
        operations=lambda D, chi: 300 * SWEEPS * sweep(D, chi),
    ),
    "fidelity": Feature(
        STATES,
        lambda D, chi: alg.fidelity(state(2), state(D), chi),
        operations=lambda D, chi: 3 * SWEEPS * sweep(D, chi),
    ),
    "excitations, one q": Feature(
        bonds((2, 8), (2, 20)),
        lambda D, chi: alg.excitations(state(D), [(1.0, 0.4)], chi=chi),
        "excitations honeycomb{D}.h5 -q 1.0,0.4 --chi {chi}",
        lambda D, chi: 150 * SWEEPS * sweep(D, chi),
    ),
    "thermal, β = 0.6": Feature(
        bonds((3, 6), (5, 16)),
        lambda D, chi: alg.thermal(SQUARE, 0.6, D, chi),
        "thermal xxz -p delta=1.3 --beta 0.6 -D {D} --chi {chi}",
        lambda D, chi: 6 * SWEEPS * sweep(D, chi, 8),
    ),
    "evolve, to t = 0.3": Feature(
        bonds((2, 8), (4, 16)),
        lambda D, chi: alg.evolve(state(2), XXZ(delta=2, lattice="honeycomb"), [0.3], D, chi),
        "evolve honeycomb2.h5 xxz -p delta=2 -p lattice=honeycomb --times 0.3 -D {D} --chi {chi}",
        lambda D, chi: 2 * SWEEPS * sweep(D, chi, 8),
    ),
    "ground_state": Feature(
        [{"chi": 16}, {"chi": 160}],
        lambda chi: alg.ground_state(XXZ(spin=1, delta=1.1), chi),
        operations=lambda chi: 1000 * 60 * chi**3,
    ),
    "excitations of a chain, one q": Feature(
        [{"chi": 16}, {"chi": 48}],
        lambda chi: alg.excitations(alg.ground_state(XXZ(spin=1, delta=1.1), chi), [(2.5, 0)]),
        operations=lambda chi: 10_000 * 60 * chi**3,
    ),
    "find_boundary": Feature(
        [{"chi": 8}, {"chi": 120}], ising_layer, operations=lambda chi: 100 * sweep(2**0.5, chi, 1)
    ),
    "minimize": Feature(
        [{"size": 20}, {"size": 1200}], inverse, operations=lambda size: 30 * size**3 / 4
    ),
    "Hamiltonian.on, kagome": Feature([{"count": 1}, {"count": 6}], shells),
    "convert": Feature(
        [{"D": 2}, {"D": 3}],
        lambda D: st.convert(state(D), "copy.h5"),
        "convert honeycomb{D}.h5 other.h5",
    ),
    "scan": Feature(
        [{"points": 3}, {"points": 40}],
        lambda points: alg.run_scan(f"scan{points}.toml", f"a{points}", workers=1, threads=1),
        "scan scan{points}.toml -o b{points} --workers 1",
        lambda points: points * SOLVES * SWEEPS * sweep(2, 6, 1),
    ),
    "extrapolate": Feature(
        TABLES,
        lambda rows: alg.extrapolate(f"line{rows}.txt", "energy", 3),
        "extrapolate line{rows}.txt --y energy --power 3",
    ),
    "collapse": Feature(
        TABLES, lambda rows: alg.collapse(f"curves{rows}.txt"), "collapse curves{rows}.txt"
    ),
    "plot": Feature(
        TABLES,
        lambda rows: alg.plot(f"line{rows}.txt", "xi", "energy", "line.png"),
        "plot line{rows}.txt --x xi --y energy -o line.png",
    ),
}


def rounded(number, digits):
    return np.format_float_positional(number, digits, fractional=False, trim="-")


def seconds(task, *arguments, **options):
    start = time.perf_counter()
    task(*arguments, **options)
    return rounded(time.perf_counter() - start, 2)


def command(text):
    words = [sys.executable, "-m", "symtn.algorithms.cli", *shlex.split(text)]
    computes = text.split()[0] not in ("convert", "extrapolate", "collapse", "plot")
    subprocess.run([*words, *["--threads", "1"] * computes], check=True, capture_output=True)


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(FEATURES)))
def main(names):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), st.threads(1):
        rate = matmul_rate()
        for D in 2, 3:
            state(D)
        for size in TABLES:
            table(**size)
        for size in FEATURES["scan"].sizes:
            scan_file(**size)
        print("| Feature | Size | Python, s | Command, s | Arithmetic, s |\n|---|---|---|---|---|")
        for name in names or FEATURES:
            sizes, call, text, operations = FEATURES[name]
            for size in sizes:
                cells = [
                    name if size is sizes[0] else "",
                    ", ".join(f"{key} = {n}" for key, n in size.items()).replace("chi", "χ"),
                    seconds(call, **size),
                    text and seconds(command, text.format(**size)),
                    rounded(operations(**size) / rate, 1) if operations else "",
                ]
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

"""Start-up, workers and large tables."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import best_time

from symtn.algorithms import collapse, extrapolate, run_scan


def start_up():
    rows = []
    for label, arguments in [
        ("symtn --help", ["-m", "symtn.algorithms.cli", "--help"]),
        ("import symtn", ["-c", "import symtn"]),
        ("import symtn, and its first Tensor", ["-c", "import symtn; symtn.Tensor"]),
    ]:
        seconds = best_time(lambda a=arguments: subprocess.check_output([sys.executable, *a]))
        rows.append((label, "{:.2f} s", seconds))
    return rows


def two_workers():
    temperatures = {"start": 3.5, "stop": 4.4, "num": 32}
    scan = {"model": "ising3d", "D": 2, "chi": [6, 8, 10], "params": {"temperature": temperatures}}

    def seconds(workers):
        with tempfile.TemporaryDirectory() as folder:
            return best_time(lambda: run_scan(scan, folder, workers=workers, threads=workers), 1e-9)

    return [("Two workers, 96 small points", "{:.2f} times one worker", seconds(1) / seconds(2))]


def planning():
    temperatures = {"start": 4, "stop": 5, "num": 1000}
    scan = {"model": "ising3d", "D": 2, "chi": 8, "params": {"temperature": temperatures}}
    with tempfile.TemporaryDirectory() as folder:
        seconds = best_time(lambda: run_scan(scan, folder, dry_run=True))
    return [("Dry run of 1,000 temperatures", "{:.1f} s", seconds)]


def large_table():
    random, rows = np.random.default_rng(0), 100_000
    D, T = random.integers(2, 8, rows), random.uniform(4.49, 4.52, rows)
    xi = D * random.uniform(1, 2, rows)
    m = np.sqrt(1 - (T - 4.5115) * xi ** (1 / 0.63)) * xi**-0.518
    with tempfile.TemporaryDirectory() as folder:
        one, many = Path(folder, "one.txt"), Path(folder, "many.txt")
        np.savetxt(one, np.transpose([D, xi, xi**-3 - 0.67]), header="D xi energy")
        np.savetxt(many, np.transpose([D, xi, T, m]), header="D xi T m")
        times = best_time(lambda: extrapolate(one, "energy", 3)), best_time(lambda: collapse(many))
    return [("100,000 rows", "extrapolate {:.1f} s, collapse {:.1f} s", *times)]

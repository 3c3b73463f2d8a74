"""Print the table of docs/performance.md: `python benchmarks/run.py [CASE ...]`.

Each case runs in a process of its own, so that its peak memory is its own, and measures its unit
right after itself. Run nothing else meanwhile.
"""

import importlib
import platform
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

CASES = {
    "edge_contraction": "contraction",
    "heisenberg_6": "gradients",
    "smooth_6": "gradients",
    "heisenberg_8": "gradients",
    "dense_4": "gradients",
    "dimers_4": "gradients",
    "from_scratch": "gradients",
    "two_threads": "gradients",
    "doubling_chi": "gradients",
    "two_workers": "commands",
    "large_table": "commands",
    "start_up": "commands",
}


def measure(case):
    import symtn

    function = getattr(importlib.import_module(CASES[case]), case)
    with symtn.threads(1):
        return function()


def hardware():
    import numpy
    from timing import matmul_rate

    import symtn
    from symtn.parallel import available_cores
    from symtn.tensor import layout

    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    with symtn.threads(1):
        rate = matmul_rate()
    return (
        f"{names[0] if names else platform.processor()}, {available_cores()} cores, "
        f"{rate / 1e9:.0f} GFLOP/s in a matrix product on one; Python {platform.python_version()}, "
        f"NumPy {numpy.__version__}, {'compiled' if layout._compiled else 'NumPy'} block moves"
    )


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"unknown case {', '.join(unknown)}; the cases are {', '.join(CASES)}")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        print(pool.submit(hardware).result(), end="\n\n")
        print("| Case | Measured | Target |\n|---|---|---|")
        for case in sys.argv[1:] or CASES:
            for row in pool.submit(measure, case).result():
                print("|", " | ".join(row), "|", flush=True)

"""The cores and the memory that this process may use: in a batch job, less than the machine's."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath

import psutil

from .errors import InputError

MEMBERSHIP, HIERARCHY = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# Those of Slurm, PBS Professional and Torque.
CORE_VARIABLES = "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NCPUS", "PBS_NUM_PPN"


def available_cores() -> int:
    """The least of the affinity, the CPU quota, OMP_NUM_THREADS and the batch system's grant."""
    has_affinity = hasattr(os, "sched_getaffinity")
    limits: list[float] = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    limits += _variables(*CORE_VARIABLES) + _variables("OMP_NUM_THREADS", among=_own_variables())
    for folder in _groups("cpu"):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            if len(quota := [number for name in names for number in _read(folder / name)]) == 2:
                limits.append(quota[0] / quota[1])
    return math.ceil(min(limits))


def _own_variables() -> Mapping[str, str]:
    """The environment; or the one at the start, if a local Dask cluster has overwritten it.

    Dask sets OMP_NUM_THREADS=1 for its workers in the process that starts them, and leaves it so.
    """
    if "distributed" in sys.modules:
        imposed = sys.modules["dask"].config.get("distributed.nanny.pre-spawn-environ", {})
        if imposed and all(os.environ.get(name) == str(value) for name, value in imposed.items()):
            return psutil.Process().environ()
    return os.environ


def memory_limit() -> float:
    """The machine's memory in bytes, or a lower limit on this job or process."""
    limits = [psutil.virtual_memory().total, *_granted_memory()]
    for folder in _groups("memory"):
        limits += _read(folder / "memory.max") + _read(folder / "memory.limit_in_bytes")
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def _granted_memory() -> list[int]:
    """Slurm states it in MiB. PBS has no variable for it, but some sites add one, in bytes."""
    cores = _variables("SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK")[:1]
    by_core = [size * count for size in _variables("SLURM_MEM_PER_CPU") for count in cores]
    slurm = [size << 20 for size in _variables("SLURM_MEM_PER_NODE") + by_core]
    return slurm + _variables("PBS_RESC_MEM", "PBS_VMEM")


def _variables(*names: str, among: Mapping[str, str] = os.environ) -> list[int]:
    """The positive numbers that these variables hold. Of a list, the first entry counts."""
    return [n for name in names for n in _positive(among.get(name, "").split(",")[0])]


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of all above it, in versions 1 and 2."""
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = PurePosixPath(path.lstrip("/"))
            for mount in {controllers, controller * bool(controllers)}:
                yield from (HIERARCHY / mount / part for part in (own, *own.parents))


def _read(path: Path) -> list[int]:
    return _positive(_text(path))


def _positive(text: str) -> list[int]:
    """The positive numbers in a text. "max" and -1 stand for no limit, and are left out."""
    return [int(word) for word in text.split() if word.isdecimal() and int(word)]


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def check_memory(needed: float, what: str, advice: str = "lower D or χ") -> None:
    """Refuse work whose estimated peak, in bytes, is past the limit."""
    if needed > (limit := memory_limit()):
        raise InputError(
            f"{what} needs about {min(needed, 1e300) / 1e9:.3g} GB of memory, but only "
            f"{limit / 1e9:.3g} GB are there; {advice}"
        )

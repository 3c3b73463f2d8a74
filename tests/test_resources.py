"""A job's share of a machine, and the file systems of clusters."""

import ctypes.util
import errno
import fcntl
import os
import subprocess
import sys
import textwrap
import threading
from contextlib import closing

import h5py
import pytest
import threadpoolctl

import symtn as st
from symtn import files, parallel, resources
from symtn.algorithms import run_scan
from symtn.algorithms.scan import workers
from symtn.tensor import plans

VERSION_2 = "0::/slurm/job_7/step_0"
VERSION_1 = "5:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/slurm/job_7\n1:name=systemd:/other"


@pytest.fixture
def job(tmp_path, monkeypatch):
    def place(membership, limits):
        for name, text in {"self": membership, **limits}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    monkeypatch.setattr(resources, "MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(resources, "HIERARCHY", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    for name in [*os.environ]:
        if name.startswith(("OMP_NUM", "SLURM_", "PBS_", "NCPUS")):
            monkeypatch.delenv(name)
    return place


@pytest.mark.parametrize(
    ("variables", "memory"),
    [
        ({"SLURM_CPUS_PER_TASK": "3", "SLURM_MEM_PER_NODE": "90"}, 90 << 20),
        (
            {"SLURM_CPUS_ON_NODE": "3", "SLURM_MEM_PER_CPU": "30", "SLURM_MEM_PER_NODE": "0"},
            90 << 20,
        ),
        ({"NCPUS": "3", "PBS_RESC_MEM": "5000000", "PBS_NUM_PPN": "many"}, 5_000_000),
    ],
)
def test_a_batch_system_without_control_groups(job, monkeypatch, variables, memory):
    job(VERSION_2, {})
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert (resources.available_cores(), resources.memory_limit()) == (3, memory)


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        (
            VERSION_2,
            {
                "slurm/job_7/memory.max": "1000000",
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/job_8/memory.max": "5",
                "slurm/job_7/step_0/cpu.max": "250000 100000",
                "slurm/cpu.max": "max 100000",
            },
        ),
        (
            VERSION_1,
            {
                "memory/memory.limit_in_bytes": "9223372036854771712",
                "memory/slurm/job_7/memory.limit_in_bytes": "1000000",
                "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": "300000",
                "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
        ),
        ("0::/outside/the/container", {"memory.max": "1000000", "cpu.max": "300000 100000"}),
    ],
)
def test_limits_come_from_the_jobs_own_control_group(job, membership, limits):
    job(membership, limits)
    assert (resources.memory_limit(), resources.available_cores()) == (1e6, 3)


@pytest.mark.parametrize(("setting", "cores"), [("4", 4), ("2,1", 2), ("", 64), ("99", 64)])
def test_omp_num_threads_limits_the_cores(job, monkeypatch, setting, cores):
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert resources.available_cores() == cores


def test_overlapping_calls_give_the_blas_threads_back(monkeypatch):
    def counts():
        return {info["num_threads"] for info in threadpoolctl.threadpool_info()}

    def second():
        with st.threads(1):
            entered.set()
            first_has_left.wait()

    monkeypatch.setattr(parallel, "_blas_is_limited", threading.Lock())
    entered, first_has_left = threading.Event(), threading.Event()
    with threadpoolctl.threadpool_limits(2):
        with st.threads(1):
            (other := threading.Thread(target=second)).start()
            entered.wait()
            during = counts()
        first_has_left.set()
        other.join()
        assert (during, counts()) == ({1}, {2})


@pytest.mark.parametrize(
    ("module", "call", "number"),
    [(fcntl, "flock", n) for n in (errno.ENOLCK, errno.ENOSYS, 524)]
    + [(os, "fsync", errno.EINVAL)],
)
def test_a_file_system_that_lacks_a_feature(tmp_path, monkeypatch, caplog, module, call, number):
    def lacking(*_):
        raise OSError(number, os.strerror(number))

    files._warn_once.cache_clear()
    monkeypatch.setattr(module, call, lacking)
    scan = {"model": "ising3d", "D": 1, "chi": 1, "params": {"beta": 0.3}}
    assert [run_scan(scan, tmp_path)["computed"] for _ in range(2)] == [1, 0]
    assert caplog.text.count("this file system has no") == 1


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_state_that_is_open_in_h5py(tmp_path, heisenberg_d2, mode):
    heisenberg_d2.save(path := tmp_path / "state.h5")
    with h5py.File(path, mode):
        assert st.load_record(path)["energy"] == heisenberg_d2.energy


def run_python(code, **variables):
    inherited = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    words = [sys.executable, "-c", textwrap.dedent(code)]
    return subprocess.check_output(words, env=inherited | variables, text=True).split()


def test_openmp_is_limited_in_every_thread_that_computes():
    """Its limit holds only in the thread that sets it, and a BLAS may be built on it."""
    if not (name := ctypes.util.find_library("gomp")):
        pytest.skip("GCC's OpenMP is not installed")
    code = f"""
        import ctypes, threading
        import symtn as st
        from symtn.parallel import share
        count = ctypes.CDLL("{name}").omp_get_max_threads
        def second_caller():
            with st.threads(1):
                print(count())
            print(count())
        with st.threads(2):
            seen = []
            share(lambda part, parts: seen.append(count()), 1e9)
            print(*seen)
            (other := threading.Thread(target=second_caller)).start()
            other.join()
        print(count())
    """
    assert run_python(code, OMP_NUM_THREADS="3") == ["1", "1", "1", "3", "3"]


@pytest.mark.slow
@pytest.mark.parametrize(("given", "cores"), [({}, "64"), ({"OMP_NUM_THREADS": "5"}, "5")])
def test_a_local_dask_cluster_leaves_the_cores_alone(given, cores):
    pytest.importorskip("distributed")
    code = """
        import os
        from distributed import LocalCluster
        LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None).close()
        from symtn import resources
        os.sched_getaffinity = lambda _: range(64)
        resources._groups, resources.CORE_VARIABLES = lambda _: (), ()
        print(resources.available_cores())
        os.environ["OMP_NUM_THREADS"] = "3"
        print(resources.available_cores())
    """
    assert run_python(code, **given) == [cores, "3"]


@pytest.mark.slow
def test_the_plans_of_all_workers_together_take_their_share_of_the_memory():
    with closing(workers.LocalWorkers(8, 1)) as team:
        team.submit(workers.Job(None, []), 0).exception()  # an empty job starts a worker
        (pool,) = team._pools
        own = pool.submit(lambda: plans.own_memory()).result()
    assert 8 * own == pytest.approx(resources.memory_limit())


def test_an_interrupt_ends_the_work_of_the_other_threads():
    def task(part, _parts):
        if part == 0:
            has_begun.wait()
            raise KeyboardInterrupt
        try:
            has_begun.set()
            while True:
                parallel.shared_map(abs, [1], [0])
        finally:
            ended.append(part)

    has_begun, ended = threading.Event(), []
    with st.threads(2):
        with pytest.raises(KeyboardInterrupt):
            parallel.share(task, parallel.MIN_SHARED_WORK)
        assert ended == [1]

import errno
import os
import pickle
import shutil
from concurrent.futures import Future

import numpy as np
import psutil
import pytest
from support import DATA

import symtn as st
from symtn.algorithms import optimize, run_scan
from symtn.algorithms.options import Options
from symtn.algorithms.scan import run, workers
from symtn.algorithms.scan.folder import RunFolder
from symtn.algorithms.scan.grid import GridPoint
from symtn.io.states import read

SCAN = {"model": "ising3d", "D": [2], "chi": [3, 5], "params": {"beta": [0.24, 0.26, 0.3]}}
TOML = 'model = "ising3d"\nD = [2]\nchi = [3, 5]\n{}\n[params]\nbeta = [0.24, 0.26, 0.3]\n'


def costs(summary):
    return {(row["chi"], row["beta"]): row["log_z"] for row in summary["results"]}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run_scan(SCAN, tmp_path_factory.mktemp("scan"), workers=2)


@pytest.fixture
def copied(unbroken, tmp_path):
    return shutil.copytree(unbroken["folder"], tmp_path / "run")


class InProcess:
    """Workers whose results a test can tamper with."""

    slots, memory = 1, float("inf")

    def __init__(self, tamper):
        self.tamper = tamper

    def submit(self, job, seconds):
        future = Future()
        try:
            done = pickle.loads(workers.work(pickle.dumps(job), seconds, 1))
            self.tamper(done)
            future.set_result(pickle.dumps(done))
        except Exception as error:
            future.set_exception(error)
        return future

    def hurry(self):
        pass

    close = hurry


@pytest.fixture
def in_process(monkeypatch):
    def use(tamper=lambda job: None):
        monkeypatch.setattr(run, "LocalWorkers", lambda *_: InProcess(tamper))

    use()
    return use


def test_a_scan_finds_the_optima_of_single_runs(unbroken):
    assert (unbroken["points"], unbroken["flagged"], unbroken["failed"]) == (6, [], {})
    single = optimize(st.models.Ising3D(beta=0.3), 2, 5, cut="smooth")
    assert costs(unbroken)[5, 0.3] == pytest.approx(single.log_z, abs=1e-9)
    assert list(unbroken["results"][0]) == list(single)


@pytest.mark.slow
def test_only_new_points_are_computed(copied, in_process):
    before = {path: path.read_bytes() for path in copied.glob("states/*")}
    assert run_scan(SCAN, copied)["computed"] == 0
    more = SCAN | {"params": {"beta": {"start": 0.24, "stop": 0.3, "num": 4}, "jx": 1}}
    assert run_scan(more, copied)["computed"] == 2
    assert all(path.read_bytes() == content for path, content in before.items())
    assert len((copied / "results.csv").read_text().splitlines()) == 9


@pytest.mark.parametrize("version", [1, 2, 4, 5])
def test_a_run_folder_of_each_format_version_still_resumes(tmp_path, version):
    folder = shutil.copytree(DATA / f"run_v{version}", tmp_path / "run")
    summary = run_scan(SCAN | {"chi": 3, "params": {"beta": 0.3}}, folder)
    assert (summary["points"], summary["computed"]) == (1, 0)


@pytest.mark.parametrize(
    "change", [{"tol": 1e-4}, {"seed": 1}, {"boundary": "vumps"}, {"cut": "smooth"}]
)
def test_changed_settings_are_refused(copied, change):
    with pytest.raises(st.InputError, match=f"{next(iter(change))} was"):
        run_scan(SCAN | change, copied)


def test_an_edited_model_file_is_noticed(tmp_path, in_process):
    source = "import symtn\ndef model(): return symtn.models.Ising3D(beta={})\n"
    (tmp_path / "mine.py").write_text(source.format(0.3))
    (scan := tmp_path / "scan.toml").write_text('model = "mine.py:model"\nD = 1\nchi = 2')
    assert run_scan(scan, tmp_path / "run")["computed"] == 1
    (tmp_path / "mine.py").write_text("# a comment\n" + source.format(0.3))
    assert run_scan(scan, tmp_path / "run")["computed"] == 0
    (tmp_path / "mine.py").write_text(source.format(0.31))
    with pytest.raises(st.InputError, match="definition has changed"):
        run_scan(scan, tmp_path / "run")


def test_two_scans_cannot_share_a_folder(copied):
    with RunFolder(copied).locked(), pytest.raises(st.InputError, match="another scan"):
        run_scan(SCAN, copied)


def test_an_interrupted_point_goes_on_from_its_checkpoint(tmp_path, unbroken, in_process):
    scan, steps = SCAN | {"chi": 3, "params": {"beta": 0.26}, "checkpoint_seconds": 1e-9}, []

    def stop(step):
        if step.record["iterations"] == 8:
            steps.append(step.record["log_z"])
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_scan(scan, tmp_path, progress=stop)
    assert read(next(tmp_path.glob("checkpoints/*"))).boundaries
    summary = run_scan(scan, tmp_path, progress=lambda step: steps.append(step.record["log_z"]))
    assert steps[1] >= steps[0] - 1e-10
    assert steps[-1] == pytest.approx(costs(unbroken)[3, 0.26], abs=1e-7)
    assert summary["points"] == 1 and not list(tmp_path.glob("checkpoints/*"))


@pytest.mark.slow
def test_flagged_and_failed_points(tmp_path, in_process):
    def tamper(job):
        beta, chi, seed = (job.result[key] for key in ("beta", "chi", "seed"))
        if (chi, beta) == (3, 0.26):
            raise st.ConvergenceError("no luck")
        if chi == 5 and (beta == 0.3 or (beta == 0.24 and seed == 0)):
            job.result.record["flags"] = ["chi"]

    in_process(tamper)
    summary = run_scan(SCAN, tmp_path)
    assert summary["failed"] == {"D2_chi3_beta=0.26": "ConvergenceError: no luck"}
    assert summary["flagged"] == ["D2_chi5_beta=0.3"]
    assert {row["beta"]: row["seed"] for row in summary["results"] if row["chi"] == 5}[0.24] == 1
    assert summary["points"] == 5


@pytest.mark.parametrize("flags", [["runaway"], ["stalled", "steep"]])
@pytest.mark.parametrize("calmer", [0, 1])
def test_of_two_attempts_that_gave_up_the_calmer_stays(tmp_path, in_process, flags, calmer):
    def give_up(job):
        record = job.result.record
        record.update(converged=False, flags=flags, gradient_norm=0.01)
        if record["seed"] != calmer:  # further along the truncation's error
            record.update(gradient_norm=0.1, log_z=record["log_z"] + 1e-3)

    in_process(give_up)
    (row,) = run_scan(SCAN | {"chi": 3, "params": {"beta": 0.3}}, tmp_path)["results"]
    assert row["seed"] == calmer


@pytest.mark.slow
def test_a_full_disk_loses_no_finished_point(tmp_path, unbroken, in_process):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match="No space"):
        run_scan(
            SCAN, tmp_path, progress=lambda s: s.finished == 3 and patch.setattr(os, "fsync", full)
        )
    summary = run_scan(SCAN, tmp_path)
    assert summary["computed"] == 3
    assert costs(summary) == pytest.approx(costs(unbroken), abs=1e-12)


@pytest.mark.slow
def test_a_killed_worker_loses_nothing(tmp_path, unbroken):
    killed = []

    def kill(step):
        for child in psutil.Process().children() if step.finished == 2 else []:
            if child.status() != psutil.STATUS_ZOMBIE and "popen_loky" in " ".join(child.cmdline()):
                killed.append(child.kill())

    summary = run_scan(SCAN, tmp_path, workers=2, progress=kill)
    assert killed and costs(summary) == pytest.approx(costs(unbroken), abs=1e-12)


def test_a_function_makes_the_model(tmp_path, in_process):
    def scan(start):
        def ising(coupling):
            term = -coupling * np.diag([1, -1, -1, 1])
            return st.models.Hamiltonian(term, start=start)

        return {"model": ising, "D": 1, "chi": 1, "params": {"coupling": [1, 2]}}

    rows = run_scan(scan([1, 0.1]), tmp_path)["results"]
    assert [(row["model"], row["coupling"]) for row in rows] == [
        ("function:ising", n) for n in (1, 2)
    ]
    assert [row["energy"] for row in rows] == pytest.approx([-2, -4])
    assert run_scan(scan([1, 0.1]), tmp_path)["computed"] == 0
    with pytest.raises(st.InputError, match="start has changed"):
        run_scan(scan([0.1, 1]), tmp_path)


@pytest.mark.slow
def test_a_point_above_its_neighbours_is_run_again_from_them(tmp_path, in_process):
    def spoil(job):
        if job.result["beta"] == 0.31 and not spoilt:
            spoilt.append(job.result.log_z)
            for key in "log_z", "variational_log_z":
                job.result.record[key] -= 1e-3

    spoilt, events = [], []
    in_process(spoil)
    scan = SCAN | {"chi": 3, "params": {"beta": [0.3, 0.305, 0.31, 0.315, 0.32]}}
    summary = run_scan(scan, tmp_path)
    assert summary["improved"] == ["D2_chi3_beta=0.31"]
    assert costs(summary)[3, 0.31] == pytest.approx(spoilt[0], abs=1e-9)
    assert run_scan(scan, tmp_path, progress=events.append)["improved"] == events == []


@pytest.mark.slow
def test_a_failed_plot_ends_nothing(tmp_path, in_process, caplog):
    (tmp_path / "log_z.png").mkdir()
    fit = {"extrapolate": {"y": "log_z", "power": 3}, "params": {"beta": 0.3}}
    (entry,) = run_scan(SCAN | fit | {"chi": [3, 4, 6]}, tmp_path)["analyses"]
    assert (entry["points"], entry["plot"]) == (3, None) and "could not be drawn" in caplog.text


@pytest.mark.parametrize(
    ("model", "options"),
    [(st.models.XXZ(delta=2), {"cell": "checkerboard"}), (st.models.Ising3D(beta=0.3), {})],
)
def test_the_columns_are_known_beforehand(model, options):
    keys = GridPoint("", "", (), {}, model, 1, 1, Options(**options), None).record_keys()
    assert sorted(keys) == sorted(optimize(model, 1, 1, **options))


def test_dry_run_shows_the_order_and_writes_nothing(tmp_path):
    scan = {"model": "heisenberg", "D": [3, 4, 5], "chi": {"3": 9, "4": [16, 32], "5": [40, 50.0]}}
    points = run_scan(scan, tmp_path / "run", dry_run=True)["points"]
    assert [p["starts_from"] for p in points] == [[], [], ["D4_chi16"], ["D4_chi32"], ["D5_chi40"]]
    assert points[-1]["memory_gb"] > points[0]["memory_gb"] > 0
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_scan_files_saved_on_windows(tmp_path, encoding):
    (path := tmp_path / "scan.toml").write_bytes(
        TOML.format("# χ").replace("\n", "\r\n").encode(encoding)
    )
    assert len(run_scan(path, tmp_path / "run", dry_run=True)["points"]) == 6


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"tolerance": 1}, "unknown key 'tolerance'"),
        ({"Chi": 1}, "did you mean 'chi'"),
        ({"params": {"temprature": 4}}, "did you mean 'temperature'"),
        ({"params": {"beta": {"start": 1, "stop": 2, "num": 10**12}}}, "limit of 10000"),
        ({"D": list(range(1, 200)), "chi": list(range(1, 200))}, "limit of 10000"),
        ({"params": {"beta": [0.2, -1]}}, "greater than zero"),
        ({"chi": {"3": [4]}}, "but D is"),
        ({"chi": [0]}, "at least 1"),
        ({"chi": 10**6}, "GB of memory"),
        ({"extrapolate": [{"y": "log_z", "pwoer": 3}]}, "did you mean 'power'"),
        ({"extrapolate": [{"y": "log_z"}]}, "needs the key 'power'"),
        ({"extrapolate": [{"y": "logz", "power": 3}]}, "did you mean 'log_z'"),
        ({"extrapolate": [{"y": "log_z", "power": "3"}]}, "power must be"),
        ({"extrapolate": [{"y": "log_z", "power": 3, "xi": "xi[2]"}]}, "unknown column"),
        ({"collapse": {"x": "temprature"}}, "did you mean 'temperature'"),
        ({"collapse": {"where": {"jw": 1}}}, "unknown column 'jw'"),
        ({"collapse": {"allow": ["crosing"]}}, "did you mean 'crossing'"),
        ({"collapse": {"monotonic": "log_z"}}, "cannot act on the cost"),
        ({"collapse": {"min_D": "3"}}, "min_D must be"),
        ({"collapse": {"fit_exponents": "no"}}, "true or false"),
    ],
)
def test_bad_scans_are_refused_before_any_work(tmp_path, change, cause):
    with pytest.raises(st.InputError, match=cause):
        run_scan(SCAN | change, tmp_path / "run")
    assert not (tmp_path / "run").exists()

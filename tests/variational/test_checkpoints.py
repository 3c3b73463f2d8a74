"""One optimisation that is stopped, and goes on."""

import signal
import subprocess
import threading

import pytest
from support import COMMAND, DATA, signal_in_a_finaliser

import symtn as st
from symtn.algorithms import Interrupted, optimize
from symtn.algorithms.stopping import duration
from symtn.algorithms.variational import optimize as module
from symtn.algorithms.variational.descent import Rules
from symtn.io.states import read

HEISENBERG = st.models.Heisenberg()


def stopping_at(step, how=lambda: signal.raise_signal(signal.SIGTERM)):
    return lambda progress: progress.iteration == step and how()


def crash():
    raise MemoryError


@pytest.mark.parametrize(
    ("model", "D", "chi", "options"),
    [
        (HEISENBERG, 4, 12, {}),
        (st.models.TransverseFieldIsing(h=2.5), 3, 9, {}),
        pytest.param(st.models.XXZ(delta=1.5), 2, 4, {"ansatz": "general"}, marks=pytest.mark.slow),
    ],
    ids=["charges", "a race", "a cell"],
)
def test_the_same_call_goes_on_as_if_never_stopped(tmp_path, model, D, chi, options):
    call, path, steps = {"max_iter": 14, **options}, tmp_path / "state.h5", []
    whole = optimize(model, D, chi, **call)
    with pytest.raises(Interrupted) as stop:
        optimize(model, D, chi, output=path, progress=stopping_at(7), **call)
    assert stop.value.signal == signal.SIGTERM and st.load_record(path)["flags"] == ["interrupted"]
    resumed = optimize(model, D, chi, output=path, progress=steps.append, **call)
    assert steps[0].iteration in (7, 8)
    costs = [[step.cost for step in result.history] for result in (resumed, whole)]
    assert costs[0] == pytest.approx(costs[1], abs=Rules.roughest)
    assert read(path).progress is None and list(tmp_path.iterdir()) == [path]
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


@pytest.mark.parametrize("name", ["new.h5", "finished.h5", "state.json"])
def test_a_crash_leaves_a_checkpoint_and_any_earlier_result(
    tmp_path, monkeypatch, heisenberg_d2, name
):
    monkeypatch.setattr(module, "CHECKPOINT_SECONDS", 0)
    heisenberg_d2.save(tmp_path / "finished.h5")
    steps, path = [], tmp_path / name
    with pytest.raises(MemoryError):
        optimize(HEISENBERG, 2, 8, output=path, progress=stopping_at(4, crash))
    assert st.load_record(tmp_path / "finished.h5") == heisenberg_d2.record
    assert optimize(HEISENBERG, 2, 8, output=path, progress=steps.append).converged
    assert steps[0].iteration >= 3 and not list(tmp_path.glob("*checkpoint*"))


@pytest.mark.parametrize(
    "change", [{"chi": 9}, {"seed": 1}, {"model": st.models.Heisenberg(delta=1.1)}]
)
def test_another_call_starts_afresh(tmp_path, change):
    call, steps = {"model": HEISENBERG, "D": 2, "chi": 8, "output": tmp_path / "state.h5"}, []
    with pytest.raises(Interrupted):
        optimize(**call, progress=stopping_at(4))
    optimize(**call | change, progress=steps.append)
    assert steps[0].iteration <= 1


@pytest.mark.parametrize(("version", "chi"), [(2, 16), (6, 8)])
def test_a_stored_checkpoint_still_goes_on(tmp_path, heisenberg_d2, version, chi):
    (path := tmp_path / "state.h5").write_bytes((DATA / f"checkpoint_v{version}.h5").read_bytes())
    steps = []
    result = optimize(HEISENBERG, 2, chi, output=path, progress=steps.append)
    assert steps[0].iteration >= 4 and result.energy == pytest.approx(
        heisenberg_d2.energy, abs=1e-9
    )


def test_the_time_runs_out(tmp_path):
    def run():
        results.append(optimize(HEISENBERG, 6, 72, output=tmp_path / "state.h5", max_time="0.5s"))

    results = []
    run()
    (other := threading.Thread(target=run)).start()
    other.join()
    assert [(r.converged, r.flags) for r in results] == [(False, ["interrupted"])] * 2
    assert st.load(tmp_path / "state.h5").D == 6


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
@pytest.mark.slow
def test_a_batch_systems_signal(tmp_path, number):
    words = [*COMMAND, *["optimize", "heisenberg", "-D", "5", "--chi", "40", "-o", "state.h5"]]
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline().startswith("step")
        process.send_signal(number)
        assert "the same command goes on" in process.stderr.read()
    assert process.returncode == 128 + number
    assert read(tmp_path / "state.h5").progress.descents


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_signal_that_lands_in_a_finaliser_is_not_lost():
    with pytest.raises(Interrupted) as stop:
        optimize(HEISENBERG, 2, 8, progress=stopping_at(3, signal_in_a_finaliser))
    assert (stop.value.signal, stop.value.result.history[-1].iteration) == (signal.SIGTERM, 3)


def test_durations():
    texts = [90, "90", "1.5m", "1:30", "0:01:30", "0.025h", "1-00:00:01"]
    assert [*map(duration, texts)] == [90] * 6 + [86401]
    for bad in "soon", "-1", 0, "1:2:3:4":
        with pytest.raises(st.InputError, match="max_time"):
            duration(bad)

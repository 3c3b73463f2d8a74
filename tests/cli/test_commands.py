import csv
import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, DATA, ROOT

import symtn as st
from symtn.algorithms import environment
from symtn.algorithms.cli import main


@pytest.fixture
def symtn(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line):
        status = main(line.split())
        return status, *capsys.readouterr()

    return call


def result_of(symtn, line):
    status, out, _ = symtn(line + " --json")
    assert status == 0
    return json.loads(out)


def test_optimize_convert_and_measure(symtn):
    first = result_of(symtn, "optimize tfim -D 2 --chi 8 -p h=2.5 -o a.h5")
    assert first == st.load_record("a.h5") and first["converged"]
    assert result_of(symtn, "convert a.h5 a.json")["omitted"] == ["result record"]
    for line in "measure a.h5 --chi 8", "measure a.json --chi 8 --model tfim -p h=2.5":
        assert result_of(symtn, line)["energy"] == pytest.approx(first["energy"], abs=1e-9)
    assert result_of(symtn, "measure a.h5 --chi 8 -p h=3")["energy"] < first["energy"] - 0.1


def test_measure_takes_a_new_temperature(symtn):
    first = result_of(symtn, "optimize ising3d -D 2 --chi 4 -p temperature=4 -o a.h5")
    assert result_of(symtn, "measure a.h5 --chi 4")["log_z"] == pytest.approx(
        first["log_z"], abs=1e-9
    )
    assert result_of(symtn, "measure a.h5 --chi 4 -p temperature=2")["beta"] == 0.5


def test_non_convergence_is_a_result_with_a_warning(symtn):
    status, out, err = symtn("optimize heisenberg -D 3 --chi 8 --charges=0,2,0 --max-iter 1")
    assert status == 0 and "did not converge" in err
    assert dict(line.split(None, 1) for line in out.splitlines())["symmetry"] == "u1"


def test_a_state_file_never_runs_the_model_file_it_names(symtn, tmp_path):
    (tmp_path / "mine.py").write_text(
        f"print('loading')\n{(ROOT / 'examples/spin_one.py').read_text()}"
    )
    first = result_of(symtn, "optimize mine.py:heisenberg -D 1 --chi 1 -p anisotropy=-0.5 -o a.h5")
    assert first["energy"] == pytest.approx(-2.5)
    status, out, err = symtn("measure a.h5 --chi 1")
    assert status == 0 and "loading" not in out + err and "energy" not in out
    assert result_of(symtn, "measure a.h5 --chi 1 --model mine.py:heisenberg")["anisotropy"] == -0.5


@pytest.mark.slow
def test_scan_then_extrapolate(symtn, tmp_path):
    (tmp_path / "s.toml").write_text(
        'model = "dimer3d"\nD = 2\nchi = [3, 6, 10]\n'
        '[[extrapolate]]\ny = "log_z"\npower = 4\n'
        '[[extrapolate]]\ny = "log_z"\npower = 4\nmin_xi = 99\n'
    )
    status, out, err = symtn("scan s.toml")
    assert status == 0 and "plot: runs/s/log_z.png" in out and "extrapolate failed" in err
    stored = json.loads((tmp_path / "runs/s/summary.json").read_text())["analyses"][0]
    assert result_of(symtn, "extrapolate runs/s --y log_z --power 4")["value"] == stored["value"]


def test_a_smooth_point_is_measured_as_it_was_made(symtn):
    first = result_of(symtn, "optimize dimer3d -D 2 --chi 5 --cut smooth -o a.h5")
    assert symtn("convert a.h5 b.h5 --no-environment")[0] == 0
    for name in "a.h5", "b.h5":
        again = result_of(symtn, f"measure {name} --chi 5")
        assert (again["log_z"], again["xi"]) == pytest.approx(
            (first["log_z"], first["xi"]), abs=1e-8
        )
    assert (
        abs(result_of(symtn, "measure a.h5 --chi 5 --cut sharp")["log_z"] - first["log_z"]) > 1e-7
    )


@pytest.mark.slow
def test_verbosity(symtn, tmp_path):
    quiet, steps, trials = (
        symtn(f"optimize heisenberg -D 2 --chi 4 {v}")[2] for v in ("", "-v", "-vv")
    )
    assert "step 2: energy" not in quiet and "step 2: energy" in steps
    assert "a trial" not in steps and "a trial" in trials
    (tmp_path / "s.toml").write_text('model = "heisenberg"\nD = 2\nchi = 4\ncut = "smooth"')
    _, out, err = symtn("scan s.toml -v")
    assert err.count("D2_chi4: step 2: energy") == 1 and "smooth" in out


def test_models(symtn):
    defaults = {"j2": 0, "delta": 1, "lattice": "square", "j3": 0}
    assert result_of(symtn, "models")["heisenberg"]["parameters"] == defaults


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("measure missing.h5 --chi 4", "does not exist"),
        ("measure cut.h5 --chi 4", "damaged or cut off"),
        ("measure foreign.h5 --chi 4", "not an HDF5 file"),
        ("measure forbidden.json --chi 4 --model heisenberg", "is forbidden"),
        ("optimize heisenberg -D 2 --chi 4 --init skew.npy --ansatz c4v", "breaks its real C4v"),
        ("measure skew.npy --chi 4 -p j2=1", "--model"),
        ("measure skew.npy --chi 4 --correlator zs", "unknown operator"),
        ("measure skew.npy --chi 4 --plot c.png", "need a --correlator"),
        ("measure skew.npy --chi 4 --model heisenberg --symmetry u1", "no U(1)"),
        ("measure nan.npy --chi 4 --model heisenberg", "nan"),
        ("optimize heisenberg -D 0 --chi 4", "D must be"),
        ("optimize heisenberg -D 2 --chi -1", "chi must be"),
        ("optimize heisenberg -D two --chi 4", "not a valid integer"),
        ("optimize anderson -D 2 --chi 4", "unknown model"),
        ("optimize heisenberg -D 2 --chi 4 -p j4=1", "unknown heisenberg parameter"),
        ("optimize heisenberg -D 2 --chi 4 -p j2", "NAME=VALUE"),
        ("optimize heisenberg -D 8 --chi 100000", "GB of memory"),
        ("optimize heisenberg -D 100000 --chi 1", "GB of memory"),
        ("optimize heisenberg -D 2 --chi 4 -o nowhere/a.h5", "does not exist"),
        ("optimize heisenberg -D 2 --chi 4 -o a.txt", "ends in one of"),
        ("optimize heisenberg -D 2 --chi 4 --charges=0,0.5", "not an integer"),
        ("optimize heisenberg -D 2 --chi 4 --threads 0", "threads must be"),
        ("scan foreign.h5", "not valid TOML"),
        ("extrapolate foreign.h5 --y e --power 3", "no header"),
        ("collapse foreign.h5 --plot a.gif", "ends in one of"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(symtn, tmp_path, line, cause):
    (tmp_path / "cut.h5").write_bytes((DATA / "state_v1.h5").read_bytes()[:3000])
    (tmp_path / "foreign.h5").write_text("Dear reader")
    np.save("skew.npy", np.random.default_rng(0).random((2,) * 5))
    np.save("nan.npy", np.full((2,) * 5, np.nan))
    st.convert(DATA / "state_v1.h5", path := tmp_path / "forbidden.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"total_u1_charge": 3}))
    status, out, err = symtn(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_ctrl_c_saves_the_best_state(tmp_path):
    command = [*COMMAND, "optimize", "heisenberg", "-D", "3", "--chi", "32", "--threads", "1"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        assert process.stderr.readline().startswith("step")
        process.send_signal(signal.SIGINT)
        assert "interrupted-1.h5" in process.stderr.read()
    assert process.returncode == 130
    assert st.load_record(tmp_path / "interrupted-1.h5")["energy"] < -0.5


def test_help_imports_nothing_heavy():
    script = "import sys; from symtn.algorithms.cli import main; main(['-h'])"
    script += "; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("False\n")


@pytest.mark.slow
def test_the_ansatz_and_the_cell(symtn):
    result = result_of(symtn, "optimize xxz -p delta=2 -D 1 --chi 1 --cell 2x2 -o state.json")
    assert (result["ansatz"], result["cell"]) == ("general", "2x2")
    assert result["energy"] == pytest.approx(-1) and result["sz[A]"] == pytest.approx(
        -result["sz[B]"]
    )
    again = result_of(symtn, "measure state.json --model xxz -p delta=2 --chi 1 --cell 4x2")
    assert again["energy"] == pytest.approx(-1)
    status, _, errors = symtn("optimize xxz -p h=2 -D 1 --chi 1 --ansatz c4v")
    assert status == 0 and "flagged 'ansatz'" in errors


def test_the_version_says_whether_the_kernels_are_compiled():
    script = "import sys; {}from symtn.algorithms.cli import main; main(['--version'])"
    for hidden, words in ("", "with compiled"), ("sys.modules['symtn._stream'] = None; ", "slower"):
        command = [sys.executable, "-c", script.format(hidden)]
        assert words in subprocess.check_output(command, text=True)


def test_measure_without_a_model_gives_lengths_and_correlators(symtn, heisenberg_d2, tmp_path):
    heisenberg_d2.save("state.json")
    options = "--correlator sz --correlator s+,s- --distance 3 --table c.csv --plot c.png"
    result = result_of(symtn, f"measure state.json --chi 16 --cut {heisenberg_d2.cut} {options}")
    # This format holds no environment, and one grown from scratch can be on another branch.
    fresh = environment(heisenberg_d2.state, 16, cut=heisenberg_d2.cut)
    assert "energy" not in result and result["xi"] == pytest.approx(fresh.correlation_length())
    nearest = result["correlators"][0]
    energy = sum(nearest[f"<{pair}> {axis}"] for pair in ("sz sz", "s+ s-") for axis in "xy")
    assert energy == pytest.approx(heisenberg_d2.energy, abs=1e-7)
    assert (
        len(np.loadtxt("c.csv", delimiter=",", skiprows=1)) == 3 and (tmp_path / "c.png").exists()
    )


@pytest.mark.parametrize(
    "line",
    [
        "measure a.h5 --chi 4 --correlator sz,sz --table a.h5",
        "measure a.h5 --chi 4 --correlator sz,sz --table link.csv",
        "measure a.h5 --chi 4 --correlator sz,sz --plot link.png",
        "optimize heisenberg -D 1 --chi 1 --init a.h5 -o link.json",
        "convert a.h5 link.json",
    ],
)
def test_no_command_turns_its_input_into_another_kind_of_file(symtn, tmp_path, line):
    result_of(symtn, "optimize heisenberg -D 1 --chi 1 -o a.h5")
    for ending in "csv", "png", "json":
        (tmp_path / f"link.{ending}").symlink_to("a.h5")
    status, _, err = symtn(line)
    assert status == 2 and "would overwrite a.h5" in err and st.load("a.h5").D == 1


def test_messages_name_flags_and_say_how_a_time_was_read(symtn, tmp_path):
    (tmp_path / "t.csv").write_text("xi,energy,j2\n1,1,0\n2,2,0\n3,3,1\n4,4,1")
    assert "--where j2=VALUE" in symtn("extrapolate t.csv --y energy --power 3")[2]
    assert "read as seconds" in symtn("optimize heisenberg -D 1 --chi 1 --max-time 240")[2]
    assert (
        "--chi-triple" in symtn("optimize ising3d -D 2 --chi 4 -p beta=0.3 --chi-triple 1000000")[2]
    )


@pytest.mark.slow
def test_a_lattice_a_spiral_and_their_picture(symtn):
    line = "optimize heisenberg -p lattice=triangular -D 1 --chi 1 --spiral 4,0 -o state.h5"
    result = result_of(symtn, f"{line} --plot-order first.png")
    assert (result["qx"], result["energy"]) == pytest.approx((4, (np.cos(4) + 2 * np.cos(2)) / 4))
    again = result_of(symtn, "measure state.h5 --chi 1 --correlator magnetization --distance 2")
    rows = [row["<magnetization magnetization> x"] for row in again["correlators"]]
    assert rows == pytest.approx(np.cos([4, 8]) / 4) and Path("first.png").exists()


@pytest.mark.slow
def test_thermal_states_and_real_time(symtn, tmp_path):
    line = "thermal tfim -p h=0 -D 2 --chi 8 -o hot.h5"
    (first, _) = result_of(symtn, f"{line} --beta 0,0.2 --table t.csv --plot t.png")["results"]
    (last,) = result_of(symtn, f"{line} --beta 0.3 --init hot.h5")["results"]
    assert [first["entropy"], last["log_z"]] == pytest.approx([np.log(2), 0.790559], abs=1e-6)
    assert len((tmp_path / "t.csv").read_text().splitlines()) == 3 and (tmp_path / "t.png").exists()
    measured = result_of(symtn, "measure hot.h5 --chi 8 --correlator sz --plot-order order.png")
    assert measured["correlators"][0]["<sz sz> x"] == pytest.approx(-last["energy"] / 8, abs=1e-6)
    np.save(tmp_path / "up.npy", np.eye(2)[0].reshape(2, 1, 1, 1, 1))
    (later,) = result_of(symtn, "evolve up.npy tfim -p h=3 --times 0.01 -D 2 --chi 4")["results"]
    assert later["magnetization"] == pytest.approx(np.cos(0.06), abs=1e-5)


@pytest.mark.parametrize(
    "line", ["thermal tfim -p h=0 --beta", "evolve x.npy tfim -p h=0 --times"], ids=["beta", "time"]
)
@pytest.mark.slow
def test_the_same_command_goes_on_and_keeps_its_table(symtn, tmp_path, line):
    def column(name):
        with open(tmp_path / "t.csv", newline="") as file:
            return [float(row[name]) for row in csv.DictReader(file)]

    np.save(tmp_path / "x.npy", np.ones((2, 1, 1, 1, 1)))
    more = "-D 2 --chi 4 --step 0.1 -o s.h5 --table t.csv"
    first = result_of(symtn, f"{line} 0.1,0.2 {more}")["results"]
    again = result_of(symtn, f"{line} 0.1,0.2,0.3 {more}")["results"]
    assert again[0] == first[0]  # with its seconds, so it was not computed again
    assert column("energy") == [row["energy"] for row in again]
    # A point that the state has missed makes the command start afresh.
    assert result_of(symtn, f"{line} 0.1,0.15 {more}")["results"][0] != first[0]
    assert len(column("energy")) == 2


def test_going_on_from_an_older_file_keeps_the_table(symtn, tmp_path):
    record = st.load_record(path := DATA / "thermal_v5.h5")
    own = [(record["beta"] / 2, -0.1), (record["beta"], record["energy"]), (9, -2)]
    text = "beta,energy\n" + "".join(f"{beta},{energy}\n" for beta, energy in own)
    (table := tmp_path / "t.csv").write_text(text)
    symtn(f"thermal tfim -p h=0 -D 2 --chi 4 --beta 0.3 --init {path} --table t.csv")
    with open(table, newline="") as file:
        rows = [(float(row["beta"]), float(row["energy"])) for row in csv.DictReader(file)]
    assert rows.pop(2)[0] == 0.3 and rows == own


def test_going_on_refuses_another_runs_table_and_always_writes_its_own(symtn, tmp_path):
    line = "thermal tfim -D 2 --chi 2 --step 0.1 --beta 0.05"
    symtn(f"{line} -p h=1 --table other.csv")
    symtn(f"{line},0.1 -p h=0 -o s.h5")
    before = (tmp_path / "other.csv").read_text()
    *_, error = symtn(f"{line},0.2 -p h=0 --init s.h5 --table other.csv")
    assert "own run" in error and (tmp_path / "other.csv").read_text() == before
    symtn(f"{line} -p h=0 --init s.h5 -o new.h5 --table new.csv")
    assert st.load_record(tmp_path / "new.h5")["beta"] == 0.1
    assert len((tmp_path / "new.csv").read_text().splitlines()) == 3


def test_the_operators_of_fermions_have_names(symtn, tmp_path):
    leg, bond = (st.Leg(st.Fermionic(st.Z2), own) for own in ([0, 1, 1, 0], [0]))
    st.save("up.h5", st.PEPS(st.Tensor([leg, bond, bond, bond.dual, bond.dual], [1, 0], 1)))
    found = result_of(symtn, "measure up.h5 --chi 1 --correlator sz --distance 1")
    assert found["correlators"][0]["<sz sz> x"] == pytest.approx(1 / 4)
    line = f"measure {DATA / 'state_v5.h5'} --chi 6 --correlator cdag,c --correlator n --distance 1"
    (row,) = (found := result_of(symtn, line))["correlators"]
    assert 6 * row["<n n> y"] - 4 * row["<cdag c> y"] == pytest.approx(found["energy"], abs=2e-3)

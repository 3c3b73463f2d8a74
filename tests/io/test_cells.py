import json

import numpy as np
import pytest
from support import DATA, assert_close, cell_state, noisy_neel

import symtn as st
from symtn.algorithms import measure


def arrays(state):
    return np.array([tensor.to_dense() for tensor in state.tensors])


@pytest.mark.parametrize("suffix", [".h5", ".json", ".npz"])
@pytest.mark.parametrize("cell", ["1x1", "2x1", "checkerboard", "ABC/BCA/CAB"])
@pytest.mark.parametrize("group", [st.Trivial, st.U1, st.Z2, st.U1 * st.Z(3)], ids=str)
def test_round_trip(tmp_path, suffix, cell, group):
    st.save(tmp_path / "first.h5", state := cell_state(cell, 3, complex, group))
    report = st.convert(tmp_path / "first.h5", path := tmp_path / f"state{suffix}")
    back = st.load(path)
    assert back.cell == state.cell and np.array_equal(arrays(back), arrays(state))
    lost = suffix == ".json" and len(group.orders) > 1
    assert (report["omitted"], back.symmetry) == (
        (["charges"], "none") if lost else ([], state.symmetry)
    )


def test_an_npy_file_holds_one_tensor(tmp_path):
    with pytest.raises(st.InputError, match="cannot hold the cell 2x1"):
        st.save(tmp_path / "state.npy", cell_state("2x1"))
    assert not list(tmp_path.iterdir())


SQUARE = [(0, 0), (1, 0), (0, 1), (1, 1)]


def written(tmp_path, places, width, height, **more):
    """Product states whose first amplitude is their number."""
    sites = [
        {"siteId": f"S{i}", "dims": [2, 1, 1, 1, 1], "entries": [f"0 0 0 0 0 {i}", "1 0 0 0 0 1"]}
        for i in range(len(places))
    ]
    places = [{"siteId": f"S{i}", "x": x, "y": y} for i, (x, y) in enumerate(places)]
    content = {"lX": width, "lY": height, "map": places, "sites": sites[::-1], **more}
    (path := tmp_path / "state.json").write_text(json.dumps(content))
    return path


@pytest.mark.parametrize(
    ("places", "size", "more", "cell", "rows"),
    [
        ([(0, 0), (1, 0)], (2, 2), {}, None, [[0, 1], [1, 0]]),
        ([(1, 0), (0, 0)], (2, 1), {}, "2x1", [[1, 0], [1, 0]]),
        ([(0, 0), (0, 1)], (1, 2), {}, "checkerboard", [[0, 1], [1, 0]]),
        ([(0, 0), (0, 1), (1, 0), (1, 1)], (2, 2), {"linkWeights": []}, None, [[0, 2], [1, 3]]),
        ([(0, 0), (1, 0), (2, 0)], (3, 3), {}, "ABC/CAB/BCA", [[0, 1, 2], [2, 0, 1]]),
        ([(0, 0), (2, 0)], (3, 1), {"pattern": [["S0", "S0", "S1"]]}, None, [[0, 0, 1, 0]]),
        ([(0, 0), (1, 0)], (2, 1), {"pattern": [["S0", "S1"]]}, "checkerboard", [[0, 1], [1, 0]]),
        (SQUARE, (2, 2), {"pattern": [["S0", "S1"], ["S2", "S3"]]}, None, [[0, 1], [2, 3], [0, 1]]),
        (SQUARE, (2, 2), {}, "AB/CD/BA/DC", [[0, 1], [2, 3], [1, 0]]),
    ],
)
def test_the_tilings_of_peps_torch(tmp_path, places, size, more, cell, rows):
    state = st.load(written(tmp_path, places, *size, **more), cell)
    for (y, x), number in np.ndenumerate(rows):
        assert state.tensors[state.cell.site(x, y)].data[0] == number


@pytest.mark.parametrize(
    ("places", "size", "more", "cause"),
    [
        ([(0, 0), (1, 0)], (2, 1), {}, "cell='2x1'` or `cell='checkerboard'"),
        ([(0, 0), (1, 0)], (2, 1), {"pattern": [["S0", "S1"]]}, "stripes or a checkerboard"),
        ([(0, 0), (1, 0), (2, 0)], (3, 1), {}, "does not say how they repeat"),
        ([(0, 0)], (1, 1), {"q": [0.5]}, "two numbers as its 'q'"),
        ([(0, 0), (1, 0)], (2, 1), {"pattern": [["S0", "S7"]]}, "no tensor for it"),
    ],
)
def test_what_a_file_leaves_open_is_not_guessed(tmp_path, places, size, more, cause):
    with pytest.raises(st.InputError, match=cause):
        st.load(written(tmp_path, places, *size, **more))


def test_a_u1_state_has_the_keys_of_the_u1_reader(tmp_path):
    st.save(path := tmp_path / "state.json", state := noisy_neel(3, 0.5, 0))
    content = json.loads(path.read_text())
    assert (content["abelian_charges"], content["total_abelian_charge"]) == ([1, -1, 0, 2, 0], 1)
    assert content["elem_tensors"][0]["entries"] == content["sites"][0]["entries"]
    assert_close(st.load(path).tensor.data, state.tensor.data, 0)


def test_format_version_3_opens_with_its_environment():
    record = st.load_record(path := DATA / "state_v3.h5")
    result = measure(path, record["chi"])
    assert (result.model, result.cell, result.symmetry) == ("xxz", "checkerboard", "u1")
    for key in "energy", "magnetization", "sz[B]", "xi":
        assert result[key] == pytest.approx(record[key], abs=1e-8)


def test_own_stripes_need_no_cell_and_blocks_have_no_order_of_legs(tmp_path):
    spin, bond = st.Leg(st.U1, [1, -1]), st.Leg(st.U1, [0, 0, 2])
    legs = [spin, bond, bond, bond.dual, bond.dual]
    state = st.PEPS([st.Tensor.random(legs, q, seed=0) for q in (1, -1)], "2x1")
    st.save(path := tmp_path / "state.json", state)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"aux_ind_seq": [3, 2, 1, 0]}))
    assert st.load(path).cell == state.cell
    assert_close(st.load(path).tensors[1].to_dense(), state.tensors[1].to_dense(), 0)


def test_format_version_4_opens_with_its_lattice_and_its_spiral():
    record = st.load_record(path := DATA / "state_v4.h5")
    result = measure(path, record["chi"])
    assert result.state.lattice == st.models.Lattice.honeycomb()
    for key in "energy", "qx", "qy", "magnetization[A:1]", "xi":
        assert result[key] == pytest.approx(record[key], abs=1e-8)

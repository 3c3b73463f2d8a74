import itertools
import pickle

import numpy as np
import pytest
from support import SS, assert_close

import symtn as st
from symtn.algorithms import optimize
from symtn.models import ClassicalModel, Hamiltonian, Ising3D, build, spin_operators

SX, SY, SZ = spin_operators()
ZZ = np.kron(SZ, SZ)


@pytest.mark.parametrize("spin", [0.5, 1, 1.5])
def test_spin_algebra(spin):
    x, y, z = spin_operators(spin)
    assert_close(x @ y - y @ x, 1j * z)
    assert_close(x @ x + y @ y + z @ z, spin * (spin + 1) * np.eye(len(z)))


def test_the_ising_pepo_against_the_sum_over_spins():
    model = Ising3D(beta=0.3, jx=1, jy=0.7, jz=-0.4)
    spins = np.array(list(itertools.product([1, -1], repeat=12))).reshape(-1, 2, 3, 2)
    bonds = sum(
        j * (spins * np.roll(spins, 1, axis)).sum(axis=(1, 2, 3))
        for j, axis in [(0.7, 1), (1, 2), (-0.4, 3)]
    )
    layer = st.finite_patch(model.transfer.pepo, 2, 3, periodic=True)().to_dense()
    matrix = layer.transpose(*range(0, 12, 2), *range(1, 12, 2)).reshape(64, 64)
    log_z = np.log(np.trace(matrix @ matrix)) + 12 * model.transfer.log_scale
    assert_close(log_z, np.log(np.exp(0.3 * bonds).sum()))


def lopsided():
    T = Ising3D(beta=0.3).transfer.pepo.tensor.to_dense()
    T[:, :, 0, :, 1] *= 2
    return T


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Ising3D(temperature=0), "greater than zero"),
        (lambda: Ising3D(beta=-1), "greater than zero"),
        (lambda: Ising3D(temperature=4, beta=0.25), "not both"),
        (lambda: Ising3D(), "either temperature or beta"),
        (lambda: ClassicalModel(lopsided().transpose(2, 4, 0, 3, 1, 5)), "not Hermitian"),
        (lambda: ClassicalModel.from_weights([[2, 1], [0, 2]]), "symmetric"),
        (lambda: Hamiltonian(ZZ, onsite=np.eye(2, k=1)), "not Hermitian"),
        (lambda: Hamiltonian(np.eye(3)), "shape"),
        (lambda: Hamiltonian(ZZ, observables={"xi": SZ}), "already has a meaning"),
        (lambda: build("heisenburg"), "did you mean 'heisenberg'"),
        (lambda: build("heisenberg", J2=1), "did you mean 'j2'"),
        (lambda: build("heisenberg", j2="0,5"), "finite number"),
        (lambda: build("tfim"), "needs a value for its parameter h"),
        (lambda: build("missing.py:model"), "does not exist"),
    ],
)
def test_bad_models_are_refused(make, cause):
    with pytest.raises(st.InputError, match=cause):
        make()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ClassicalModel(lopsided()), "lacks the mirror"),
        (lambda: Hamiltonian(np.kron(SZ, SX)), "swapped"),
        (lambda: Hamiltonian(SS - 0.3 * ZZ, onsite=SY + SZ), "complex"),
        (lambda: Hamiltonian(ZZ, onsite=SZ, rotation=2 * SX), "differs from site to site"),
        (lambda: build("triangular"), "differ between the two directions"),
        (lambda: build("bose_hubbard", t=0.1, filling=1), "has a filling"),
    ],
)
def test_the_c4v_ansatz_refuses_what_it_cannot_describe(make, cause):
    with pytest.raises(st.InputError, match=cause):
        optimize(make(), 2, 8, ansatz="c4v")


def test_models_from_a_file(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(
        "from symtn.models import Heisenberg\n"
        "class Frustrated(Heisenberg):\n"
        "    def __init__(self, ratio=0.25): super().__init__(j2=ratio)\n"
        "fixed = Frustrated()\n"
        "def broken(): return 1 / 0\n"
    )
    model = pickle.loads(pickle.dumps(build(f"{path}:Frustrated", ratio=0.5)))
    assert (model.name, model.parameters["ratio"]) == (f"{path}:Frustrated", 0.5)
    assert optimize(model, 1, 1).energy == pytest.approx(-0.25)
    assert build(f"{path}:fixed").parameters["j2"] == 0.25
    with pytest.raises(st.InputError, match="ZeroDivisionError"):
        build(f"{path}:broken")

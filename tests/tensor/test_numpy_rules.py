"""Inside `value_and_grad`, NumPy agrees with itself and with finite differences, or raises."""

import copy
import warnings

import numpy as np
import pytest
import tensornetwork as tn
from numpy.testing.overrides import get_overridable_numpy_array_functions
from support import assert_close

import symtn as st
from symtn.tensor.traced import RULES

RANDOM = np.random.default_rng(0)
# In every quadrant, inside and outside the unit circle, and away from the jumps at integers.
REAL = np.array([[0.3, -0.6, 1.7], [-2.2, 1.2, -1.4], [0.8, 2.6, -0.15]])
COMPLEX = REAL + 1j * np.array([[0.4, 0.7, -1.3], [1.6, 0.2, -0.35], [-0.45, 1.9, -0.8]])
CONSTANT = np.array([[1.1, -0.7, 0.4], [0.9, 2.3, -1.6], [-0.2, 0.65, 1.8]])
CONSTANT.flags.writeable = False
UFUNCS = {f for f in vars(np).values() if isinstance(f, np.ufunc)}
# These give memory that was never written.
UNDEFINED = {np.empty_like}


def probed(result):
    """A real number that depends on the real and imaginary part of every entry."""
    if isinstance(result, tuple | list):
        return sum((k + 1) * probed(part) for k, part in enumerate(result))
    phases = np.exp(1j * np.arange(1, 1 + np.size(result))).reshape(np.shape(result))
    return np.sum(result * phases).real


def is_admitted(function, x, h=1e-6):
    """Check it. The answer is None where plain NumPy has no finite result to compare with."""
    steps = RANDOM.normal(size=(*x.shape, 2)) @ ([1, 1j] if x.dtype.kind == "c" else [1, 0])
    with warnings.catch_warnings(action="ignore"):
        try:
            down, exact, up = (probed(function(x + t * steps)) for t in (-h, 0, h))
            if not abs(up + down - 2 * exact) < h * 1e-2 * max(1, abs(exact)):
                return None
        except Exception:
            return None
        try:
            both = st.value_and_grad(lambda a: probed(function(a.to_dense())))
            value, gradient = both(st.Tensor.from_dense(x))
        except (st.InputError, TypeError):
            return False
    slope = np.vdot(gradient.to_dense(), steps).real
    assert (value, slope) == pytest.approx((exact, (up - down) / (2 * h)), rel=1e-6, abs=1e-7)
    return True


def outcomes(calls, inputs):
    found = set()
    for name, call in calls:
        for x in inputs:
            try:
                found.add((name, is_admitted(call, x)))
            except Exception as error:
                raise AssertionError(f"{name}, line {call.__code__.co_firstlineno}: {x}") from error
    return found


def calls_of(f):
    return [
        lambda x: f(x),
        lambda x: f(x[0]),
        lambda x: f(x, x.T[::-1] * 0.9),
        lambda x: f(x[0], x[1]),
        lambda x: f(CONSTANT, x[1]),
        lambda x: f(x, CONSTANT + 0.5j),
        lambda x: f(x, 1),
        lambda x: f(x, -1),
        lambda x: f(x, 0, 1),
        lambda x: f(x, (1, 0)),
        lambda x: f(x, axis=0),
        lambda x: f([x[0], x[1, ::-1], CONSTANT[0]]),
    ]


def test_every_ufunc():
    calls = [(f, call) for f in UFUNCS for call in calls_of(f)[2 * f.nin - 2 : 6 * f.nin - 4]]
    found = outcomes(calls, [REAL, COMPLEX, abs(REAL) / 3, 1 + abs(REAL)])
    assert {f for f, admitted in found if admitted} == UFUNCS & RULES.keys()


@pytest.mark.parametrize(
    "everything", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["admitted", "all"]
)
def test_every_function(everything, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    functions = get_overridable_numpy_array_functions() if everything else RULES.keys() - UFUNCS
    # NumPy's readers and writers take a number for a file descriptor.
    named = (f for f in functions if not f.__name__.startswith(("save", "load", "from", "genfrom")))
    calls = [(f, call) for f in named if f not in UNDEFINED for call in calls_of(f)]
    found = outcomes(calls, [REAL, COMPLEX])
    assert {np.linalg.norm, np.outer, np.stack} <= {f for f, admitted in found if admitted}


def test_every_method():
    names = [name for name in dir(np.ndarray) if not name.startswith(("_", "dump", "tofile"))]
    calls = [(name, lambda x, name=name: getattr(x, name)) for name in ("T", "mT", "real", "imag")]
    for name in names:
        own = calls_of(lambda x, *more, name=name, **named: getattr(x, name)(*more, **named))
        calls += [(name, call) for call in own]
    assert ("sum", True) in outcomes(calls, [REAL, COMPLEX])


def changed_afterwards(x):
    weights, index, total = np.ones(3), [0, 1], 0
    for k in range(2):
        weights[k], index[k] = 5, 2
        total += (weights * x[0]).sum() + x[1][index].sum() ** 2
    return total


ADMITTED = [
    lambda x: np.sign(x[0, 1]) + np.arccosh(-x.sum() + 0j) + np.angle(x[1, 0]),
    lambda x: np.linalg.norm(x, "fro") + np.linalg.norm(x, 3, axis=1) + np.linalg.norm(x, axis=0),
    lambda x: np.einsum("ii,jk,k->ij", x, x, CONSTANT[0] * 1j),
    lambda x: np.einsum("...i,...i", x[:1], x, optimize=True),
    lambda x: np.einsum(x, [0, 1], x[0, 0], [], [1]),
    lambda x: np.tensordot(x[:, None] * x[..., None], x, ([2, 0], [0, 1])),
    lambda x: np.dot(x, np.stack([x, x * x], axis=-1)[:, :, :1].transpose(1, 0, -1)),
    lambda x: np.kron(np.stack([x[:2], x[1:]]), x[0]),
    lambda x: np.where(x.real > 0, x[0], 1j) + np.clip(x.real, x[0].real - 0.1, 2),
    lambda x: x.reshape(1, 9, order="F").repeat([2], axis=-2).cumsum(-1),
    lambda x: np.prod(x - x[0, 0]) + np.prod(x[0] - REAL[0], axis=0),
    lambda x: x[[True, False, True]][:, [0, 0, 2]] + x[x.real > 2].sum(),
    lambda x: x.astype(complex).var(1, ddof=1, keepdims=True) + x.max((0, 1)),
    lambda x: np.diag(x[:2]) + np.diagonal(x, 1) + np.tile(x, 2)[0, 2:4],
    lambda x: np.take_along_axis(x, np.argsort(abs(x)), 1) + np.roll(x, (1, 2), (0, 1)),
    lambda x: x ** [1, 2, 3] + 2**x + [1, 2, 3] @ x + x @ [1j, 0, 1] + (+x) + x**0,
    lambda x: copy.deepcopy(x) * x.copy() * x[:1, :1].item(),
    lambda x: (
        (st.Tensor.from_dense(x.T).like(x.ravel()[::-1].real).T @ st.Tensor.from_dense(x)).data
    ),
    lambda x: (1e170 * x) / (1e170 * x[0]),
    changed_afterwards,
]


@pytest.mark.parametrize("x", [REAL, COMPLEX], ids=["real", "complex"])
@pytest.mark.parametrize("function", ADMITTED)
def test_arguments_that_take_more_care(function, x):
    assert is_admitted(function, x)


def through_a_view(x):
    row = x[0]
    row *= 2
    return x


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.array([x[0, 0], x[1, 1]]).imag,
        lambda x: np.linalg.norm([x[0, 0], x[1, 1]]),
        lambda x: np.sum(x, where=CONSTANT > 0),
        lambda x: np.add.reduce(x),
        lambda x: x.astype(np.complex64).astype(complex) * 0,
        lambda x: np.where(x.real > 0, np.sqrt(x.real), 0),
        through_a_view,
    ],
)
def test_what_has_no_rule_is_refused(function):
    assert is_admitted(function, COMPLEX) is False


def test_numpy_takes_the_singular_values_of_the_backend():
    backend = tn.backends.backend_factory.get_backend("symtn")
    both = st.value_and_grad(lambda a: np.mean(backend.svd(a, 1)[1]))
    u, s, vh = np.linalg.svd(COMPLEX)
    value, gradient = both(st.Tensor.from_dense(COMPLEX))
    assert_close([value, *gradient.data], [s.mean(), *(u @ vh).ravel() / 3])


def test_a_complex_function_of_degenerate_eigenvalues():
    """The derivative of exp(iH) at H = 1 is i·exp(i) in every direction."""
    backend, weights = tn.backends.backend_factory.get_backend("symtn"), COMPLEX + COMPLEX.T

    def function(a):
        values, U = backend.eigh((a + a.T) / 2)
        return (U @ backend.diagflat(np.exp(1j * values)) @ U.T).inner(tensor).real

    tensor = st.Tensor.from_dense(weights)
    _, gradient = st.value_and_grad(function)(st.Tensor.from_dense(np.eye(3)))
    assert_close(gradient.to_dense(), (np.conj(1j * np.exp(1j)) * weights).real)

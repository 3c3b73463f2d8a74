"""The conserved charges of a thermal state exp(−βH + α·Q), and the α that give it a filling."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from symtn.errors import InputError
from symtn.lattice.cell import DOWN, LEFT, RIGHT, UP
from symtn.models.charges import Filling
from symtn.models.model import Model, couplings_of
from symtn.models.sites import Boson, Kind, Spin
from symtn.network.network import Network
from symtn.symmetry.groups import U1
from symtn.symmetry.legs import Leg
from symtn.tensor.grading import closing
from symtn.tensor.operations import fuse_legs

from ..environments.environment import Environment
from ..environments.surroundings import own_mean
from ..evolution.neighbourhood import gram
from ..evolution.trotter import Evolving

# One site among its four neighbours.
STAR = Network(
    ket="s a u l d r", bra="S a U L D R", up="u U", left="l L", down="d D", right="r R", out="s S"
)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A row of `values` has one charge of each state of a tensor. A filling fixes some `means`."""

    names: list[str]
    values: np.ndarray
    means: dict[int, float]

    @classmethod
    def of(cls, model: Model) -> Ensemble:
        couplings, d = couplings_of(model), model.dimension
        kinds, known = couplings.kinds or _likely_kind(model), {}
        tables = [kind._charges() for kind in kinds]
        for name, unit in {name: unit for own in tables for name, (_, unit) in own.items()}.items():
            each = (own.get(name, [[0] * kind.dimension])[0] for own, kind in zip(tables, kinds))
            whole = fuse_legs([Leg(U1, charges) for charges in each])
            if not couplings.breaking(whole):
                known[name] = np.divide(whole.charges, unit)
        values = np.reshape([*known.values()], (-1, d))
        return cls([*known], values, _means(model, values))

    def in_environment(self, found: Environment) -> np.ndarray:
        """The mean of each charge on one tensor."""
        corners, d = found.surroundings.corners, self.values.shape[1]
        charges = (np.diag(np.repeat(row, d)) for row in self.values)
        sites = range(len(corners.cell))
        return np.real([np.mean([own_mean(corners, Q, s) for s in sites]) for Q in charges])

    def correction(self, means: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Newton's change of α towards the filling, shortened to a change of at most 1."""
        fixed, change = [*self.means], np.zeros(len(self.names))
        misses = [*self.means.values()] - means[fixed]
        change[fixed] = np.linalg.lstsq(slopes[np.ix_(fixed, fixed)], misses)[0]
        return change / max(np.abs(change).max(initial=0), 1)

    def rough_correction(self, state: Evolving) -> np.ndarray:
        """From each site among its neighbours, without a boundary."""
        shares = np.zeros(self.values.shape[1])
        for s, T in enumerate(state.tensors):
            around = (
                gram(state.tensors[state.cell.neighbour(s, k)], k + 2)
                for k in (UP, LEFT, DOWN, RIGHT)
            )
            own = np.abs(STAR(T, closing(T, [1], -1), *around).to_dense().diagonal())
            shares += own / own.sum() / len(state.cell)
        means = self.values @ shares
        return self.correction(means, self.values * shares @ self.values.T - np.outer(means, means))

    def tilted(self, state: Evolving, change: np.ndarray) -> Evolving:
        return state.weighted(change @ self.values / 2)


def _likely_kind(model: Model) -> tuple[Kind, ...]:
    """For a model of matrices, whose charges may be those of a spin or of bosons."""
    if (known := model.charges) is None or model.dimension == 1:
        return ()
    kinds = Spin((model.dimension - 1) / 2), Boson(model.dimension - 1)
    return tuple(
        k for k in kinds if np.array_equal(next(iter(k._charges().values()))[0], known.physical)
    )


def _means(model: Model, values: np.ndarray) -> dict[int, float]:
    if (known := model.charges) is None or (totals := known.totals()) is None:
        return {}
    table, found = np.reshape(known.physical, (model.dimension, -1)).T, {}
    pattern = np.reshape(totals[1], (len(totals[1]), -1)).mean(axis=0)
    for column, mean in zip(
        table, known.filling.means if isinstance(known.filling, Filling) else pattern
    ):
        if mean is None:
            continue
        units = {
            (i, n)
            for i, row in enumerate(values)
            for n in (1, 2)
            if np.array_equal(n * row, column)
        }
        if not units or not column.min() < mean < column.max():
            raise InputError(
                "a thermal state needs a filling of N or Sz that is neither empty nor full"
            )
        row, unit = min(units)
        found[row] = float(mean) / unit
    return found

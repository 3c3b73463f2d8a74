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
from symtn.tensor import tape
from symtn.tensor.grading import closing
from symtn.tensor.operations import fuse_legs, on_leg
from symtn.tensor.tensor import Tensor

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

    def mean(self, row: int, found: Environment) -> float:
        """The mean of one charge on a tensor."""
        corners, d = found.norm.corners(found.contractions[0].chi), self.values.shape[1]
        charge, count = np.diag(np.repeat(self.values[row], d)), len(corners.cell)
        return tape.real(sum(own_mean(corners, charge, s) for s in range(count))) / count

    def tangents(self, state: Evolving) -> list[list[Tensor]]:
        """For each charge, the derivatives of the tensors by its α."""
        return [[on_leg(T, 0, np.diag(row / 2)) for T in state.tensors] for row in self.values]

    def correction(self, means: np.ndarray, slopes: np.ndarray, longest: float = 1.0) -> np.ndarray:
        """Newton's change of α towards the filling, shortened to at most `longest`.

        `means` are those of the charges that the filling fixes, and `slopes` their derivatives by
        the α of those charges.
        """
        fixed, change = [*self.means], np.zeros(len(self.names))
        change[fixed] = np.linalg.lstsq(slopes, [*self.means.values()] - means)[0]
        return change / max(np.abs(change).max(initial=0) / longest, 1)

    def rough_correction(self, state: Evolving) -> np.ndarray:
        """Estimate the correction from each site among its neighbours, without a boundary."""
        shares = np.zeros(self.values.shape[1])
        for s, T in enumerate(state.tensors):
            around = (
                gram(state.tensors[state.cell.neighbour(s, k)], k + 2)
                for k in (UP, LEFT, DOWN, RIGHT)
            )
            own = np.abs(STAR(T, closing(T, [1], -1), *around).to_dense().diagonal())
            shares += own / own.sum() / len(state.cell)
        means = (fixed := self.values[[*self.means]]) @ shares
        return self.correction(means, fixed * shares @ fixed.T - np.outer(means, means))

    def tilted(self, state: Evolving, change: np.ndarray) -> Evolving:
        return state.weighted(change @ self.values / 2)


def _likely_kind(model: Model) -> tuple[Kind, ...]:
    """Guess from its charges whether a model of matrices has spins or bosons."""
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

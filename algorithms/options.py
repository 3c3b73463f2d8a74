"""What a user chooses, with the defaults."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from symtn.errors import InputError, check_choice, check_integer, check_real
from symtn.lattice.cell import Cell, CellSpec
from symtn.symmetry.groups import Charge


def _check_not_negative(name: str, value: float) -> None:
    if check_real(name, value) < 0:
        raise InputError(f"{name} cannot be negative, as {value} is")


@dataclass(frozen=True)
class SharpCut:
    """The usual truncation of an environment, which keeps its χ leading states and drops the rest.

    Pass it as `cut=` to `optimize`. The cost jumps where a dropped state overtakes a kept one.

    Args:
        penalty: The weight μ of a term −μ ln⟨ψ|ψ⟩, for tensors of norm 1, that is added to the cost
            while it is minimised. It is in the units of the reported energy or `log_z`.

    Examples:
        >>> optimize(st.models.Ising3D(beta=0.3), D=2, chi=4, cut=SharpCut(penalty=1e-7)).penalty
        1e-07
    """

    penalty: float = 0.0
    name: ClassVar[str] = "sharp"

    def __post_init__(self) -> None:
        _check_not_negative("penalty", self.penalty)


@dataclass(frozen=True)
class SmoothCut:
    """A truncation that fades out the environment's states near the χ-th, so the cost has no jumps.

    Pass it as `cut=` to `optimize`. The environment then carries more than χ states.

    Args:
        penalty: The weight μ of a term −μ ln⟨ψ|ψ⟩, for tensors of norm 1, that is added to the cost
            while it is minimised. It is in the units of the reported energy or `log_z`. The default
            is proportional to a power of D²/χ.

    Examples:
        >>> optimize(st.models.Ising3D(beta=0.3), D=2, chi=4, cut=SmoothCut()).cut
        'smooth'
    """

    penalty: float | None = None
    name: ClassVar[str] = "smooth"

    def __post_init__(self) -> None:
        if self.penalty is not None:
            _check_not_negative("penalty", self.penalty)


SYMMETRIES = ("auto", "none", "u1")
ANSATZE = ("auto", "c4v", "general")
SpiralSpec = str | Sequence[float] | None
Cut = str | SharpCut | SmoothCut
CUTS: dict[str, SharpCut | SmoothCut | None] = {
    "auto": None,
    "sharp": SharpCut(),
    "smooth": SmoothCut(),
}


@dataclass(frozen=True)
class Options:
    """The choices of `optimize`, which documents them."""

    symmetry: str = "auto"
    charges: Sequence[Charge] | None = None
    noise: float | None = None
    seed: int = 0
    tol: float | None = None
    max_iter: int = 2000
    chi_triple: int | None = None
    boundary: str = "auto"
    patch: str | None = None
    cut: Cut = "auto"
    ansatz: str = "auto"
    cell: CellSpec | None = None
    starts: int | None = None
    spiral: SpiralSpec = "auto"

    def __post_init__(self) -> None:
        check_integer("seed", self.seed, 0)
        check_integer("max_iter", self.max_iter, 0)
        if self.tol is not None:
            check_real("tol", self.tol, positive=True)
        if self.noise is not None:
            _check_not_negative("noise", self.noise)
        if self.chi_triple is not None:
            check_integer("chi_triple", self.chi_triple)
        if self.starts is not None:
            check_integer("starts", self.starts)
        if not isinstance(self.cut, SharpCut | SmoothCut):
            check_choice("cut", self.cut, CUTS)
        check_choice("symmetry", self.symmetry, SYMMETRIES)
        check_choice("ansatz", self.ansatz, ANSATZE)
        if self.wave_vector is not None and self.ansatz == "c4v":
            raise InputError("the c4v ansatz cannot hold a spiral; use ansatz 'general'")
        if self.chosen_cell is not None and self.ansatz == "c4v":
            raise InputError("the c4v ansatz has one tensor and no cell; use ansatz 'general'")

    def as_json(self) -> dict[str, Any]:
        """The choices as stored work keeps them, to be compared with those of a later call."""
        cell = self.chosen_cell
        charges = None if self.charges is None else np.asarray(self.charges).tolist()
        plain = {"cut": str(self.cut), "cell": cell and str(cell), "charges": charges}
        # Work from before an option existed lacks it, so its default is None.
        wave_vector = None if self.wave_vector is None else self.wave_vector.tolist()
        plain["spiral"] = None if self.finds_spiral else wave_vector or "none"
        given = {k: v.item() if isinstance(v, np.generic) else v for k, v in asdict(self).items()}
        return given | plain

    @property
    def chosen_cell(self) -> Cell | None:
        return None if self.cell is None else Cell.of(self.cell)

    @property
    def wave_vector(self) -> np.ndarray | None:
        """The wave vector of a spiral, if one was given."""
        if self.spiral is None or isinstance(self.spiral, str):
            check_choice("spiral", self.spiral or "none", ("auto", "none"))
            return None
        if not hasattr(self.spiral, "__len__") or len(self.spiral) != 2:
            raise InputError(
                f'spiral is "auto", None or a wave vector (qx, qy), not {self.spiral!r}'
            )
        return np.array([check_real("a spiral's wave vector", q) for q in self.spiral])

    @property
    def finds_spiral(self) -> bool:
        return isinstance(self.spiral, str) and self.spiral == "auto"

    @property
    def wants_charges(self) -> bool:
        return self.symmetry == "u1" or self.charges is not None

    @property
    def leaves_ansatz_open(self) -> bool:
        return self.ansatz == "auto" and self.cell is None and self.wave_vector is None

    @property
    def allows_one_tensor(self) -> bool:
        """Whether one tensor may stand for the whole lattice."""
        return self.ansatz != "general" and self.cell is None and self.wave_vector is None

    @property
    def chosen_cut(self) -> SharpCut | SmoothCut | None:
        """The cut that was asked for, or None to leave the choice to the optimiser."""
        return CUTS[self.cut] if isinstance(self.cut, str) else self.cut

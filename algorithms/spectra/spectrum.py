"""The result of `excitations`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from symtn.errors import InputError, check_real
from symtn.models.arrays import checked_array

from ..flags import INTERRUPTED
from .levels import Levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FLAGS = {
    "stationary": "the state is not at a minimum of this Hamiltonian in this environment; "
    "optimise it further, or at a larger χ",
    "chi": "a level moves at a larger χ",
    "spurious": "there is a negative level without weight, which is left out; χ may be small, or "
    "the state a saddle among tensors with less symmetry",
    "unstable": "a level with weight is negative, so this is not the ground state",
    "unconverged": "the search for a level did not converge",
    "failed": "a wave vector has no levels, since a boundary did not converge",
    "empty": "the operators reach no level at any of these wave vectors; give others, such as "
    "those that add and remove a boson",
    INTERRUPTED: "some wave vectors have no levels yet; the same call with `output` goes on",
}


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """The lowest excitations of a ground state at some wave vectors, from `excitations`.

    Check `flags` before you use its numbers.

    Attributes:
        q: The wave vectors, as an array of pairs. A path keeps its labels.
        energies: For each wave vector, an array with its levels in rising order. It is shorter than
            `count` if the operators reach fewer levels.
        weights: For each wave vector, the weight Σ_O |⟨n|O(q)|0⟩|² of each level. At a Goldstone
            point it diverges, and its value there means nothing.
        operator_weights: A dict from the name of each operator to its own part of `weights`.
        shares: For each wave vector, the share of the state's static structure factor that the
            levels hold. The rest lies in a continuum above them.
        flags: A word for each kind of doubt. It is empty if all is well.
        point_flags: For each wave vector, the flags that concern it or the state as a whole.
        doubts: A sentence for each flag, with the first wave vector that has raised it.
        chi: The bond dimension of the environment, or of a chain's MPS.
        method: "response" or "projected".

    Examples:
        >>> neel = optimize(st.models.Heisenberg(), D=1, chi=1)
        >>> spectrum = excitations(neel, [(np.pi, 0)])
        >>> spectrum.energies[0].round(4).tolist(), spectrum.weights[0].round(4).tolist()
        ([2.0], [0.5])
    """

    q: np.ndarray
    energies: list[np.ndarray]
    weights: list[np.ndarray]
    operator_weights: dict[str, list[np.ndarray]]
    shares: np.ndarray
    flags: list[str]
    point_flags: list[list[str]]
    doubts: list[str]
    chi: int
    method: str

    @classmethod
    def of(
        cls,
        q: np.ndarray,
        found: Sequence[Levels | None],
        names: Sequence[str],
        doubts: dict[str, str],
        chi: int,
        method: str,
    ) -> Spectrum:
        """`doubts` are those about the state itself. A wave vector not yet reached has None."""
        missing = Levels(np.zeros(0), np.zeros((0, len(names))), doubts={INTERRUPTED: ""})
        each, doubts = [own or missing for own in found], dict(doubts)
        point_flags = [[*doubts | own.doubts] for own in each]
        for vector, own in zip(np.asarray(q), each):
            for flag, reason in own.doubts.items():
                where = ", ".join(f"{x:.4g}" for x in vector)
                doubts.setdefault(flag, reason and f"at q = ({where}), {reason}")
        if not any(len(own.energies) or own.doubts for own in each):
            doubts["empty"] = ""
        return cls(
            q,
            [own.energies for own in each],
            [own.weights.sum(axis=1) for own in each],
            {name: [own.weights[:, i] for own in each] for i, name in enumerate(names)},
            np.array([own.held / own.static if own.static else np.nan for own in each]),
            [*doubts],
            point_flags,
            [FLAGS[flag] + (reason and f": {reason}") for flag, reason in doubts.items()],
            chi,
            method,
        )

    def structure_factor(self, omega: ArrayLike, width: float = 0.05) -> np.ndarray:
        """Compute the dynamical structure factor S(q, ω) of the levels, without Bragg peaks.

        Args:
            omega: The energies at which it is wanted.
            width: The standard deviation of the Gaussian that takes the place of each level.

        Returns:
            An array of the shape (wave vectors, energies). Its integral over ω is the sum of the
                weights.

        Examples:
            >>> spectrum = excitations(optimize(st.models.Heisenberg(), D=1, chi=1), [(np.pi, 0)])
            >>> print(f"{spectrum.structure_factor(np.arange(0, 4, 0.01)).sum() * 0.01:.3f}")
            0.500
        """
        omega, width = (
            np.atleast_1d(checked_array("omega", omega)),
            check_real("width", width, positive=True),
        )
        if omega.ndim > 1 or np.iscomplexobj(omega):
            raise InputError(
                f"omega is a list of real energies, not an array of shape {omega.shape}"
            )
        lines = (np.exp(-(((omega - own[:, None]) / width) ** 2) / 2) for own in self.energies)
        return np.array([*map(np.matmul, self.weights, lines)]) / (width * np.sqrt(2 * np.pi))

    def plot(
        self, path: str | Path | None = None, ax: Axes | None = None, width: float | None = None
    ) -> Figure:
        """Plot the intensity S(q, ω) over the wave vectors, with the levels drawn on it.

        Args:
            path: A .png, .pdf or .svg file to save the figure to.
            ax: Matplotlib axes to draw on; by default a new figure is made.
            width: The width of each level; by default a fiftieth of the highest.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> model = st.models.Heisenberg()
            >>> path = model.lattice.path("G X M G", points=13)
            >>> figure = excitations(optimize(model, D=1, chi=1), path).plot()
            >>> [label.get_text() for label in figure.axes[0].get_xticklabels()]
            ['Γ', 'X', 'M', 'Γ']
        """
        from ..plots.spectra import plot_spectrum

        return plot_spectrum(self, path, ax, width)

    def rows(self) -> list[dict[str, Any]]:
        """List the levels as the rows of a table.

        Returns:
            A dict for each level, with the number of its `point`, that point's `label`, `qx` and
                `qy`, the number of the `level`, its `energy` and its `weight`, a `weight[name]` for
                each operator, and the point's `share` and `flags`, which are joined by "+".

        Examples:
            >>> spectrum = excitations(optimize(st.models.Heisenberg(), D=1, chi=1), [(np.pi, 0)])
            >>> [round(row["energy"], 4) for row in spectrum.rows()]
            [2.0]
        """
        labels = getattr(self.q, "labels", {})
        return [
            {
                "point": i,
                "label": labels.get(i, ""),
                **dict(zip(("qx", "qy", "qz"), self.q[i].tolist())),
                "level": n,
                "energy": float(energy),
                "weight": float(self.weights[i][n]),
                **{f"weight[{name}]": float(w[i][n]) for name, w in self.operator_weights.items()},
                "share": float(self.shares[i]),
                "flags": "+".join(self.point_flags[i]),
            }
            for i, energies in enumerate(self.energies)
            for n, energy in enumerate(energies)
        ]

    def __repr__(self) -> str:
        return f"<Spectrum at {len(self.q)} wave vectors with χ = {self.chi}, flags {self.flags}>"

"""What a picture of a result's order shows."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from symtn.figures import Target
from symtn.lattice.drawing import draw_order, repeated, shown_sites
from symtn.lattice.geometry import Site
from symtn.models.model import Model, couplings_of
from symtn.models.observables import by_site
from symtn.models.sums import Sum

from ..environments.environment import Environment
from ..environments.observables import tensor_mean


def plot_order(model: Model, environment: Environment, path: Target, ax: Axes | None) -> Figure:
    """The terms on two sites are the bonds; `magnetization` gives arrows, and `density` discs."""
    couplings, around = couplings_of(model), environment.surroundings
    lattice, basis = couplings.embedding.lattice, couplings.embedding.spaces(model.dimension)
    cell = around.corners.cell.refined(lattice.cell)
    sites = shown_sites(lattice, cell)
    steps = [place for place in cell.places if lattice.cell.site(*place) == 0]
    terms = [t.moved(step) for t in couplings.written if len(t.sites) == 2 for step in steps]

    @cache
    def energy(number: int) -> float:
        return around.value(Sum((terms[number].merged(basis),), 0.0)).real

    def on_sites(name: str, shape: tuple[int, ...]) -> dict[Site, Any]:
        arrays = by_site(model.observables.get(name))
        own = {s: arrays.get("", arrays.get(f":{s[2]}")) for s in sites}
        return {
            site: np.real(
                [tensor_mean(environment, O, site[:2]) for O in a.reshape(-1, *a.shape[-2:])]
            )
            for site, a in own.items()
            if a is not None and a.shape[:-2] == shape
        }

    sizes = dict(zip(sites, couplings.embedding.sizes(sites, model.dimension)))
    spins = {s: v / (sizes[s] - 1) * 2 for s, v in on_sites("magnetization", (3,)).items()}
    densities = {site: value[0] for site, value in on_sites("density", ()).items()}
    bonds = repeated([(t.sites[0], t.sites[1]) for t in terms], cell, sites)
    energies = {bond: energy(number) for bond, number in bonds.items()}
    return draw_order(lattice, sites, energies, spins, densities, path, ax)

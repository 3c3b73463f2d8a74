"""A picture of a network, with flows and charges."""

from __future__ import annotations

import io
from collections import Counter
from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from ..files import write_whole
from ..symmetry.groups import Trivial
from .network import Network


def draw(network: Network, path: str | Path | None = None) -> Figure:
    """Draw a network. Arrows point from flow +1 to flow -1.

    Args:
        network: A network to which all tensors have been bound with `Network.bind`.
        path: A picture file to save to.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> one = st.Tensor.identity(st.Leg(st.U1, [0, 1]))
        >>> figure = st.draw(st.Network(a="i j", b="j i").bind(one, one), "ring.png")
    """
    graph = network.graph()
    position = nx.kamada_kawai_layout(nx.Graph(graph))
    side = 4 + np.sqrt(len(graph))
    figure = Figure(figsize=(side, side), layout="constrained")
    axes = figure.subplots()
    text: dict = {"ha": "center", "va": "center", "parse_math": False}
    drawn: Counter[frozenset] = Counter()
    for tail, head, label, leg in graph.edges(keys=True, data="leg"):
        start, end = position[tail], position[head]
        if tail == head:
            start, end = start - (0.07, 0), end + np.array((0.07, 0))
        count = drawn[frozenset((tail, head))]
        drawn[frozenset((tail, head))] += 1
        bend = -2.0 - count if tail == head else 0.4 * ((count + 1) // 2) * (-1) ** count
        bend *= 1 if str(tail) <= str(head) else -1
        gap = 0 if tail == head else 17
        arrow = FancyArrowPatch(
            start,
            end,
            arrowstyle="-" if leg.group.self_dual else "-|>",
            connectionstyle=f"arc3,rad={bend}",
            mutation_scale=16,
            shrinkA=gap,
            shrinkB=gap,
            color="0.3",
        )
        axes.add_patch(arrow)
        step = end - start
        middle = (start + end + bend * np.array([step[1], -step[0]])) / 2
        sizes = leg.dim if leg.group == Trivial else dict(leg.sectors)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(middle[0], middle[1], f"{label}\n{sizes}", fontsize=7, bbox=box, **text)
    for name, tensor in graph.nodes(data="tensor"):
        if tensor is not None:
            charge = "" if tensor.charge == tensor.group.zero else f"\nq={tensor.charge}"
            box = {"boxstyle": "round,pad=0.5", "facecolor": "#cfe2f3", "edgecolor": "0.3"}
            axes.text(position[name][0], position[name][1], name + charge, bbox=box, **text)
    axes.set(xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), aspect="equal")
    axes.set_axis_off()
    if path is not None:
        figure.savefig(buffer := io.BytesIO(), format=Path(path).suffix[1:] or None)
        write_whole(Path(path), buffer.getvalue())
    return figure

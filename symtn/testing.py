"""Hypothesis strategies, for testing code that is built on symtn. Needs the `test` extra.

They favour the cases that break block-sparse code: legs of size 1, charges in any order, sectors
without a partner, total charges, and tensors with no allowed block.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from hypothesis import strategies as some

from .network.network import Network
from .symmetry.groups import U1, Z2, Charge, Fermionic, Group, Trivial, Z
from .symmetry.legs import Leg
from .tensor.tensor import Tensor

__all__ = ["charges", "groups", "legs", "networks", "tensors"]


def groups(fermionic: bool = False) -> some.SearchStrategy[Group]:
    """Make a Hypothesis strategy that draws a symmetry group.

    Args:
        fermionic: Whether the groups are fermionic. Given such a group, the other strategies draw
            graded tensors.

    Returns:
        A strategy for the trivial group, U(1), cyclic groups and products.

    Examples:
        >>> strategy = testing.groups()
    """
    known = [U1, Trivial, Z2, Z(3), Z(4), U1 * U1, U1 * Z2, Z2 * Z(3)]
    graded = [Fermionic(group) for group in known if group.orders[0] % 2 == 0]
    return some.sampled_from(graded if fermionic else known)


def charges(group: Group) -> some.SearchStrategy[Charge]:
    """Make a Hypothesis strategy that draws a small charge.

    Args:
        group: The group of the charge.

    Returns:
        A strategy for charges, with -1, 0 or 1 for a factor U(1), and any value for a factor Zn.

    Examples:
        >>> strategy = testing.charges(st.U1 * st.Z2)
    """
    parts = [some.integers(0, n - 1) if n else some.integers(-1, 1) for n in group.orders]
    return parts[0] if len(parts) == 1 else some.tuples(*parts)


@some.composite
def legs(draw: some.DrawFn, group: Group | None = None, max_dim: int = 4) -> Leg:
    """Make a Hypothesis strategy that draws a leg of either flow.

    Args:
        group: The group of the leg; by default it is drawn too.
        max_dim: The largest number of states on the leg.

    Returns:
        A strategy for legs.

    Examples:
        >>> strategy = testing.legs(st.U1, max_dim=6)
    """
    group = group or draw(groups())
    # Left to itself, Hypothesis prefers short lists, whose blocks are single numbers.
    dim = draw(some.sampled_from([max_dim, *range(max_dim, 0, -1)]))
    listed = draw(some.lists(charges(group), min_size=dim, max_size=dim))
    return Leg(group, listed, draw(some.sampled_from([1, -1])))


@some.composite
def tensors(
    draw: some.DrawFn,
    group: Group | None = None,
    *,
    with_legs: Sequence[Leg] | None = None,
    min_rank: int = 0,
    max_rank: int = 6,
    dtype: Any = None,
) -> Tensor:
    """Make a Hypothesis strategy that draws a tensor with random entries.

    Args:
        group: The group of the tensor; by default it is drawn too.
        with_legs: The legs of the tensor, if they are not to be drawn.
        min_rank: The smallest number of legs.
        max_rank: The largest number of legs.
        dtype: float or complex; by default either.

    Returns:
        A strategy for tensors.

    Examples:
        >>> strategy = testing.tensors(st.U1, min_rank=2, max_rank=2)
    """
    group = with_legs[0].group if with_legs else group or draw(groups())
    if with_legs is None:
        rank = draw(some.integers(min_rank, max_rank))
        with_legs = [draw(legs(group, 4 if rank < 5 else 3)) for _ in range(rank)]
    total = group.zero
    for leg in with_legs:
        total = group.add(total, draw(some.sampled_from(leg.charges)), leg.flow)
    if draw(some.integers(0, 9)) == 9:  # a charge that may allow no block
        total = draw(charges(group))
    dtype = dtype or draw(some.sampled_from([float, complex]))
    return Tensor.random(with_legs, total, dtype, group, seed=draw(some.integers(0, 2**32 - 1)))


@some.composite
def networks(
    draw: some.DrawFn, group: Group | None = None, max_nodes: int = 4, max_edges: int = 6
) -> Network:
    """Make a Hypothesis strategy that draws a network with its tensors bound.

    The networks can have traces, parallel edges, open edges and disconnected parts. Fermionic
    tensors in them have even parity, so that their order does not matter.

    Args:
        group: The group of the tensors; by default it is drawn too.
        max_nodes: The largest number of nodes.
        max_edges: The largest number of edges.

    Returns:
        A strategy for networks.

    Examples:
        >>> strategy = testing.networks(st.Z2, max_nodes=3)
    """
    group = group or draw(groups())
    count = draw(some.integers(1, max_nodes))
    ends: list[list[tuple[str, Leg]]] = [[] for _ in range(count)]
    out = []
    # One state on each edge decides the nodes' charges, so that most networks are not zero.
    totals = [group.zero] * count
    for index in range(draw(some.integers(0, max_edges))):
        label, leg = f"e{index}", draw(legs(group, 3))
        charge = draw(some.sampled_from(leg.charges))
        is_open = draw(some.integers(0, 3)) == 3
        out += [label] if is_open else []
        for end in [leg] if is_open else [leg, leg.dual]:
            node = draw(some.integers(0, count - 1))
            ends[node].append((label, end))
            totals[node] = group.add(totals[node], charge, end.flow)
    diagram, bound = {}, []
    for node, total in enumerate(totals):
        if group.fermionic and group.parity(total):
            out.append(f"odd{node}")
            ends[node].append((out[-1], Leg(group, [total], -1)))
            total = group.zero
        shuffled = draw(some.permutations(ends[node]))
        diagram[f"n{node}"] = [label for label, _ in shuffled]
        tensor = draw(tensors(group, with_legs=[leg for _, leg in shuffled]))
        if draw(some.integers(0, 9)) < 9 or group.fermionic:
            seed = draw(some.integers(0, 2**32 - 1))
            tensor = Tensor.random(tensor.legs, total, tensor.dtype, group, seed=seed)
        bound.append(tensor)
    return Network(draw(some.permutations(out)), **diagram).bind(*bound)

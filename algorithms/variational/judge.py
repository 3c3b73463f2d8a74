"""Judging the candidates of one heat: which is best, and which need not go on."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence

from ..environments.purity import is_product
from .candidates import TRIAL_D, Candidate
from .check import SAFETY

logger = logging.getLogger("symtn")

# Candidates are judged after each round of steps, from the second on, by what they can reach in so
# many steps. One that may be crossing a saddle is given more.
ROUND, STEPS, PATIENT_STEPS = 5, 40, 100
# Costs within this many units tie. A saddle lies at most that much above the leader.
TIE, SADDLE = 1e-5, 1e-2


def standings(candidates: Sequence[Candidate]) -> dict[Candidate, float]:
    """The costs of those that have begun, in one unit, with a tie going to the lower rank.

    Each is corrected by the truncation's error, at the rate that its last check measured. That rate
    can have grown since, so all are also charged at the highest one that a guard stands for.
    """
    begun = [candidate for candidate in candidates if candidate.descent is not None]
    guard, unit = max(c.guard_in_effect for c in begun), begun[0].problem.cost.unit

    def standing(candidate: Candidate) -> float:
        point, check = candidate.running.point, candidate.running.check
        rate = (check.coefficient if check else 0) + guard / SAFETY
        error = rate and rate * point.dropped
        return point.cost / unit + error + TIE * candidate.form.rank

    return {candidate: standing(candidate) for candidate in begun}


def best(candidates: Sequence[Candidate]) -> Candidate:
    costs = standings(candidates)
    return min(costs, key=costs.__getitem__)


def winner_of(heat: Sequence[Candidate]) -> Candidate:
    """The best that is allowed. C4v that beats the expected order need only come near clusters.

    At one D a cell is always a little lower than C4v, which is why C4v is taken without any race
    where it is not in doubt.
    """
    allowed = [candidate for candidate in heat if candidate.form.is_allowed]
    orders, costs = [c for c in allowed if not c.form.is_clusters], standings(allowed)
    lowest, order = best(allowed), best(orders or allowed)
    return order if order.form.cell is None and costs[order] < costs[lowest] + SADDLE else lowest


def still_needed(heat: Sequence[Candidate]) -> list[Candidate]:
    """The candidates that are still in, and the best of each kind, which may yet be needed."""
    costs = standings(heat)
    falling = sorted(heat, key=costs.__getitem__, reverse=True)
    by_kind = {(c.form.rank, c.form.is_clusters): c for c in falling}
    return [c for c in heat if not c.is_out or c in by_kind.values()]


def thin_out(heat: Sequence[Candidate], steps: int) -> None:
    """Mark as out those that would not overtake the leader in time, at their present pace."""
    costs, leader = standings(heat), best(heat)
    rounds, unit = max(STEPS - steps, 0) / ROUND, leader.problem.cost.unit
    paces = {
        candidate: (candidate.judged_cost - candidate.running.point.cost) / unit
        for candidate in heat
    }
    spared = [leader, *(_near_a_saddle(costs, leader) if steps < PATIENT_STEPS else ())]
    spared += _proven_lower(costs, leader)
    for candidate in heat:
        if steps > ROUND and candidate not in spared:
            gain = rounds * (paces[candidate] - paces[leader])
            candidate.is_out = costs[candidate] - gain > costs[leader] - TIE
        candidate.judged_cost = candidate.running.point.cost
        logger.info(
            "%s has the cost %.8g%s", candidate, candidate.judged_cost, ": out" * candidate.is_out
        )


def _proven_lower(costs: dict[Candidate, float], leader: Candidate) -> list[Candidate]:
    """The candidates whose last check was lower than the leader's, and than where that now stands.

    Between checks a standing is only an estimate, which must not end a state that is known.
    """
    checked = {
        candidate: check.value / leader.problem.cost.unit + TIE * candidate.form.rank
        for candidate in costs
        if (check := candidate.running.check)
    }
    bar = min(checked.get(leader, -math.inf), costs[leader]) - TIE
    return [candidate for candidate, value in checked.items() if value < bar]


def _near_a_saddle(costs: dict[Candidate, float], leader: Candidate) -> list[Candidate]:
    """The candidates whose pace says nothing of where they will end.

    A product state is soon reached and slowly overtaken, so all are spared while one leads. Dimers
    and the optimum of copies can be saddles too. So at the smallest D, where steps are cheap,
    clusters and the best of each other form are spared, unless they are far behind.
    """
    if has_no_entanglement(leader):
        return [*costs]
    if leader.problem.setting.D > TRIAL_D:
        return []
    close = [c for c in sorted(costs, key=costs.__getitem__) if costs[c] < costs[leader] + SADDLE]
    by_rank = {c.form.rank: c for c in reversed(close) if not c.form.is_clusters}
    return [*by_rank.values(), *(c for c in close if c.form.is_clusters)]


def has_no_entanglement(candidate: Candidate) -> bool:
    """Whether it is a product state, although its bonds could hold more."""
    return candidate.problem.setting.D > 1 and is_product(candidate.running.point.environment.norm)

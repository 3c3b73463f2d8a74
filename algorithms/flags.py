"""The flags of a result, and what each means."""

from collections.abc import Mapping
from typing import Any

CROSSING, ANSATZ, INTERRUPTED, RESTRAINED = "crossing", "ansatz", "interrupted", "restrained"
TRUNCATION, STEP, FIELD = "truncation", "step", "field"
FLAGS = {
    CROSSING: "the lowest cost lies at a jump of the sharp cut; the smooth cut has none",
    "stalled": "the optimiser gave up after too many failed steps; -v gives their reasons",
    "steep": "the gradient there is too large for the point to be near an optimum",
    "environment": "a fresh start finds another boundary than the one used",
    "mixture": "ξ diverges, since the tensors hold several phases; try another seed",
    "subspace": "the boundary discards a state that outweighs one it keeps",
    "chi": "the cost or an observable moves far more at a larger χ than the truncation explains",
    ANSATZ: "the ansatz, the cell or the start cannot hold the order that the model seems to have",
    "unchecked": "a boundary of the audit did not converge",
    TRUNCATION: "the bonds' errors are too large, for the couplings or for ξ; raise D",
    STEP: "the step is long for the size of the terms, or for ξ",
    FIELD: "a probe's response is not linear, since its field flips an order or ξ is long",
    INTERRUPTED: "the run was stopped before its end",
    # Only stored records have these two.
    "runaway": "from this point on the descent followed the truncation's error; optimise it again",
    RESTRAINED: "only a large penalty stopped a runaway, so the point lies above the optimum",
}


# A cooled or evolved state whose smallest Schmidt value is above this has the flag `chi`.
MAX_SCHMIDT_VALUE = 1e-2


def doubts(record: Mapping[str, Any]) -> list[str]:
    """What a reader of this record must be told."""
    flagged = [f"flagged '{flag}': {FLAGS[flag]}" for flag in record["flags"]]
    return flagged if record["converged"] else ["the result did not converge", *flagged]


def is_sound(record: Mapping[str, Any]) -> bool:
    return bool(record["converged"] and not record["flags"])


def is_final(record: Mapping[str, Any]) -> bool:
    """Another start would only end at another crossing, in the same ansatz, or as restrained."""
    if record["flags"] in ([ANSATZ], [RESTRAINED]):
        return bool(record["converged"])
    return is_sound(record) or record["flags"] == [CROSSING]

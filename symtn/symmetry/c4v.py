"""The point group of the square, acting on the legs (up, left, down, right)."""

UP_DOWN = (2, 1, 0, 3)
LEFT_RIGHT = (0, 3, 2, 1)
DIAGONAL = (1, 0, 3, 2)

# Each element as a permutation of the four legs, with its class.
ELEMENTS = {
    (0, 1, 2, 3): "identity",
    (1, 2, 3, 0): "quarter turn",
    (3, 0, 1, 2): "quarter turn",
    (2, 3, 0, 1): "half turn",
    (2, 1, 0, 3): "axial mirror",
    (0, 3, 2, 1): "axial mirror",
    (1, 0, 3, 2): "diagonal mirror",
    (3, 2, 1, 0): "diagonal mirror",
}

_CLASSES = ("identity", "quarter turn", "half turn", "axial mirror", "diagonal mirror")
CHARACTERS = {
    "A1": dict(zip(_CLASSES, (1, 1, 1, 1, 1))),
    "A2": dict(zip(_CLASSES, (1, 1, 1, -1, -1))),
    "B1": dict(zip(_CLASSES, (1, -1, 1, 1, -1))),
    "B2": dict(zip(_CLASSES, (1, -1, 1, -1, 1))),
    "E": dict(zip(_CLASSES, (2, 0, -2, 0, 0))),
}


def projector_weights(irrep: str) -> dict[tuple[int, ...], float]:
    """The weight of each permutation in the projector onto an irrep."""
    character = CHARACTERS[irrep]
    scale = character["identity"] / len(ELEMENTS)
    return {element: scale * character[kind] for element, kind in ELEMENTS.items()}

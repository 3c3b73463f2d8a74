"""The checkpoints of a single optimisation, by which the same call goes on where it stopped."""

from __future__ import annotations

import logging
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from symtn.errors import InputError
from symtn.io.states import Stored, holds_everything, read, write
from symtn.lattice.peps import PEPS
from symtn.models import fingerprints
from symtn.models.model import Model

from ..options import Options
from .result import Result
from .run import Run

logger = logging.getLogger("symtn")

CHECKPOINT_SECONDS = 15.0


@dataclass
class Checkpoints:
    """They go to the output itself, unless that would lose another run's file or the progress."""

    output: Path
    choices: dict[str, Any]
    arrays: fingerprints.Arrays  # of the model and the start
    found: Stored | None = None
    in_place: bool = False

    @classmethod
    def of(
        cls,
        output: Path,
        model: Model,
        D: int,
        chi: int | None,
        options: Options,
        init: PEPS | None,
    ) -> Checkpoints:
        choices = options.as_json()
        del choices["tol"], choices["max_iter"]  # a run may go on with others
        arrays = [*fingerprints.of_model(model), *fingerprints.of_start(model)]
        self = cls(output, {"D": D, "chi": chi, **choices}, [*arrays, *fingerprints.of_state(init)])
        within = self._read(output)
        self.found = self._read(self.beside) or within
        self.in_place = holds_everything(output) and (within is not None or not output.exists())
        if self.found is not None:
            steps = self.found.record.get("iterations", 0)
            logger.warning("going on from the checkpoint of %s, at step %d", output, steps)
        return self

    @property
    def beside(self) -> Path:
        return self.output.with_name(f"{self.output.name}.checkpoint.h5")

    def save(self, run: Run, stopping: bool = False) -> None:
        """A run that is `stopping` leaves its best state in the output in any case.

        Once it has finished at some χ, that result is the best, and the checkpoint goes beside it.
        """
        content = run.checkpoint(
            {"choices": self.choices, "arrays": fingerprints.numbers(self.arrays)}
        )
        if run.rung is not None:
            write(self.beside, content)
            return run.rung.save(self.output)
        if stopping or self.in_place:
            write(self.output, content)
        if self.in_place or (stopping and holds_everything(self.output)):
            self.beside.unlink(missing_ok=True)
        else:
            write(self.beside, content)

    def finish(self, result: Result) -> None:
        result.save(self.output)
        self.beside.unlink(missing_ok=True)

    def _read(self, path: Path) -> Stored | None:
        """What the file holds, if it is an unfinished run of this request."""
        with suppress(InputError):
            if holds_everything(path) and (progress := (content := read(path)).progress):
                known = progress.notes["request"]
                same = all(known.get("choices", {}).get(k) == v for k, v in self.choices.items())
                if same and fingerprints.agree(known["arrays"], self.arrays):
                    return content
        return None

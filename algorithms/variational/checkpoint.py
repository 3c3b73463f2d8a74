"""Saving an unfinished run and taking it up again, so that the same call goes on from there."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from symtn.errors import InputError
from symtn.io.hdf5 import StoredDescent, StoredProgress
from symtn.io.migrations import is_fingerprint_of
from symtn.io.states import Stored, holds_everything, read, write
from symtn.lattice.peps import PEPS, folded, frame_of
from symtn.models import fingerprints
from symtn.models.model import Model
from symtn.symmetry.groups import U1

from ..options import Options
from ..result import Progress, Result, as_stored
from ..starts.forms import Form
from .candidates import Candidate, Request
from .ladder import Rung
from .problem import Problem
from .race import Effort, Race
from .run import Run

logger = logging.getLogger("symtn")

CHECKPOINT_SECONDS = 15.0

_OF_FORM = "rank", "doubt", "is_allowed", "is_clusters"
_OF_CANDIDATE = "is_trial", "is_out", "judged_cost"
_OF_RACE = "doubt", "steps", "added_entangled"


def begin(request: Request, inits: Sequence[Stored] = (), raises_chi: bool = False) -> Run:
    """The run for a request: from scratch, from some states, or from a checkpoint."""
    if not inits or (progress := inits[0].progress) is None:
        explains = request.options.leaves_ansatz_open and not inits
        return Run(Race(request, request.candidates(inits)), raises_chi, explains)
    notes = progress.notes
    effort = Effort(*notes["counts"])
    effort.history += [Progress(*step) for step in notes["history"]]
    if "candidates" not in notes:  # up to the format's version 6; it goes on from its tensors
        request = Request(
            request.model, request.D, request.chi, replace(request.options, noise=0.0)
        )
        return Run(Race(request, request.candidates(inits), effort), raises_chi)
    problems, candidates = dict[Any, Problem](), list[Candidate]()
    for described, saved in zip(notes["candidates"], progress.descents):
        candidates.append(candidate := _restored(request, described, saved, problems))
        # The file's environment is that of the leader, which comes first.
        candidate.recall(inits[0].boundaries if len(candidates) == 1 else (), described["guard"])
    return Run(Race(request, candidates, effort, *(notes[key] for key in _OF_RACE)), raises_chi)


def checkpoint_of(run: Run, request: Mapping[str, Any] | None = None) -> Stored:
    """The best state so far, with all that `begin` needs, and a note of what was asked."""
    race, effort, leader = run.race, run.effort, run.race.leader
    candidates = sorted(race.candidates, key=lambda candidate: candidate is not leader)
    notes = {
        **{key: getattr(race, key) for key in _OF_RACE},
        "candidates": [*map(_described, candidates)],
        "counts": [effort.iterations, effort.evaluations, effort.seconds],
        "history": [astuple(step) for step in effort.history],
        "request": dict(request or {}),
    }
    descents = [candidate.stored() for candidate in candidates]
    return replace(as_stored(run.snapshot()), progress=StoredProgress(notes, descents))


def _described(candidate: Candidate) -> dict[str, Any]:
    form, descent, saved = candidate.form, candidate.descent, candidate.saved
    return {
        **{key: getattr(form, key) for key in _OF_FORM},
        **{key: getattr(candidate, key) for key in _OF_CANDIDATE},
        "has_charges": form.group != form.group.least,
        "rung": [candidate.rung.name, candidate.rung.chi],
        "guard": candidate.guard_in_effect,
        "steps": descent.steps if descent else saved and saved[1],
    }


def _restored(
    request: Request, notes: Mapping[str, Any], saved: StoredDescent, problems: dict[Any, Problem]
) -> Candidate:
    """A candidate as `_described` it. Those of one form share one of the `problems`."""
    state, is_trial = folded(saved.state), notes["is_trial"]
    frame, group = frame_of(state), state.tensors[0].group
    # A trial's tensors are dense. It aims at the model's charges, or at the published ones of C4v.
    if is_trial and notes["has_charges"]:
        group = request.model.charges.group if request.model.charges else U1
    form = Form(state.cell, frame, group, *(notes[key] for key in _OF_FORM))
    key = form.rank, is_trial, group, state.cell, np.append(frame.turns, frame.pitch).tobytes()
    if key not in problems:
        problems[key] = request.problem(form, state.D, is_trial)
    problem = problems[key]
    rung = Rung.of(problem, *notes["rung"])
    objective, x = problem.start(state.tensors, 0, request.random)
    candidate = Candidate(form, problem, rung, rung.objective(problem, objective), x)
    resumes = None if notes["steps"] is None else (saved, notes["steps"])
    return replace(candidate, saved=resumes, **{key: notes[key] for key in _OF_CANDIDATE})


@dataclass
class Checkpoints:
    """The checkpoints of one call.

    They go to the output itself, unless that would lose another run's file or the progress.
    """

    output: Path
    choices: dict[str, Any]
    model: Model
    arrays: fingerprints.Arrays  # of the start
    found: Stored | None = None
    in_place: bool = False
    # What the output holds if that is a finished result, which only another one may replace.
    finished: Stored | None = None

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
        arrays = [*fingerprints.of_start(model), *fingerprints.of_state(init)]
        self = cls(output, {"D": D, "chi": chi, **choices}, model, arrays)
        within = self._read(output)
        self.found = self._read(self.beside) or within
        self.in_place = holds_everything(output) and (within is not None or not output.exists())
        with suppress(InputError):
            self.finished = held if (held := read(output)).record.get("converged") else None
        if self.found is not None:
            steps = self.found.record.get("iterations", 0)
            logger.warning("going on from the checkpoint of %s, at step %d", output, steps)
        return self

    @property
    def beside(self) -> Path:
        return self.output.with_name(f"{self.output.name}.checkpoint.h5")

    def save(self, run: Run, stopping: bool = False) -> None:
        """Write a checkpoint.

        A run that is `stopping` leaves its best state in the output, unless that holds a result.

        Once a run has finished at some χ, that result is the best, and goes to the output.
        """
        numbers = fingerprints.numbers([*fingerprints.of_model(self.model), *self.arrays])
        is_raising = run.finished is not None or self.lower_rung() is not None
        request = {"choices": self.choices, "arrays": numbers, "is_raising": is_raising}
        content = checkpoint_of(run, request)
        replaces = run.finished is None and self.finished is None and (stopping or self.in_place)
        if replaces and holds_everything(self.output):
            write(self.output, content)
            return self.beside.unlink(missing_ok=True)
        write(self.beside, content)
        with suppress(InputError):  # the format may not hold the state, but the checkpoint does
            if run.finished is not None or replaces:
                write(self.output, as_stored(run.finished or content))

    def lower_rung(self) -> Result | None:
        """The result at a smaller χ that an earlier call of this run has left in the output."""
        request = self.found.progress.notes["request"] if self.found and self.found.progress else {}
        if self.finished is None or not request.get("is_raising"):
            return None
        return Result(self.finished.record, self.finished.state, None, (), self.model)

    def finish(self, result: Result) -> None:
        try:
            result.save(self.output)
        except InputError as error:
            result.save(self.beside)
            raise InputError(f"{error}. The result is in {self.beside}") from error
        self.beside.unlink(missing_ok=True)

    def _read(self, path: Path) -> Stored | None:
        """What the file holds, if it is an unfinished run of this request."""
        with suppress(InputError):
            if holds_everything(path) and (progress := (content := read(path)).progress):
                known = progress.notes["request"]
                same = all(known.get("choices", {}).get(k) == v for k, v in self.choices.items())
                if same and is_fingerprint_of(known["arrays"], self.model, self.arrays):
                    return content
        return None

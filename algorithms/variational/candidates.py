"""The candidates of a run: a form of state with tensors to start from, and then with its descent.

A race has several heats. The first is a *trial* of dense states at D = 2, which settles the ansatz
and the cell. Its winner then grows by two states at a time. At each of those sizes it meets the
other sets of charges, since growing often finds better ones than the simple update does alone.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from symtn.io.hdf5 import StoredDescent
from symtn.io.states import Stored
from symtn.lattice.peps import PEPS
from symtn.models.model import Model
from symtn.symmetry.groups import Group

from ..environments.environment import UNENTANGLED, Environment, as_start
from ..environments.setting import contracted_form
from ..options import Options
from ..result import entry
from ..starts.forms import Form, forms_of
from ..starts.seeds import Seed
from .descent import Descent
from .ladder import GROWTH, LAST, ROUGH, Rung
from .objective import Objective
from .problem import Problem, pose
from .regulariser import Regulariser

TRIAL_D = 2
# A heat has χ = D², but at least this: on a cell, and for the far cheaper forms.
LEAST_CELL_CHI, LEAST_CHI = 8, 16


@dataclass(eq=False)
class Candidate:
    """The `form` is the one that it aims at. Its `problem` may have a smaller D, and no charges."""

    form: Form
    problem: Problem
    rung: Rung
    objective: Objective
    x: np.ndarray
    is_trial: bool = False
    is_out: bool = False
    mark: float = np.inf  # its cost when the race last judged it
    known: Environment | None = None  # to grow its first environment from
    saved: tuple[StoredDescent, int] | None = None  # the descent that it resumes, with its steps
    descent: Descent | None = None

    def begin(self, random: np.random.Generator) -> None:
        """Evaluate the start, or raise `StepFailed`."""
        descent = Descent.start(self.objective, self.x, self.known, self.rung.rules, random)
        if self.saved is not None:
            descent.recall(*self.saved)
        self.descent, self.known, self.saved = descent, None, None

    @property
    def running(self) -> Descent:
        assert self.descent is not None
        return self.descent

    @property
    def has_ended(self) -> bool:
        """Only the last rung confirms its end in a fresh environment."""
        return self.running.finished or (self.running.converged and self.rung.name != LAST)

    @property
    def state(self) -> PEPS:
        if self.descent is None:
            return self.objective.state(self.x)
        return self.descent.objective.state(self.descent.point.x)

    def advance(self) -> tuple[bool, int]:
        """Try one step, with the checks that are due. Return its success and its evaluations."""
        descent = self.running
        steps, evaluations = descent.steps, descent.evaluations
        while descent.steps == steps and not self.has_ended:
            descent.step()
        return descent.steps > steps, descent.evaluations - evaluations

    def climb(self, problem: Problem, rung: Rung) -> None:
        """Go on from the present point on another rung, or raise `StepFailed`."""
        descent = self.running.continued(
            rung.objective(problem, self.running.objective), rung.rules
        )
        self.problem, self.rung, self.descent = problem, rung, descent


@dataclass(frozen=True, eq=False)
class Request:
    """What a run was asked for. It lists the candidates of each heat."""

    model: Model
    D: int
    chi: int
    options: Options
    random: np.random.Generator = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "random", np.random.default_rng(self.options.seed))

    def candidates(self, inits: Sequence[Stored] = ()) -> list[Candidate]:
        """The first candidates. Those from the `inits` wait until any trial is over."""
        model, options, given = self.model, self.options, inits[0].state if inits else None
        (expected := pose(model, self.D, self.chi, options, given)).check_memory()
        forms = forms_of(model, self.D, options, given and contracted_form(given, model, options))
        form, from_inits = expected.form, [own for init in inits for own in self._from_init(init)]
        # An entangled start has shown its density, unless its charges were insisted on.
        tests_density = self.frees_density(form) and (
            not given or given.D == 1 or options.wants_charges
        )
        has_smaller = (
            self.D > TRIAL_D and not inits and self._grows(form) and form.group == form.group.least
        )
        if len(forms) == 1 and not tests_density and not has_smaller:
            return from_inits or self.grown(form, None)
        is_last = (
            self.D <= TRIAL_D and not inits and all(own.group == self.least(own) for own in forms)
        )
        least = LEAST_CHI if all(own.cell is None for own in forms) else LEAST_CELL_CHI
        trial = []
        for own in forms:
            problem = self.problem(own, min(self.D, TRIAL_D), is_trial=not is_last)
            trial += self._from_scratch(own, problem, not is_last, least)
        return [*trial, *from_inits]

    def grown(self, form: Form, state: PEPS | None) -> list[Candidate]:
        """The candidates of one form in the heat after the one that has given this state."""
        is_own = state is not None and state.tensors[0].group == form.group and self._grows(form)
        reached = state.D if state is not None and is_own else TRIAL_D
        D = min(reached + 2, self.D) if self._grows(form) and not self.options.charges else self.D
        problem = self.problem(form, D)
        seeds = problem.seeds.from_state(state) if state is not None and is_own else []
        grown = self.entered(form, problem, seeds)
        if grown and form.group == form.group.least:
            return grown
        known = [[A.legs for A in own.state.tensors] for own in grown]
        fresh = self._from_scratch(form, problem)
        return [*grown, *(own for own in fresh if [A.legs for A in own.state.tensors] not in known)]

    def _from_scratch(
        self, form: Form, problem: Problem, is_trial: bool = False, least_chi: int | None = None
    ) -> list[Candidate]:
        clusters, seeds = replace(form, is_clusters=True), problem.seeds
        listed = self.entered(clusters, problem, seeds.from_clusters(), is_trial, least_chi)
        if listed and form.is_clusters:
            return listed
        return [*listed, *self.entered(form, problem, seeds.from_scratch(), is_trial, least_chi)]

    def problem(self, form: Form, D: int, is_trial: bool = False) -> Problem:
        """A trial, and a form that is not allowed, take neither the user's charges nor noise."""
        options = self.options
        if is_trial or not form.is_allowed:
            options, form = (
                replace(options, charges=None, noise=None),
                replace(form, group=self.least(form)),
            )
        problem = Problem.of(self.model, form, D, self.chi, options)
        if D == self.D and not is_trial:
            problem.check_memory()
        return problem

    def entered(
        self,
        form: Form,
        problem: Problem,
        seeds: Iterable[Seed],
        is_trial: bool = False,
        least_chi: int | None = None,
        rung: Rung | None = None,
    ) -> list[Candidate]:
        """Candidates from seeds. By default they stand on the rough rung of their heat."""
        least_chi = least_chi or (LEAST_CELL_CHI if self._grows(form) else LEAST_CHI)
        chi = max(problem.setting.D**2, least_chi)
        # A χ only a little below the run's own is not worth a descent of its own.
        is_last = problem.setting.D == self.D and not is_trial
        rung = rung or Rung.of(
            problem, ROUGH, chi if self.chi >= chi * GROWTH**is_last else self.chi
        )
        noise, listed = problem.setting.options.noise, []
        for tensors, usual in seeds:
            objective, x = problem.start(tensors, usual if noise is None else noise, self.random)
            listed.append(
                Candidate(form, problem, rung, rung.objective(problem, objective), x, is_trial)
            )
        return listed

    def least(self, form: Form) -> Group:
        """The symmetry of a form in a trial: as little as there can be."""
        has_filling = self.model.charges is not None and self.model.charges.filling is not None
        return form.group if has_filling else form.group.least

    def frees_density(self, form: Form) -> bool:
        """Whether its charges fix a density of fermions that the model leaves to the energy."""
        return form.group.fermionic and form.group != self.least(form)

    def _grows(self, form: Form) -> bool:
        """Only a Hamiltonian's cell does. Other forms find better minima from scratch."""
        return form.cell is not None and self.model.transfer is None

    def _from_init(self, init: Stored) -> list[Candidate]:
        """An entangled state of the full D is near an optimum, and starts on the last rung."""
        problem = pose(self.model, self.D, self.chi, self.options, init.state)
        seeds = problem.seeds.from_state(state := problem.adopt(init.state))
        is_near = state.D == self.D and len(seeds) == 1 and (self.D == 1 or not _is_product(state))
        rung = Rung.of(problem, LAST) if is_near else None
        candidates = self.entered(problem.form, problem, seeds, rung=rung)
        for own in candidates:
            own.known = as_start(
                init.boundaries, problem.setting.layers(own.objective.ansatz.tensors(own.x))
            )
            sizes = init.record.get("D"), init.record.get("chi"), self.options.noise
            if sizes == (self.D, self.chi, 0) and entry(init.record, "chi_checked"):
                guard = (
                    entry(init.record, "guard", 0.0) * own.rung.rules.guarded
                )  # of this very point
                own.objective = replace(
                    own.objective, regulariser=Regulariser(own.rung.penalty, guard)
                )
        return candidates


def _is_product(state: PEPS) -> bool:
    """Whether each tensor is a vector for its site, times a tensor of its bonds."""
    matrices = (A.normalized().to_dense().reshape(A.shape[0], -1) for A in state.tensors)
    return all(np.linalg.norm(matrix, 2) ** 2 > 1 - UNENTANGLED for matrix in matrices)

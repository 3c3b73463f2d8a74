"""The candidates of a run: a form of state with tensors to start from, and then with its descent.

A race has several heats. The first is a *trial* of dense states at D = 2, which settles the ansatz
and the cell. Its winner then grows by two states at a time. At each of those sizes it meets the
other sets of charges, since growing often finds better ones than the simple update does alone.
A single form with charges needs no trial, and begins at D = 4. A single C4v form has one heat.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from symtn.errors import InputError
from symtn.io.hdf5 import StoredBoundary, StoredDescent
from symtn.io.states import Stored
from symtn.lattice.peps import PEPS
from symtn.models.model import Model
from symtn.symmetry.groups import Group
from symtn.symmetry.legs import Leg

from ..environments.environment import Environment, as_start
from ..environments.purity import UNENTANGLED
from ..environments.setting import contracted_form
from ..options import Options
from ..result import entry
from ..starts.forms import Form, forms_of
from ..starts.seeds import Seed
from .descent import Descent
from .ladder import GROWTH, LAST, ROUGH, Rung
from .objective import Objective
from .problem import Problem, pose

TRIAL_D = 2
# A heat has χ = D², but at least this: on a cell, and for the far cheaper forms.
LEAST_CELL_CHI, LEAST_CHI = 8, 16


@dataclass(eq=False)
class Candidate:
    """One entry of a race.

    It aims at its `form`, but its `problem` may have a smaller D and no charges.
    """

    form: Form
    problem: Problem
    rung: Rung
    objective: Objective
    x: np.ndarray
    is_trial: bool = False
    is_out: bool = False
    judged_cost: float = np.inf  # its cost when the race last judged it
    known: Environment | None = None  # to grow its first environment from
    known_guard: float = 0.0  # the guard in effect that it begins with
    saved: tuple[StoredDescent, int] | None = None  # the descent that it resumes, with its steps
    descent: Descent | None = None

    def __str__(self) -> str:
        setting = self.problem.setting
        copies = ", as copies of one tensor" * bool(setting.cell and setting.frame.turns)
        return f"a {setting.ansatz} candidate of D = {setting.D} on {setting.shown_cell}{copies}"

    def recall(self, boundaries: Sequence[StoredBoundary], guard: float) -> None:
        """Before it begins, give it a stored environment to start from, and a known guard."""
        self.known = as_start(boundaries, self.problem.setting.layers(self.state.tensors))
        self.known_guard = guard

    def begin(self, random: np.random.Generator) -> None:
        """Evaluate the start, or raise `StepFailed`."""
        descent = Descent.start(
            self.objective, self.x, self.known, self.rung.rules, random, self.known_guard
        )
        if self.saved is not None:
            descent.recall(*self.saved)
        self.descent, self.known, self.known_guard, self.saved = descent, None, 0.0, None

    @property
    def running(self) -> Descent:
        assert self.descent is not None
        return self.descent

    @property
    def has_ended(self) -> bool:
        """Whether its descent is over. Only the last rung confirms that in a fresh environment."""
        return self.running.finished or (self.running.converged and self.rung.name != LAST)

    @property
    def guard_in_effect(self) -> float:
        """The guard times the leverage at the present point. Results and files hold this."""
        if self.descent is None:
            return self.known_guard
        guard, environment = self.descent.guard, self.descent.point.environment
        return guard and guard * self.problem.cost.leverage(environment)

    @property
    def state(self) -> PEPS:
        if self.descent is None:
            return self.objective.state(self.x)
        return self.descent.objective.state(self.descent.point.x)

    def stored(self) -> StoredDescent:
        if self.descent is not None:
            return self.descent.stored()
        return self.saved[0] if self.saved else StoredDescent(self.state, self.x)

    def advance(self) -> tuple[bool, int]:
        """Try one step, with the checks that are due. Return its success and its evaluations."""
        descent = self.running
        steps, evaluations = descent.steps, descent.evaluations
        while descent.steps == steps and not self.has_ended:
            descent.step()
        return descent.steps > steps, descent.evaluations - evaluations

    def climb(self, problem: Problem, rung: Rung) -> None:
        """Go on from the present point on another rung, or raise `StepFailed`."""
        check = self.running.present_check() if self.running.guard else None
        objective = rung.objective(problem, self.running.objective, check)
        descent = self.running.continued(objective, rung.rules)
        self.problem, self.rung, self.descent = problem, rung, descent


class Request:
    """What a run was asked for. It lists the candidates of each heat."""

    def __init__(self, model: Model, D: int, chi: int, options: Options) -> None:
        self.model, self.D, self.chi, self.options = model, D, chi, options
        self.random = np.random.default_rng(options.seed)

    def candidates(self, inits: Sequence[Stored] = ()) -> list[Candidate]:
        """The first heat. If that is a trial, the candidates from `inits` wait behind it."""
        model, options, given = self.model, self.options, inits[0].state if inits else None
        expected = pose(model, self.D, self.chi, options, given)
        expected.check_memory()
        forms = forms_of(model, self.D, options, given and contracted_form(given, model, options))
        from_inits = [candidate for init in inits for candidate in self._from_init(init)]
        if len(forms) == 1 and not self._needs_trial(expected.form, given):
            return from_inits or self.next_heat(expected.form, None)
        # A dense run that asks for no more than the trial's D needs no second heat.
        is_dense = all(form.group == self._trial_group(form) for form in forms)
        is_trial = self.D > TRIAL_D or bool(inits) or not is_dense
        problems = [self.problem(form, min(self.D, TRIAL_D), is_trial) for form in forms]
        chi = min(self._rough_chi(problem, is_trial) for problem in problems)
        heat = (self._from_scratch(*pair, chi, is_trial) for pair in zip(forms, problems))
        return [*itertools.chain(*heat), *from_inits]

    def next_heat(self, form: Form, state: PEPS | None) -> list[Candidate]:
        """The candidates of one form in the heat after the one that has given this state.

        They are the state with larger bonds, and seeds from scratch that have other charges. C4v,
        and a form whose charges the state lacks, start from scratch alone.
        """
        if state is not None and not (self._grows(form) and state.tensors[0].group == form.group):
            state = None
        D = min((state.D if state else TRIAL_D) + 2, self.D)
        problem = self.problem(
            form, D if self._grows(form) and not self.options.charges else self.D
        )
        chi, seeds = self._rough_chi(problem), problem.seeds.from_state(state) if state else []
        grown = self.entered(form, problem, seeds, Rung.of(problem, ROUGH, chi))
        if grown and form.group == form.group.least:  # it has no charges, but for a parity
            return grown
        known, fresh = [*map(_legs, grown)], self._from_scratch(form, problem, chi)
        return [*grown, *(candidate for candidate in fresh if _legs(candidate) not in known)]

    def problem(self, form: Form, D: int, is_trial: bool = False) -> Problem:
        """Pose a form at one D.

        A trial, and a form that is not allowed, take neither the user's charges nor noise.
        """
        options = self.options
        if is_trial or not form.is_allowed:
            options = replace(options, charges=None, noise=None)
            form = replace(form, group=self._trial_group(form))
        problem = Problem.of(self.model, form, D, self.chi, options)
        if D == self.D and not is_trial:
            problem.check_memory()
        return problem

    def fits(self, form: Form) -> bool:
        """Whether there is memory for a form at the full D."""
        try:
            return bool(self.problem(form, self.D))
        except InputError:
            return False

    def entered(
        self,
        form: Form,
        problem: Problem,
        seeds: Sequence[Seed],
        rung: Rung,
        is_trial: bool = False,
    ) -> list[Candidate]:
        """A candidate for each seed, with its noise added."""
        noise, candidates = problem.setting.options.noise, []
        for tensors, usual in seeds:
            objective, x = problem.start(tensors, usual if noise is None else noise, self.random)
            objective = rung.objective(problem, objective)
            candidates.append(Candidate(form, problem, rung, objective, x, is_trial))
        return candidates

    def fixes_density(self, form: Form) -> bool:
        """Whether its charges fix a density of fermions that the model leaves to the energy."""
        return form.group.fermionic and form.group != self._trial_group(form)

    def _needs_trial(self, form: Form, given: PEPS | None) -> bool:
        """Whether a single form needs a trial: to test its density, or to grow a dense state."""
        if self.fixes_density(form):
            # An entangled start has passed that test, unless the user insisted on its charges.
            return given is None or given.D == 1 or self.options.wants_charges
        is_dense = form.group == form.group.least
        return given is None and self.D > TRIAL_D and self._grows(form) and is_dense

    def _trial_group(self, form: Form) -> Group:
        """The least symmetry that a trial can have. Only a filling needs its charges."""
        has_filling = self.model.charges is not None and self.model.charges.filling is not None
        return form.group if has_filling else form.group.least

    def _grows(self, form: Form) -> bool:
        """Whether a form grows through the smaller D.

        Only the cell of a Hamiltonian does, since other forms find better minima from scratch.
        """
        return form.cell is not None and self.model.transfer is None

    def _rough_chi(self, problem: Problem, is_trial: bool = False) -> int:
        """The χ of a heat. The last one takes the run's own, unless that is much larger."""
        D, least = problem.setting.D, LEAST_CELL_CHI if self._grows(problem.form) else LEAST_CHI
        chi, is_last = max(D**2, least), D == self.D and not is_trial
        return chi if self.chi >= (GROWTH * chi if is_last else chi) else self.chi

    def _from_scratch(
        self, form: Form, problem: Problem, chi: int, is_trial: bool = False
    ) -> list[Candidate]:
        seeds, rung = problem.seeds, Rung.of(problem, ROUGH, chi)
        marked = replace(form, is_clusters=True)
        clusters = self.entered(marked, problem, seeds.from_clusters(), rung, is_trial)
        if clusters and form.is_clusters:
            return clusters
        return [*clusters, *self.entered(form, problem, seeds.from_scratch(), rung, is_trial)]

    def _from_init(self, init: Stored) -> list[Candidate]:
        """The candidates from a given state.

        An entangled state of the full D is near an optimum, and starts on the last rung.
        """
        problem = pose(self.model, self.D, self.chi, self.options, init.state)
        seeds = problem.seeds.from_state(state := problem.adopt(init.state))
        is_near = state.D == self.D and len(seeds) == 1 and (self.D == 1 or not _is_product(state))
        rung = (
            Rung.of(problem, LAST) if is_near else Rung.of(problem, ROUGH, self._rough_chi(problem))
        )
        # A run that goes on from the very point of a checked result keeps that point's guard.
        sizes = init.record.get("D"), init.record.get("chi"), self.options.noise
        keeps_guard = sizes == (self.D, self.chi, 0) and entry(init.record, "chi_checked")
        guard = entry(init.record, "guard", 0.0) if keeps_guard and rung.rules.guarded else 0.0
        candidates = self.entered(problem.form, problem, seeds, rung)
        for candidate in candidates:
            candidate.recall(init.boundaries, guard)
        return candidates


def _legs(candidate: Candidate) -> list[Sequence[Leg]]:
    return [tensor.legs for tensor in candidate.state.tensors]


def _is_product(state: PEPS) -> bool:
    """Whether each tensor is a vector for its site, times a tensor of its bonds."""
    matrices = (A.normalized().to_dense().reshape(A.shape[0], -1) for A in state.tensors)
    return all(np.linalg.norm(matrix, 2) ** 2 > 1 - UNENTANGLED for matrix in matrices)

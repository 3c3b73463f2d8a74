"""The forms of state that are worth trying for a model: an ansatz, a cell, a frame and charges.

One C4v tensor is many times cheaper than a cell, so it is the only form wherever mean-field theory
says that it holds the order. Otherwise several forms are listed, and a race decides between them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from symtn.errors import InputError, check_integer
from symtn.lattice.cell import CHECKERBOARD, ONE_SITE, Cell
from symtn.lattice.frame import UNTURNED, Frame
from symtn.lattice.peps import PEPS, frame_of
from symtn.models.charges import Charges
from symtn.models.classical import without_rotation
from symtn.models.meaning import given_frame
from symtn.models.model import Model, check_planar, couplings_of, pepo_of
from symtn.models.phases import Phases
from symtn.symmetry.groups import U1, Group, Trivial
from symtn.symmetry.legs import Leg

from ..environments.cell_energy import corners_needed
from ..environments.setting import MUST_BE_DENSE, cell_of, one_tensor_refusal
from ..options import Options
from .fermionic_order import FermionicOrder
from .order import Order
from .spirals import best_spiral, best_with


@dataclass(frozen=True, eq=False)
class Form:
    """A kind of state, with what is known of its chances.

    Attributes:
        cell: The cell of its tensors, or None for one tensor with a point group, such as C4v.
        frame: How those tensors are turned from site to site. One site in a frame with a larger
            cell stands for its *copies* on that cell.
        group: The symmetry of the tensors at the bond dimension that was asked for.
        rank: A tie in the race goes to the lower rank.
        doubt: Why it may not hold the model's order. The result is then flagged.
        is_allowed: If not, the options rule it out. It still races, as an outsider. Its `doubt` is
            then about the user's form, and flags the result only if the outsider wins.
        is_clusters: Whether it is listed only for the dimers or plaquettes that it holds.
    """

    cell: Cell | None
    frame: Frame
    group: Group
    rank: int = 0
    doubt: str = ""
    is_allowed: bool = True
    is_clusters: bool = False


def order_of(model: Model) -> Order:
    return (FermionicOrder if model.embedding.parities else Order).of(model)


def forms_of(model: Model, D: int, options: Options, state: PEPS | None = None) -> list[Form]:
    """The forms that race, by rank. A given `state` must be as `contracted_form` returns it."""
    check_planar(model)
    if options.charges is not None and len(options.charges) != check_integer("D", D):
        raise InputError(f"D = {D} needs {D} virtual charges, not {len(options.charges)}")
    if state is not None and check_integer("D", D) < state.D:
        raise InputError(f"the state to start from has D = {state.D}, more than the {D} asked for")
    if model.transfer is not None:
        return [_for_pepo(model, D, options, state)]
    corners_needed(couplings_of(model), "2x1", D)  # it refuses a far term before any search
    listed = _Lister(order_of(model), model, D, options, state).forms()
    return [replace(form, rank=rank) for rank, form in enumerate(listed)]


def why_not_c4v(model: Model, D: int, options: Options) -> str:
    """The reason to tell a user whose run from scratch has left the C4v ansatz."""
    if model.transfer is None:
        lister = _Lister(order := order_of(model), model, D, options, None)
        return lister.refusal(order.c4v_frame) or order.doubt(order.c4v_frame)
    refusal = one_tensor_refusal(model, given_frame(model))
    return refusal or f"its order has the cell {Phases.of(model.transfer.pepo).cell}"


def _for_pepo(model: Model, D: int, options: Options, state: PEPS | None) -> Form:
    """The form for a model with a PEPO, whose cell the phases of belief propagation show."""
    if options.wave_vector is not None:
        raise InputError("a spiral needs the terms of a Hamiltonian, without a PEPO")
    frame, phases = given_frame(model), Phases.of(pepo_of(model))
    _check_c4v(model, options, refusal := one_tensor_refusal(model, frame))
    is_forced = options.ansatz == "c4v" or options.boundary == "vumps"
    fits = state.cell is None if state else is_forced or len(phases.cell) == 1
    if options.allows_one_tensor and fits and not refusal:
        known, cell = model.charges, None
        group = _group(model, known, D, options, state, bool(known and len(known.virtual) >= D))
    else:
        if options.wants_charges:
            raise InputError(MUST_BE_DENSE)
        phases, frame = Phases.of(pepo_of(without_rotation(model))), UNTURNED
        cell = state.cell if state else options.chosen_cell or phases.cell
        group = _group(model, model.charges, D, options, state, False)
    if phases.shift is None:
        doubt = "its order alternates from plane to plane, and no shift within a plane undoes that"
    else:
        doubt = (
            "" if (cell or ONE_SITE).holds(phases.cell) else f"its order has the cell {phases.cell}"
        )
    return Form(cell, frame, group, doubt=doubt)


@dataclass(frozen=True)
class _Lister:
    """The forms for a Hamiltonian."""

    order: Order
    model: Model
    D: int
    options: Options
    state: PEPS | None

    def forms(self) -> list[Form]:
        order, options, state = self.order, self.options, self.state
        frame = frame_of(state) if state and state.cell is None else order.c4v_frame
        _check_c4v(self.model, options, refusal := self.refusal(frame))
        may_be_c4v = options.allows_one_tensor and not refusal and not (state and state.cell)
        if may_be_c4v and not order.doubt(frame):  # C4v is certain
            return [self._c4v(frame)]
        # C4v is in doubt. A start is kept in it only if no other frame would be better.
        is_forced = options.ansatz == "c4v" or options.boundary == "vumps"
        is_kept = state is not None and frame.agrees(order.c4v_frame, self.model.dimension)
        if may_be_c4v and (is_forced or is_kept):
            return [self._outsider(order.doubt(frame)), self._c4v(frame)]
        if state is None and options.leaves_ansatz_open:  # the race is open to all
            races = may_be_c4v and options.patch in (None, "2x2")  # C4v has no other for diagonals
            return [*self._open_forms(), *([self._c4v(frame)] if races else [])]
        form = self._chosen_form()  # by the user
        held = (form.cell or ONE_SITE).refined(form.frame.cell)
        if form.frame.is_spiral:
            return [replace(form, doubt=form.doubt or self._spiral_shortcoming(form.frame, held))]
        if not (doubt := self._shortcoming(held)):
            return [form]
        # Mean-field theory misses dimers and plaquettes, so a cell that holds them gets its chance.
        if self.D > 1 and any(held.holds(clusters.cell) for clusters in order.clusters):
            return [form, self._outsider(doubt)]
        return [replace(form, doubt=doubt)]

    def refusal(self, frame: Frame) -> str:
        """Why one C4v tensor in this frame cannot even be tried; empty if it can."""
        order, options, known = self.order, self.options, self.order.c4v_charges
        if order.has_filling:
            return "it has a filling"
        refusal = one_tensor_refusal(self.model, frame)
        if refusal or known is None or known.total is not None or self.state is not None:
            return refusal
        is_usual = (options.symmetry, options.ansatz) == ("auto", "auto") and known.min_D <= self.D
        if options.wants_charges or (is_usual and not order.breaks_charges(None)):
            return "its charges have no total for that ansatz"
        return ""

    def _open_forms(self) -> list[Form]:
        """The expected order, first as copies of one tensor; and clusters on cells of their own."""
        order, expected = self.order, self._chosen_form()
        assert expected.cell is not None
        clusters = [
            replace(self._on(own.cell), doubt="", is_clusters=True)
            for own in (order.clusters if self.D > 1 else ())
            if expected.frame.is_spiral or not expected.cell.holds(own.cell)
        ]
        if expected.frame.is_spiral:
            return [*clusters, expected]
        has_copies = len(expected.cell) > 1 and expected.group == Trivial
        frame = order.frame_on(expected.cell) if has_copies else None
        copies = [replace(expected, cell=ONE_SITE, frame=frame)] if frame else []
        return [*copies, expected, *clusters]

    def _chosen_form(self) -> Form:
        """The form on a cell that the state, the options, or else the expected order call for."""
        order, options, state, own = self.order, self.options, self.state, cell_of(self.model)
        frame, cell = frame_of(state) if state else UNTURNED, options.chosen_cell
        if state is not None and state.cell is None:
            # A start from another phase must be free to reach the model's own.
            flipped = ONE_SITE if order.c4v_frame.is_trivial else order.c4v_frame.cell
            frame, cell = UNTURNED, own.refined(state.smallest_cell()).refined(flipped)
        elif frame.turns and not self._copies_hold_order(frame):  # they were for another phase
            frame, cell = UNTURNED, own.refined(frame.cell)
        elif state is not None:
            cell = state.cell
        if options.wave_vector is not None:
            cell, pitch = cell or own, self.model.embedding.pitch(options.wave_vector)
            if frame.is_spiral:
                return self._on(cell, frame.with_pitch(pitch))
            return self._on(cell, self._best_spiral(pitch, own.refined(cell)))
        if frame.is_spiral and not options.finds_spiral:
            raise InputError("the state is a spiral, which `spiral=None` forbids")
        if cell is None and options.finds_spiral and not options.wants_charges and order.spiral:
            return self._on(own, order.spiral.spiral or UNTURNED)
        form = self._on(cell or order.best.cell, frame)
        return (
            form if cell else replace(form, doubt=form.doubt or self._shortcoming(order.best.cell))
        )

    def _copies_hold_order(self, frame: Frame) -> bool:
        """Whether one tensor in this frame holds the best product state of the frame's cell."""
        order, cell = self.order, cell_of(self.model).refined(frame.cell)
        held = best_with(order.couplings, ONE_SITE, [frame])
        return not held.is_above(order.within(cell, False), order.couplings)

    def _spiral_shortcoming(self, frame: Frame, cell: Cell) -> str:
        """Why a spiral whose wave vector is free cannot reach the expected order; or nothing."""
        if frame.generator is None or self.options.wave_vector is not None:
            return ""
        order, best = self.order, self.order.spiral or self.order.best
        held = best_spiral(order.couplings, frame.generator), order.within(cell, False)
        is_short = all(state.is_above(best, order.couplings) for state in held)
        return "a product state is lower than any spiral about its axis" if is_short else ""

    def _best_spiral(self, pitch: np.ndarray, cell: Cell) -> Frame:
        """The spiral of a given pitch about the best axis, and in the better sense."""
        if self.model.embedding.parities:
            raise InputError("a spiral cannot have fermions; give a cell that holds its pitch")
        if not (generators := self.order.generators[0]):
            raise InputError("a spiral needs a conserved generator, such as Sz; the model has none")
        spirals = (Frame.spiral(sign * g, pitch) for g in generators for sign in (1, -1))
        return best_with(self.order.couplings, cell, spirals).spiral or UNTURNED

    def _outsider(self, doubt: str) -> Form:
        """The dense form of the expected order, against which a user's choice must prove itself."""
        expected = replace(self, options=Options("none"), state=None)._chosen_form()
        return replace(expected, doubt=doubt, is_allowed=False)

    def _c4v(self, frame: Frame) -> Form:
        known = self.order.c4v_charges
        is_usable = bool(known and len(known.virtual) >= self.D and frame.rotation is not None)
        group = _group(self.model, known, self.D, self.options, self.state, is_usable)
        return Form(None, frame, group, doubt=self._fault(None, group))

    def _on(self, cell: Cell, frame: Frame = UNTURNED) -> Form:
        order, known, state = self.order, self.model.charges, self.state
        held = cell.refined(frame.cell)
        if not frame.turns and not cell.holds(own := cell_of(self.model)):
            raise InputError(
                f"the cell {cell} cannot hold {self.model.name}, which has the cell {own}"
            )
        is_usable = bool(known) and not frame.is_spiral and not order.breaks_charges(held)
        group = _group(self.model, known, self.D, self.options, state, is_usable)
        if frame.is_spiral and group != Trivial:
            raise InputError("a spiral has no charges, and so no filling; use symmetry 'none'")
        if not order.holds_filling(cell):
            raise InputError(f"the cell {cell} cannot hold the filling of {self.model.name}")
        physical = state.tensors[0].legs[0] if state else physical_leg(self.model, group)
        if group != Trivial and (term := order.couplings.breaking(physical)):
            charges = physical.charges
            raise InputError(f"{term} does not conserve the charges {charges}; use symmetry 'none'")
        return Form(cell, frame, group, doubt=self._fault(held, group))

    def _fault(self, cell: Cell | None, group: Group) -> str:
        """A doubt that no race can settle."""
        if self.order.misses_modulation(cell or CHECKERBOARD):
            return "its best product state is incommensurate, about an axis that is not conserved"
        if 0 in group.orders and self.order.breaks_charges(cell):
            return (
                "its best product state breaks the symmetry; use symmetry 'none', or give a filling"
            )
        return ""

    def _shortcoming(self, cell: Cell) -> str:
        """Why a cell does not hold the expected order; empty if it does."""
        order, held = self.order, self.order.within(cell, self.order.has_filling)
        if order.spiral is not None and held.is_above(order.spiral, order.couplings):
            return "a spiral is lower than any product state that it holds"
        if held.is_above(order.best, order.couplings):
            return f"a product state on the cell {order.best.cell} is lower than any on {cell}"
        return ""


def physical_leg(model: Model, group: Group) -> Leg:
    """The leg of a tensor on a cell: with the model's charges, or with no more than parities."""
    if model.charges and group == model.charges.group:
        return Leg(group, model.charges.physical)
    return Leg(group, model.embedding.parities or [0] * model.dimension)


def _check_c4v(model: Model, options: Options, refusal: str) -> None:
    if options.ansatz == "c4v" and refusal:
        raise InputError(f"the c4v ansatz cannot describe {model.name}: {refusal}")


def _group(
    model: Model, known: Charges | None, D: int, options: Options, state: PEPS | None, pay: bool
) -> Group:
    """The symmetry of the tensors. "auto" takes the `known` charges if they `pay`."""
    has_filling = known is not None and known.filling is not None
    required, least = has_filling or options.wants_charges, known.group.least if known else Trivial
    if options.symmetry == "none" or (state is not None and state.tensors[0].group == least):
        if required:
            what = "a filling needs charges" if has_filling else "charges were given"
            lack = "the state to start from has none" if state else "symmetry is 'none'"
            raise InputError(f"{what}, but {lack}")
        return least
    if state is not None:
        return state.tensors[0].group
    if required and (known is None or (options.symmetry == "u1" and known.group.ungraded != U1)):
        raise InputError(f"{model!r} has no known U(1) charges; use symmetry 'none'")
    return known.group if known and (required or (known.min_D <= D and pay)) else least

"""Everything that changes only at events: discrete variables, relations, clocks and latches.

Each has a slot with two symbols: its value in the present pass of an event, and its value before
that pass. The second is what the FMU stores. Between events the two are equal.
"""

import math
from dataclasses import dataclass

import casadi as ca

from fmus._modelica.errors import ModelError
from fmus._modelica.evaluate.affine import is_affine
from fmus._modelica.evaluate.operators import RELATIONS
from fmus._modelica.evaluate.values import (
    FALSE,
    both,
    column,
    either,
    names_in,
    negation,
    substitute,
)
from fmus._modelica.syntax import Place

_TIME_TOLERANCE = 2e-12  # relative: 3 * 0.1 and 0.3 are the same instant
_SHORT_FORMULA = 20
_HYSTERESIS = 1e-10


@dataclass
class Slot:
    """A slot of the translator's own has its rules here; a variable's are in the model."""

    current: ca.SX
    previous: ca.SX
    update: ca.SX | None = None
    initial: ca.SX | None = None
    is_relation: bool = False
    margin: ca.SX | None = None  # of a relation that has an indicator: positive where it is true
    indicator: int = 0


@dataclass(frozen=True)
class Reset:
    """A `reinit`."""

    place: Place
    state: ca.SX
    value: ca.SX
    is_active: ca.SX


@dataclass(frozen=True)
class Delayed:
    """A delay(). The FMU's runtime keeps its history, and writes into three slots in a row."""

    slot: str  # the first of them
    value: ca.SX
    time: ca.SX
    longest: ca.SX


class Memory:
    """Hands out slots as the model's equations ask for them."""

    def __init__(self, time: ca.SX, *, events: bool) -> None:
        self.time = time
        self.events = events
        self.is_initial = ca.SX.sym("initial()")
        self.continuous = {time.name()}  # the names of the symbols that change between events
        self.slots: dict[str, Slot] = {}
        self.left_limits: dict[str, Slot] = {}  # pre() of continuous variables; never stored
        self.indicators: list[ca.SX] = []
        self.event_times: list[ca.SX] = []
        self.resets: list[Reset] = []
        self.quiet: dict[str, ca.SX] = {}  # the relations that only the solver sees held
        self.switches: dict[str, ca.SX] = {}  # see make_switch; the value that each calls for
        self.trials: dict[str, ca.SX] = {}  # see keep_trials
        self.unsettled: set[str] = set()  # the slots whose rules read their latest value
        self.delays: list[Delayed] = []
        self._discrete_inputs: dict[str, Slot] = {}
        self._relations: dict[tuple[str, int, int], tuple[ca.SX, ...]] = {}

    def hold(self, variable: ca.SX, construct: str) -> Slot:
        """Give a symbol its slot. `construct` names what needs it, should that be refused."""
        self._need_events(construct)
        name = variable.name()
        self.continuous.discard(name)
        return self.slots.setdefault(name, Slot(variable, ca.SX.sym(f"pre({name})")))

    def previous(self, expression: ca.SX) -> ca.SX:
        """Modelica's pre()."""
        self._need_events("pre(), edge() or change()")
        before = {}
        for symbol in ca.symvar(expression):
            name = symbol.name()
            if slot := self.slots.get(name) or self._discrete_inputs.get(name):
                before[name] = slot.previous
            elif name in self.continuous:
                limit = Slot(symbol, ca.SX.sym(f"pre({name})"))
                before[name] = self.left_limits.setdefault(name, limit).previous
        return substitute(expression, before)

    def follow(self, expression: ca.SX, construct: str) -> Slot:
        """Return a new slot that takes the value of `expression` at each event."""
        slot = self.hold(ca.SX.sym(f"{construct} #{len(self.slots)}"), construct)
        slot.update = slot.initial = expression
        return slot

    def watch_input(self, discrete_input: ca.SX) -> None:
        self.continuous.discard(discrete_input.name())
        self._discrete_inputs[discrete_input.name()] = self.follow(discrete_input, "input")

    def rising_edge(self, condition: ca.SX) -> ca.SX:
        slot = self.follow(condition, "when")
        return both(slot.current, negation(slot.previous))

    def latch(self, condition: ca.SX, *, only_initially: bool) -> ca.SX:
        """Return whether `condition` has been true at any event so far."""
        slot = self.follow(condition, "an assert on initial values")
        slot.update = slot.previous if only_initially else either(slot.previous, condition)
        return slot.current

    def relation(self, operator: str, left: ca.SX, right: ca.SX) -> ca.SX:
        """Return an inequality that keeps its value until an event."""
        literal = RELATIONS[operator](left, right)
        if not self._varies(literal):
            return literal
        key = (operator, left.element_hash(), right.element_hash())
        if key not in self._relations:
            # The operands are kept because their hashes are their addresses.
            self._relations[key] = (self._watch(operator, left - right, literal), left, right)
        return self._relations[key][0]

    def quiet_relation(self, operator: str, left: ca.SX, right: ca.SX) -> ca.SX:
        """Return an inequality that should raise no event, as in a function.

        If it switches at a known time it gets one all the same, so that no solver steps over it.
        """
        literal = RELATIONS[operator](left, right)
        if not self.events or not self._is_line_in_time(left, right):
            return literal
        held = self.follow(literal, "relation")
        self._schedule(held, operator, left - right)
        self.quiet[held.current.name()] = literal
        return held.current

    def _is_line_in_time(self, left: ca.SX, right: ca.SX) -> bool:
        """Long formulas, which most relations in functions compare, are not looked into."""
        is_short = max(ca.n_nodes(left), ca.n_nodes(right)) <= _SHORT_FORMULA
        return is_short and self._time_of_zero(left - right) is not None

    def literally(self, condition: ca.SX, *, about: ca.SX) -> ca.SX:
        """Return `condition` without holding those relations that read only what `about` reads."""
        others = self.continuous.difference(names_in(about))
        slots = {name: self.slots[name] for name in names_in(condition) if name in self.slots}
        literals = {
            name: slot.initial
            for name, slot in slots.items()
            if slot.is_relation and others.isdisjoint(names_in(slot.initial))
        }
        return substitute(condition, literals)

    def floor(self, value: ca.SX) -> ca.SX:
        """Return a floor that keeps its value until an event."""
        if not self._varies(value):
            return ca.floor(value)
        slot = self.follow(ca.floor(value), "floor()")
        slot.is_relation = True
        if crossing := self._time_of_zero(value - slot.previous - 1):
            instant, slope = crossing
            if slope > 0:
                slot.update = ca.floor(substitute(value, {self.time.name(): self._just_after()}))
                self.event_times.append(instant)
                return slot.current
        self.indicators += [slot.current - value, slot.current + 1 - value]
        return slot.current

    def sample(self, start: ca.SX, interval: ca.SX) -> ca.SX:
        """Modelica's sample(): true in the first pass of the event at each of its instants."""
        elapsed = ca.ceil((2 * self.time - self._just_after() - start) / interval)
        due = self.follow(start + ca.fmax(elapsed, 0) * interval, "sample()")
        tick = self.follow(self._just_after() >= due.previous, "sample()")
        tick.initial = FALSE
        count = ca.floor((self._just_after() - start) / interval) + 1
        following = start + count * interval
        following = ca.if_else(following > self._just_after(), following, following + interval)
        due.update = ca.if_else(tick.current, following, due.previous)
        self.event_times.append(due.current)
        return tick.current

    def count_passed(self, instants: ca.SX) -> ca.SX:
        """Return how many of a column of instants have come, with a time event at each."""
        count = ca.sum1(self.time >= instants)
        if not self.events:
            return count
        slot = self.follow(count, "a table")
        slot.is_relation = True
        has_passed = self._just_after() >= instants
        slot.update = ca.sum1(has_passed)
        self.event_times.append(ca.mmin(ca.if_else(has_passed, math.inf, instants)))
        return slot.current

    def delay(self, value: ca.SX, time: ca.SX, longest: ca.SX) -> ca.SX:
        """Return the tangent to the history, which gives solvers the right slope too."""
        then, slope, anchor = (self.follow(first, "delay()") for first in (value, FALSE, FALSE))
        for slot in (then, slope, anchor):
            slot.update = slot.previous
            self.unsettled.add(slot.current.name())
        self.delays.append(Delayed(then.current.name(), value, time, longest))
        return then.current + slope.current * (self.time - time - anchor.current)

    def is_starting(self) -> ca.SX:
        """Return what stays true from initialisation until the first event."""
        slot = self.follow(ca.SX(1), "initial()")
        slot.update = FALSE
        return slot.current

    def reinit(self, state: ca.SX, value: ca.SX, is_active: ca.SX, place: Place) -> None:
        self.resets.append(Reset(place, state, value, is_active))

    def keep_trials(self) -> None:
        """Store each slot twice: its value on trial, and that before the pass.

        A loop with switches takes several tries to solve, and pre() must not move on meanwhile.
        """
        self.trials = {name: ca.SX.sym(f"trial({name})") for name in self.slots}

    def latest(self, name: str) -> ca.SX:
        return self.trials.get(name, self.slots[name].previous)

    def stored(self) -> ca.SX:
        """Return the memory vector."""
        return column([*self.trials.values(), *(slot.previous for slot in self.slots.values())])

    def _watch(self, operator: str, excess: ca.SX, literal: ca.SX) -> ca.SX:
        slot = self.follow(literal, "relation")
        self._schedule(slot, operator, excess)
        return slot.current

    def _schedule(self, slot: Slot, operator: str, excess: ca.SX) -> None:
        slot.is_relation = True
        if crossing := self._time_of_zero(excess):
            instant, slope = crossing
            turns_true = (slope > 0) == (operator in (">", ">="))
            has_passed = self._just_after() >= instant
            slot.update = has_passed if turns_true else negation(has_passed)
            self.event_times.append(ca.if_else(slot.current == turns_true, math.inf, instant))
        else:
            slot.margin = excess if operator in (">", ">=") else -excess
            slot.indicator = len(self.indicators)
            # An indicator is either above zero or not; zero lies on the relation's own side.
            self.indicators.append(excess if operator in (">", "<=") else -excess)

    def make_switch(self, name: str) -> None:
        """Give a relation that is part of an algebraic loop a little hysteresis.

        In one of its two modes the loop may hold the relation at exactly zero.
        """
        slot = self.slots[name]
        slot.update = slot.margin + _HYSTERESIS * (2 * slot.previous - 1) > 0
        self.indicators[slot.indicator] = slot.margin + _HYSTERESIS * (2 * slot.current - 1)
        self.unsettled.add(name)
        self.switches[name] = self.indicators[slot.indicator] > 0

    def _time_of_zero(self, expression: ca.SX) -> tuple[ca.SX, float] | None:
        """For a straight line in time alone, return when it is zero and its slope."""
        if self.continuous.intersection(names_in(expression)) != {self.time.name()}:
            return None
        slope = ca.densify(ca.jacobian(expression, self.time))
        if not slope.is_constant() or slope.is_zero() or not is_affine(expression, self.time):
            return None
        return -substitute(expression, {self.time.name(): FALSE}) / slope, float(slope)

    def _just_after(self) -> ca.SX:
        return self.time + _TIME_TOLERANCE * ca.fmax(1, ca.fabs(self.time))

    def _varies(self, expression: ca.SX) -> bool:
        return self.events and not self.continuous.isdisjoint(names_in(expression))

    def _need_events(self, construct: str) -> None:
        if not self.events:
            raise ModelError(
                f"a model for the controller or for a fit must be continuous, but this one uses "
                f"{construct}. Keep that in the plant, and describe its average effect here."
            )

"""Symbolic execution of algorithms, functions and when-clauses.

Both sides of a condition that is not known are run, and their results merged.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce

import casadi as ca

from fmus._modelica.errors import LocatedError, ModelError, located
from fmus._modelica.evaluate import subscripts
from fmus._modelica.evaluate.expressions import Evaluator, field_of
from fmus._modelica.evaluate.values import (
    FALSE,
    Value,
    choose,
    either,
    leaves,
    negation,
    rows,
    scalar,
    stack,
)
from fmus._modelica.syntax import (
    Assert,
    Assign,
    Body,
    Branches,
    Call,
    Expression,
    Field,
    For,
    Index,
    Jump,
    Name,
    Operation,
    Outputs,
    Record,
    Reinit,
    Statement,
    While,
)

MAX_OPEN_PASSES = 50  # of a while-loop whose end is not known during translation
MAX_PASSES = 100_000
_TRIAL_PASSES = 10  # of a for-loop, after which the cost of the rest can be told

_Store = dict[str, Value]
_Step = Callable[[Evaluator, _Store], None]
_NO_JUMP = {"break": scalar(0), "return": scalar(0)}  # keywords, so no variable has these names


def execute(
    where: Evaluator, body: Body, variables: Mapping[str, Value], *, in_order: bool = True
) -> _Store:
    """Run `body` and return the final `variables`.

    Equations are not `in_order`: they read the model's variables, not what was last assigned.
    """
    store = {**variables, **_NO_JUMP}
    _Executor(in_order).run(body, where, store)
    return store


class _Executor:
    def __init__(self, in_order: bool) -> None:
        self._in_order = in_order

    def run(self, body: Body, where: Evaluator, store: _Store) -> None:
        for position, statement in enumerate(body):
            jumped = _has_jumped(store)
            if not jumped.is_zero():
                rest = partial(self._resume, body[position:])
                _fork(negation(jumped), rest, _skip, where, store)
                return
            with located(statement.place):
                self._run_one(statement, replace(where, place=statement.place), store)

    def _resume(self, body: Body, where: Evaluator, store: _Store) -> None:
        store.update(_NO_JUMP)
        self.run(body, where, store)

    def _reader(self, where: Evaluator, store: _Store) -> Evaluator:
        return where.knowing(store) if self._in_order else where

    def _run_one(self, statement: Statement, where: Evaluator, store: _Store) -> None:
        reader = self._reader(where, store)
        match statement:
            case Assign(_, target, value):
                for part, result in paired_outputs(reader, target, value):
                    _assign(part, result, where.knowing(store), store)
            case Reinit(_, state, value):
                new = leaves(reader.evaluate(value))
                for symbol, element in zip(leaves(reader.evaluate(state)), new, strict=True):
                    where.scope.memory.reinit(symbol, element, where.guard, where.place)
            case Assert():
                _check(statement, replace(reader, raises_events=False))
            case Branches(_, "if", branches):
                self._if(branches, where, store)
            case Branches(_, "when", branches):
                fired = [(_fires(reader, condition), body) for condition, body in branches]
                self._when(fired, replace(where, raises_events=False, moment="event"), store)
            case For():
                self._for(statement, reader.evaluate(statement.values), where, store)
            case While():
                self._while(statement, replace(where, raises_events=False), store)
            case Jump(_, keyword):
                store[keyword] = scalar(1)

    def _for(self, loop: For, values: Value, where: Evaluator, store: _Store) -> None:
        budget = where.scope.budget
        before = budget.steps
        for position, item in enumerate(rows(values)):
            budget.spend()
            self.run(loop.body, where.knowing({loop.iterator: item}), store)
            if _has_jumped(store).is_one():
                break
            if position == _TRIAL_PASSES and not _can_jump(loop.body):
                budget.foresee((budget.steps - before) * (len(values) - position) // (2 * position))
        store["break"] = _NO_JUMP["break"]

    def _if(
        self, branches: Sequence[tuple[Expression, Body]], where: Evaluator, store: _Store
    ) -> None:
        if branches:
            (test, body), *others = branches
            condition = self._reader(where, store).evaluate(test).item()
            _fork(condition, partial(self.run, body), partial(self._if, others), where, store)

    def _when(self, fired: Sequence[tuple[ca.SX, Body]], where: Evaluator, store: _Store) -> None:
        if fired:
            (condition, body), *others = fired
            _fork(condition, partial(self.run, body), partial(self._when, others), where, store)

    def _while(self, loop: While, where: Evaluator, store: _Store) -> None:
        # Each pass goes on from the last as if the loop had not ended, so counters stay known.
        exits: list[tuple[ca.SX, _Store]] = []
        for _ in range(MAX_PASSES):
            goes_on = negation(_has_jumped(store))
            if not goes_on.is_zero():
                goes_on *= self._reader(where, store).evaluate(loop.condition).item()
            if goes_on.is_zero():
                break
            if len(exits) == MAX_OPEN_PASSES:
                message = f"A while-loop needs more than {MAX_OPEN_PASSES} passes"
                where.scope.require(where, negation(goes_on), message, False)
                break
            if not goes_on.is_constant():
                exits.append((goes_on, dict(store)))
                where = where.given(goes_on)
            self._resume(loop.body, where, store)
        else:
            raise ModelError(f"this while-loop has not ended after {MAX_PASSES} passes.")
        for goes_on, at_exit in reversed(exits):
            _merge(goes_on, store, at_exit)
        store["break"] = _NO_JUMP["break"]


def paired_outputs(
    where: Evaluator, target: Expression, value: Expression
) -> list[tuple[Expression, Value]]:
    """Pair each part of the left side with what it receives from the right."""
    if isinstance(target, Outputs) and isinstance(value, Call):
        pairs = zip(target.targets, where.scope.call(where, value), strict=False)
        return [(part, result) for part, result in pairs if part]
    result = where.evaluate(value)
    return [] if isinstance(target, Outputs) else [(target, result)]


def _check(check: Assert, where: Evaluator) -> None:
    holds = where.evaluate(check.condition).item()
    if holds.is_one():
        return
    try:
        text = where.given(negation(holds)).evaluate(check.message).item()
    except LocatedError:  # a function of the library that builds text in C
        text = "An assertion fails"
    where.scope.require(where, holds, " ".join(text.split()), check.is_warning)


def _assign(target: Expression, value: Value, where: Evaluator, store: _Store) -> None:
    match target:
        case Name(name) if name in store:
            store[name] = value
        case Index(base):
            whole, indices = where.evaluate(base), where.evaluate_subscripts(target)
            whole = subscripts.replace(whole, indices, value, where.require_in_range)
            _assign(base, whole, where, store)
        case Field(base, name):
            _assign(base, _with_field(where.evaluate(base), name, value), where, store)
        case Record(fields):
            for name, field in fields.items():
                _assign(field, field_of(value, name), where, store)
        case Operation("{}", parts) if value.shape[:1] == (len(parts),):
            for part, row in zip(parts, rows(value), strict=True):
                _assign(part, row, where, store)
        case _ if where.evaluate(target).size or value.size:
            raise ModelError("this cannot be assigned to, or has another size than the value.")


def _with_field(records: Value, name: str, value: Value) -> Value:
    if not records.ndim:
        return scalar({**records.item(), name: value})
    pairs = zip(rows(records), rows(value), strict=True)
    return stack([_with_field(record, name, row) for record, row in pairs])


def _can_jump(body: Body) -> bool:
    for statement in body:
        match statement:
            case Jump():
                return True
            case For(body=inner) | While(body=inner) if _can_jump(inner):
                return True
            case Branches(branches=branches) if any(_can_jump(inner) for _, inner in branches):
                return True
    return False


def _fires(where: Evaluator, condition: Expression) -> ca.SX:
    """Return when a when-branch is active: as one of its conditions becomes true."""
    memory = where.scope.memory
    is_list = isinstance(condition, Operation) and condition.operator == "{}"
    listed = condition.operands if isinstance(condition, Operation) and is_list else (condition,)
    edges = [memory.rising_edge(element) for element in leaves(where.evaluate(condition))]
    at_start = Operation("initial", ()) in listed
    return ca.if_else(memory.is_initial, int(at_start), reduce(either, edges, FALSE))


def _has_jumped(store: _Store) -> ca.SX:
    if store["break"] is _NO_JUMP["break"] and store["return"] is _NO_JUMP["return"]:
        return FALSE
    return either(store["break"].item(), store["return"].item())


def _skip(_where: Evaluator, _store: _Store) -> None:
    """Be the side of a fork that does nothing."""


def _fork(condition: ca.SX, then: _Step, otherwise: _Step, where: Evaluator, store: _Store) -> None:
    if condition.is_constant():
        (otherwise if condition.is_zero() else then)(where, store)
        return
    other_store = dict(store)
    then(where.given(condition), store)
    otherwise(where.given(negation(condition)), other_store)
    _merge(condition, store, other_store)


def _merge(condition: ca.SX, store: _Store, otherwise: _Store) -> None:
    for name, value in store.items():
        store[name] = (
            value if value is otherwise[name] else choose(condition, value, otherwise[name])
        )

"""Functions, record constructors and overloaded operators (MLS 12 and 14)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from fmus._common.errors import suggest
from fmus._modelica.errors import ModelError
from fmus._modelica.flatten import modifiers, restrictions
from fmus._modelica.flatten.components import Components
from fmus._modelica.flatten.instances import Class, Component, Instance
from fmus._modelica.flatten.typed import Changes, Typed, fits
from fmus._modelica.syntax import Call, Constant, Expression, Name, Operation, Record


class Calls:
    """Checks the arguments of calls. A function is known by the path of its instance."""

    def __init__(self, components: Components) -> None:
        self._components, self._classes = components, components.classes
        self.functions: dict[str, Instance] = {}
        self._constructors: dict[Class, Instance] = {}

    def callee(self, cls: Class) -> Instance:
        unwound = self._classes.unwind(cls)
        if unwound.kind == "function":
            instance = self._classes.inside(cls)
            restrictions.check_function(instance)
            return instance
        if unwound.kind != "record":
            raise ModelError(f"{cls.name} is a {unwound.kind}, which cannot be called.")
        if cls not in self._constructors:
            self._constructors[cls] = self._classes.blank(cls, is_local=True)
            layers = tuple(layer for stage in unwound.stages for layer in stage.layers)
            self._classes.expand(self._constructors[cls], unwound, layers)
        return self._constructors[cls]

    def inputs(self, function: Instance) -> list[Component]:
        members = self._classes.components(function)
        if function.kind == "function":
            return [member for member in members if "input" in member.prefixes]
        return [
            member
            for member in members
            if "final" not in member.prefixes or not modifiers.with_value(member.layers)
        ]

    def outputs(self, function: Instance) -> list[Component]:
        members = self._classes.components(function)
        return [member for member in members if "output" in member.prefixes]

    def call(
        self, function: Instance, given: Sequence[Typed], named: Mapping[str, Typed], key: str = ""
    ) -> list[Typed]:
        """Return a call once for each of its outputs, with that output's type."""
        self.functions[function.path] = function
        inputs = {member.name: member for member in self.inputs(function)}
        arguments = self._match(function, inputs, given, named)
        for name, member in inputs.items():
            if name not in arguments and not self._has_default(member):
                raise ModelError(f"{function.name}() needs a value for '{name}'.")
        extra = self._extra_rank(function, inputs, arguments)
        changes = max((value.changes for value in arguments.values()), default=Changes.NEVER)
        values = {name: self.passed(value) for name, value in arguments.items()}
        call = Call(key or function.path, (), values)
        if function.kind != "function":
            is_whole = not extra and len(values) == len(function.order)
            record = Record(values) if is_whole else call
            return [Typed(record, "record", extra, changes, instance=function)]
        outputs = [self._components.typed(member, call) for member in self.outputs(function)]
        if extra and len(outputs) > 1:
            raise ModelError(f"{function.name}() has several outputs, so it cannot take arrays.")
        results = [replace(item, rank=item.rank + extra, changes=changes) for item in outputs]
        return results or [Typed(call, "nothing")]

    def passed(self, value: Typed) -> Expression:
        if value.kind == "function" and value.instance and isinstance(value.expression, Constant):
            return self.partial(value.instance, {}).expression
        return value.expression

    def partial(self, function: Instance, named: Mapping[str, Typed], key: str = "") -> Typed:
        """Return `function f(k = 1)`."""
        self.functions[function.path] = function
        inputs = {member.name: member for member in self.inputs(function)}
        self._extra_rank(function, inputs, self._match(function, inputs, (), named))
        call = Call(
            key or function.path, (), {name: self.passed(item) for name, item in named.items()}
        )
        changes = max((value.changes for value in named.values()), default=Changes.NEVER)
        return Typed(Operation("function", (call,)), "function", 0, changes, instance=function)

    def _has_default(self, member: Component) -> bool:
        if modifiers.with_value(member.layers):
            return True
        if member.type.primitive or member.type.kind != "record":
            return False
        return all(
            map(self._has_default, self._classes.components(self._components.sample(member)))
        )

    def _match(
        self,
        function: Instance,
        inputs: Mapping[str, Component],
        given: Sequence[Typed],
        named: Mapping[str, Typed],
    ) -> dict[str, Typed]:
        if len(given) > len(inputs):
            raise ModelError(
                f"{function.name}() takes {len(inputs)} argument(s), not {len(given)}."
            )
        arguments = dict(zip(inputs, given, strict=False))
        for name in named:
            if name not in inputs:
                raise ModelError(
                    f"{function.name}() has no input '{name}'. {suggest(name, inputs)}"
                )
            if name in arguments:
                raise ModelError(f"{function.name}() is given '{name}' twice.")
        return arguments | dict(named)

    def _extra_rank(
        self, function: Instance, inputs: Mapping[str, Component], arguments: Mapping[str, Typed]
    ) -> int:
        """Check the types. Return how many dimensions the call is repeated over."""
        extra = 0
        for name, value in arguments.items():
            wanted = self._components.typed(inputs[name])
            surplus = value.rank - wanted.rank
            if not fits(value, wanted) or surplus < 0 or (surplus and extra not in (0, surplus)):
                raise ModelError(f"'{name}' of {function.name}() must be {wanted}, not {value}.")
            extra = surplus or extra
        return extra

    def overloads(self, record: Instance | None, operator: str) -> list[Instance]:
        """Return the functions by which an operator record defines an operator."""
        member = self._classes.member(record, f"'{operator}'") if record else None
        if not isinstance(member, Class):
            return []
        if self._classes.unwind(member).kind == "function":
            return [self.callee(member)]
        holder = self._classes.inside(member)
        members = (self._classes.member(holder, name) for name in holder.declared)
        return [self.callee(item) for item in members if isinstance(item, Class)]

    def choose(
        self, functions: Sequence[Instance], given: Sequence[Typed], named: Mapping[str, Typed]
    ) -> Typed | None:
        """Call the one function that takes these arguments as they are, if there is one."""
        found = {}
        for function in functions:
            try:
                results = self.call(function, given, named)
            except ModelError:
                continue
            if len(results) != 1:
                raise ModelError(f"the operator function {function.name} needs exactly one output.")
            if results[0].rank == self.outputs(function)[0].rank:
                found[function.frames[0].definition] = results[0]
        if len(found) > 1:
            raise ModelError(
                f"more than one of {', '.join(item.name for item in found)} fits here."
            )
        return next(iter(found.values()), None)

    def overloaded(self, operator: str, operands: Sequence[Typed]) -> Typed:
        """Apply an operator to records, or to a record and what one can be made from."""
        symbol = {"negative": "-"}.get(operator, operator.lstrip("."))
        records = [item.instance for item in operands if item.kind == "record"]
        functions = [function for record in records for function in self.overloads(record, symbol)]
        if len(operands) == 1:
            functions = [function for function in functions if len(self.inputs(function)) == 1]
        if result := self.choose(functions, operands, {}):
            return result
        makers = self.overloads(records[0], "constructor")
        made = [item if item.instance else self.choose(makers, [item], {}) for item in operands]
        if all(made) and (result := self.choose(functions, list(filter(None, made)), {})):
            return result
        arrays = [item for item in operands if item.rank]
        if arrays and (len(arrays) == 1 or operator not in ("*", "/", "^")):
            return self._row_by_row(operator, operands, arrays[0].rank)
        raise ModelError(f"'{symbol}' is not defined for {' and '.join(map(str, operands))}.")

    def _row_by_row(self, operator: str, operands: Sequence[Typed], rank: int) -> Typed:
        names = [f"row #{rank}.{position}" for position in range(len(operands))]
        pairs = list(zip(names, operands, strict=True))
        rows = [item.as_(Name(name), item.rank - 1) if item.rank else item for name, item in pairs]
        body = self.overloaded(operator, rows)
        arrays = Record({name: item.expression for name, item in pairs if item.rank})
        return body.as_(Operation("row by row", (body.expression, arrays)), body.rank + 1)

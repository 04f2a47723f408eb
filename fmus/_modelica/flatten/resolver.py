"""Expressions as they are written, to typed expressions over the variables of the flat model."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from fmus._modelica.errors import ModelError, UnsupportedError
from fmus._modelica.evaluate.operators import MAX_ARRAY_SIZE
from fmus._modelica.flatten.builtin_types import ARGUMENT_NAMES, RULES, apply_builtin
from fmus._modelica.flatten.calls import Calls
from fmus._modelica.flatten.components import Components
from fmus._modelica.flatten.connections import Connections
from fmus._modelica.flatten.instances import Class, Component, Instance
from fmus._modelica.flatten.lookup import Classes, Member
from fmus._modelica.flatten.references import References, place_of
from fmus._modelica.flatten.streams import stream_value
from fmus._modelica.flatten.typed import (
    NUMBERS,
    Changes,
    Site,
    Typed,
    common,
    constant,
    expect,
    failing,
    operation,
    same_rank,
)
from fmus._modelica.source.lexer import split_name
from fmus._modelica.syntax import (
    Call,
    Choice,
    Comprehension,
    Constant,
    Expression,
    Field,
    Function,
    Index,
    Name,
    Operation,
    Record,
)

_UNSUPPORTED = {
    **dict.fromkeys(("Clock", "previous", "hold", "subSample", "superSample"), "clocks"),
    **dict.fromkeys(("transition", "initialState", "activeState"), "state machines"),
    **dict.fromkeys(("Connections", "rooted"), "overconstrained connections"),
    **{name: f"{name}()" for name in ("terminate", "spatialDistribution", "promote")},
}
_SPECIAL = ("String", "cardinality", "inStream", "actualStream", "getInstanceName", "array")
_ARRAY_OPERATORS = ("{}", "[,]", "[;]")
_ONLY_IN_MODELS = ("der", "pre", "edge", "change", "sample", "initial", "terminal", "delay")


class Resolver:
    def __init__(
        self, classes: Classes, top: Instance, function: Callable[[str], Function]
    ) -> None:
        self.classes = classes
        self.components: Components = Components(
            classes,
            top,
            self.resolve,
            lambda expression, frame: self.references.index_type(expression, frame),
            function,
        )
        self.references: References = References(self.components, self.resolve)
        self.connections = Connections(self.components, self.references)
        self.calls = Calls(self.components)

    def resolve(self, expression: Expression, site: Site) -> Typed:
        match expression:
            case Constant(value):
                return constant(value)
            case Name() | Index() | Field():
                return self.references.resolve(expression, site)
            case Operation(operator, operands):
                return self._operation(operator, operands, site)
            case Call():
                return self.call(expression, site)[0]
            case Choice(test, then, otherwise):
                condition = self.condition(test, site)
                branches = [self.resolve(then, site), self.resolve(otherwise, site)]
                like = common(branches, "the branches of this if-expression")
                rank = same_rank(branches, "the branches of this if-expression")
                choice = Choice(condition.expression, *(item.expression for item in branches))
                return replace(like.as_(choice, rank), changes=max(like.changes, condition.changes))
            case Comprehension():
                return self._comprehension(expression, site)
        raise ModelError("expected one value in ( ). A number takes a decimal point.")

    def condition(self, expression: Expression, site: Site) -> Typed:
        return expect(self.resolve(expression, site), ("Boolean",), "a condition", rank=0)

    def loop_range(self, expression: Expression, site: Site) -> Typed:
        values = self.references.index_type(expression, site.frame) or self.resolve(
            expression, site
        )
        if not values.rank or (values.rank > 1 and not site.frame.instance.is_local):
            raise ModelError(f"an iterator needs a vector to range over, not {values}.")
        return values

    def passes(self, iterator: str, values: Typed, site: Site) -> Iterator[Site]:
        """Write a loop out: yield the site of its body for each value of the iterator."""
        known = self.components.known(values.expression, place_of(site), "the range of a loop")
        if site.passes * len(known) > MAX_ARRAY_SIZE:
            raise ModelError(f"these loops pass the limit of {MAX_ARRAY_SIZE} passes in all.")
        for position, item in enumerate(known, 1):
            if isinstance(item, dict):
                value: Expression = Index(values.expression, (Constant(position),))
            elif isinstance(item, str):
                value = Constant(item)
            else:
                value = Constant(float(item) if values.kind == "Real" else int(item))
            yield site.knowing(
                iterator, replace(values.as_(value, 0), changes=Changes.NEVER), len(known)
            )

    def is_written_out(self, values: Typed, site: Site) -> bool:
        """Only then can the iterator pick one of an array of components at no cost."""
        is_fixed = values.changes <= Changes.BETWEEN_RUNS and values.kind != "Real"
        return is_fixed and not site.frame.instance.is_local

    def iterating(self, iterator: str, values: Typed, site: Site) -> tuple[str, Site]:
        """Return a name for the iterator that hides nothing, and the site of the loop's body."""
        name = f"{iterator} #{len(site.iterators)}"
        value = replace(values.as_(Name(name), values.rank - 1), changes=values.changes)
        return name, site.knowing(iterator, value)

    def _comprehension(self, source: Comprehension, site: Site, reduction: str = "") -> Typed:
        """With a `reduction`, such as sum, the rows are combined and not stacked."""

        def body(inside: Site) -> Typed:
            if reduction and isinstance(source.body, Comprehension) and source.body.is_bare:
                return self._comprehension(source.body, inside, reduction)
            return self.resolve(source.body, inside)

        values = self.loop_range(source.values, site)
        is_written_out = self.is_written_out(values, site)
        rows = list(map(body, self.passes(source.iterator, values, site))) if is_written_out else []
        if rows:
            result = apply_builtin("{}", rows)
        else:
            name, inside = self.iterating(source.iterator, values, site)
            if is_written_out:  # there is no pass, and the body is wanted only for its type
                inside = site.knowing(source.iterator, values.as_(Constant(1), 0))
            row = body(inside)
            stacked = Comprehension(row.expression, name, values.expression)
            result = replace(
                row.as_(stacked, row.rank + 1), changes=max(row.changes, values.changes)
            )
        if not reduction:
            return result
        expect(result, (*NUMBERS, "Boolean", "enumeration"), f"each term of {reduction}()")
        return operation(f"{reduction} of rows", [result], result, result.rank - 1)

    def _operation(self, operator: str, operands: Sequence[Expression], site: Site) -> Typed:
        match operator, operands:
            case "end" | "indices", (base, Constant(int(position))):
                return self.references.dimension(operator, base, position, site)
            case "implied range", _:
                return self._implied_range([self.resolve(item, site) for item in operands], site)
            case "function", (Call(name, (), named),):
                function, held = self._function(name, site)
                bound = {key: self.resolve(value, site) for key, value in named.items()}
                return self.calls.partial(function, bound, held)
            case "function", _:
                raise ModelError("name each argument that `function f(...)` binds.")
        values = [self.resolve(operand, site) for operand in operands]
        if operator not in _ARRAY_OPERATORS and any(value.kind == "record" for value in values):
            return self.calls.overloaded(operator, values)
        return apply_builtin(operator, values)

    def _implied_range(self, ranges: Sequence[Typed], site: Site) -> Typed:
        if not ranges:
            raise ModelError("this iterator is no subscript. Give its range, as in for i in 1:n.")
        if not site.frame.instance.is_local:
            shapes = {self.components.shape_of(item.expression, place_of(site)) for item in ranges}
            if len(shapes) > 1:
                raise ModelError(
                    "this iterator subscripts arrays of different sizes. Give its range."
                )
        return ranges[0]

    def call(self, call: Call, site: Site) -> list[Typed]:
        """Return a call once for each of its outputs."""
        name = call.function
        if builtin := self.builtin_name(name, site):
            return [self._builtin(builtin, call, site)]
        given = [self.resolve(argument, site) for argument in call.arguments]
        named = {key: self.resolve(argument, site) for key, argument in call.named.items()}
        member = self._callable(name, site)
        if isinstance(member, Class) and (literals := self.classes.unwind(member).literals):
            (value,) = given if len(given) == 1 else [constant("")]
            expect(value, ("Integer",), f"the argument of {name}()", rank=0)
            ordinals = Operation(":", (Constant(1), Constant(1), Constant(len(literals))))
            chosen = Index(ordinals, (value.expression,))
            return [Typed(chosen, "enumeration", 0, value.changes, literals)]
        function, key = self._function(name, site)
        makers = self.calls.overloads(function, "constructor") if function.kind == "record" else []
        is_inside = site.frame.instance.is_local and site.frame.instance.path.count("'constructor'")
        if not is_inside and (made := self.calls.choose(makers, given, named)):
            return [made]
        results = self.calls.call(function, given, named, key)
        if function.is_partial and not key:
            return [
                failing(f"the function {name} is partial. Redeclare it.", item) for item in results
            ]
        return results

    def builtin_name(self, name: str, site: Site) -> str:
        """Return the built-in function that a name means here, if it means one."""
        first = split_name(name)[0]
        if first not in (*RULES, *_SPECIAL, *_UNSUPPORTED, "assert", "reinit"):
            return ""
        frame = self.classes.root if name.startswith(".") else site.frame
        found = self.classes.find(frame, first)
        member = found[0] if found else None
        if isinstance(member, Component):  # a variable named `size` or `sign` hides no function
            return first if member.type.kind != "function" and name == first else ""
        return first if not member or member.is_predefined else ""

    def _callable(self, name: str, site: Site) -> Member:
        classes, (first, *rest) = self.classes, split_name(name)
        frame = classes.root if name.startswith(".") else site.frame
        if not (found := classes.find(frame, first)):
            raise classes.unknown(frame, name, [word for word in RULES if word.isalnum()])
        member, rest = classes.descend(found[0], rest)
        while rest and isinstance(member, Component) and not member.type.primitive:
            if member.rank:
                raise ModelError(f"a function cannot be found through the array '{member.name}'.")
            instance = self.components.sample(self.components.actual(member))
            inner = classes.public_member(instance, rest[0], member.name)
            member, rest = classes.descend(inner, rest[1:])
        if rest:
            raise ModelError(f"'{name}' is no function.")
        return member

    def _function(self, name: str, site: Site) -> tuple[Instance, str]:
        """Return a function and, if it is an input of the function around, that input's key."""
        member = self._callable(name, site)
        if isinstance(member, Class):
            return self.calls.callee(member), ""
        if member.type.kind != "function":
            raise ModelError(f"'{name}' is a variable, not a function. Is a * missing?")
        return self.components.sample(member), member.path

    def arguments(self, name: str, call: Call) -> list[Expression]:
        """Return the arguments of a built-in function in their order."""
        names = ARGUMENT_NAMES.get(name, ())[len(call.arguments) :][: len(call.named)]
        if set(names) != set(call.named):
            raise ModelError(f"{name}() does not take these named arguments. Give them in order.")
        return [*call.arguments, *(call.named[key] for key in names)]

    def _builtin(self, name: str, call: Call, site: Site) -> Typed:
        if name in _UNSUPPORTED:
            raise UnsupportedError(_UNSUPPORTED[name])
        if name == "String":
            return self._text(call, site)
        if name in _ONLY_IN_MODELS and site.frame.instance.is_local:
            raise ModelError(f"a function cannot use {name}(). Use it in the model.")
        arguments = self.arguments(name, call)
        if special := self._special(name, arguments, site):
            return special
        if name not in RULES:
            raise ModelError(f"{name}() cannot be used like this, or has the wrong arguments.")
        if name == "sample" and len(arguments) == 1:
            raise UnsupportedError("clocks")
        return apply_builtin(name, [self.resolve(argument, site) for argument in arguments])

    def _special(self, name: str, arguments: Sequence[Expression], site: Site) -> Typed | None:
        match name, arguments:
            case "sum" | "product" | "min" | "max", (Comprehension(is_bare=True) as terms,):
                return self._comprehension(terms, site, name)
            case "array", (Comprehension(is_bare=True) as terms,):
                return self._comprehension(terms, site)
            case "array", _:
                return apply_builtin("{}", [self.resolve(item, site) for item in arguments])
            case "size", (array, Constant(int(position))):
                found = self.references.last(array, site)
                if found and found[1] and not isinstance(array, Index):
                    if not 1 <= position <= found[0].rank:
                        raise ModelError(f"'{found[0].name}' has no dimension {position}.")
                    if not found[0].owner.is_local:
                        return constant(self.components.size(found[0], position - 1))
            case "cardinality", (connector,):
                return constant(self.connections.cardinality(connector, site))
            case "inStream" | "actualStream", (variable,):
                value = self.resolve(variable, site)
                return value.as_(stream_value(self.connections, name, value.expression, site))
            case "getInstanceName", ():
                path = site.frame.instance.path.strip(".")
                return constant(".".join(filter(None, [self.components.top.name, path])))
        return None

    def _text(self, call: Call, site: Site) -> Typed:
        given = [self.resolve(argument, site) for argument in call.arguments]
        named = {key: self.resolve(argument, site) for key, argument in call.named.items()}
        if given and given[0].kind == "record":
            functions = self.calls.overloads(given[0].instance, "String")
            text = self.calls.choose(functions, given, named) or given[0]
            return expect(text, ("String",), "the result of String()")
        if not given or given[0].rank or given[0].kind in ("String", "function"):
            raise ModelError("String() takes one number, Boolean or enumeration.")
        value, *options = given
        names = ("significantDigits",) * (value.kind == "Real") + ("minimumLength", "leftJustified")
        named |= dict(zip(names, options, strict=False))
        words = {"Boolean": ("false", "true"), "enumeration": ("", *value.literals)}.get(value.kind)
        fields = {key: item.expression for key, item in named.items()}
        fields["kind"] = Constant(value.kind)
        if words:
            fields["words"] = Operation("{}", tuple(map(Constant, words)))
        return Typed(
            Operation("String", (value.expression, Record(fields))), "String", 0, value.changes
        )

"""rumoca's flat model as our FlatModel."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, product

from fmus._equations import Causality, Variability
from fmus._modelica.errors import UnsupportedError, located
from fmus._modelica.excerpt import Excerpt
from fmus._modelica.frontend.edits import MARK
from fmus._modelica.frontend.hidden_functions import STAND_IN
from fmus._modelica.frontend.hidden_statements import IN_PLACE
from fmus._modelica.frontend.terms import Json, TermReader, variant
from fmus._modelica.source.outline import SourceFile, outline_of
from fmus._modelica.source.tokens import split_name, tokens
from fmus._modelica.syntax import (
    Assign,
    Body,
    Branches,
    Constant,
    Declaration,
    Equation,
    FlatModel,
    For,
    Function,
    Jump,
    Local,
    Name,
    Operation,
    Place,
    Section,
    Statement,
)

_VARIABILITIES: dict[str, Variability] = {
    "Constant": "constant",
    "Parameter": "parameter",
    "Discrete": "discrete",
}


class ModelReader:
    """The flat model has the equations as written; the DAE adds each variable's type and role."""

    def __init__(self, flat: Json, dae: Json, text: str, excerpt: Excerpt, place: Place) -> None:
        self._flat = flat
        self._types = [value_type["scalar"] for value_type in dae["value_types"]]
        self._roles = {variable["name"]: variable for variable in dae["variables"]}
        # Spans count bytes.
        self._line_ends = [match.start() for match in re.finditer(b"\n", text.encode())]
        self._outers = list(_outer_declarations(SourceFile(place.path, text)))
        self._excerpt = excerpt
        self._place = place
        self._terms = TermReader(flat, self._place_of)

    def read(self, name: str) -> FlatModel:
        flat = self._flat
        bodies = self._bodies()
        running, initial = (
            Section(
                equations=tuple(self._equations(prefix)),
                clauses=tuple(chain(self._asserts(prefix), *bodies[f"{prefix}clauses"])),
                algorithms=tuple(bodies[f"{prefix}algorithm"]),
            )
            for prefix in ("", "initial_")
        )
        variables = filter(self._has_own_value, flat["variables"].values())
        return FlatModel(
            place=self._place,
            name=name,
            declarations={variable["name"]: self._declaration(variable) for variable in variables},
            functions={key: self._function(item) for key, item in flat["functions"].items()},
            running=running,
            initial=initial,
        )

    def _place_of(self, span: Json) -> Place:
        if not span or not span["end"]:
            return self._place
        return self._excerpt.place(bisect_left(self._line_ends, span["start"]) + 1)

    def _has_own_value(self, variable: Json) -> bool:
        """Clocks, unused members of buses and `outer` variables have none."""
        start = variable["source_span"]["start"]
        return variable["name"] in self._roles and not any(start in span for span in self._outers)

    def _declaration(self, variable: Json) -> Declaration:
        place, role = self._place_of(variable["source_span"]), self._roles[variable["name"]]
        value_type = self._types[role["value_type"]].replace("enumeration", "integer")
        variability = _VARIABILITIES.get(
            variant(variable["variability"])[0],
            "continuous" if value_type == "real" else "discrete",
        )
        causality: Causality = role["attributes"]["causality"]
        if split_name(variable["name"])[0] in self._flat["top_level_input_components"]:
            causality = "input"  # the DAE misses the fields of a record
        with located(place):
            if value_type not in ("real", "integer", "boolean", "string"):
                raise UnsupportedError(f"the {value_type} variable '{variable['name']}'")
            attributes = {
                name: self._terms.expression(variable[name])
                for name in ("start", "min", "max", "nominal")
                if variable[name]
            }
            binding = self._terms.optional(variable["binding"])
        # A start value that nobody wrote is a zero with the span of the declaration.
        is_zero = attributes.get("start") == Constant(0)
        if is_zero and variant(variable["start"])[1]["span"] == variable["source_span"]:
            del attributes["start"]
        return Declaration(
            place=place,
            name=variable["name"],
            shape=tuple(variable["dims"]),
            type=value_type,
            causality=causality if causality in ("input", "output") else "local",
            variability=variability,
            is_tunable=value_type == "real" and role["attributes"]["is_tunable"],
            unit=variable["unit"] or "",
            description=variable["description"] or "",
            binding=binding,
            fixed=tuple(variable["fixed"] or [variability in ("parameter", "constant")]),
            attributes=attributes,
        )

    def _function(self, function: Json) -> Function:
        place, external = self._place_of(function.get("span")), function.get("external")
        with located(place):
            body: Body | None = None if external else self._terms.body(function["body"])
            if body and any(local["name"] == STAND_IN for local in function["locals"]):
                jumps = (index for index, item in enumerate(body) if isinstance(item, Jump))
                body = body[next(jumps) + 1 :]
            if external and external["language"] == "builtin" and external["output_name"]:
                operands = tuple(map(self._terms.expression, external["args"]))
                value = Operation(external["function_name"], operands)
                body = (Assign(place, Name(external["output_name"]), value),)
            return Function(
                name=function["name"],
                inputs=tuple(map(self._local, function["inputs"])),
                outputs=tuple(map(self._local, function["outputs"])),
                protected=tuple(map(self._local, function["locals"])),
                body=body,
                is_constructor=function["is_constructor"],
            )

    def _local(self, local: Json) -> Local:
        constructors = (
            tuple(map(self._local, function["inputs"]))
            for function in self._flat["functions"].values()
            if function["is_constructor"] and function["def_id"] == local["type_def_id"]
        )
        fields = next(constructors, ()) if local.get("type_class") == "Record" else None
        shape = tuple(map(self._terms.subscript, local["shape_expr"]))
        return Local(local["name"], shape, self._terms.optional(local["default"]), fields)

    def _asserts(self, prefix: str) -> Body:
        return self._terms.body(
            [{"Assert": row} for row in self._flat[f"{prefix}assert_equations"]]
        )

    def _bodies(self) -> dict[str, list[Body]]:
        """Return the model's statements, by the kind of section that they were written in."""
        flat = self._flat
        bodies: dict[str, list[Body]] = defaultdict(list)
        bodies["clauses"].append(tuple(map(self._terms.when, flat["when_chains"])))
        bodies["algorithm"] += [self._terms.body(item["statements"]) for item in flat["algorithms"]]
        for algorithm in flat["initial_algorithms"]:  # each is a disguise
            for loop in self._terms.body(algorithm["statements"]):
                match loop:
                    case For(_, iterator, Operation(":", (Constant(line), _, _)), body):
                        if int(line) != IN_PLACE:
                            body = _placed(body, self._excerpt.place(int(line) - IN_PLACE))
                        bodies[iterator.removeprefix(MARK)].append(body)
        return bodies

    def _equations(self, prefix: str) -> Iterator[Equation]:
        """Inside a regular for-loop rumoca leaves placeholders, so its template is read instead."""
        templated: dict[int, tuple[Json, dict[str, int]]] = {}
        for family in self._flat[f"{prefix}structured_equations"]:
            if not family["interiors_materialized"]:
                rows = product(_iterator_values(family["domain"]), family["template"]["body"])
                for position, (iterators, residual) in enumerate(rows):
                    templated[family["first_equation_index"] + position] = (residual, iterators)
        for position, equation in enumerate(self._flat[f"{prefix}equations"]):
            residual, iterators = templated.get(position, (equation["residual"], {}))
            place = self._place_of(equation["span"])
            with located(place):
                expression = self._terms.expression(residual)
            yield Equation(place, expression, iterators)


def _outer_declarations(file: SourceFile) -> Iterator[range]:
    """Yield the bytes that declare each component that is `outer`, and not `inner` too."""
    for outline in outline_of(file, list(tokens(file.text))).classes():
        for element in outline.elements:
            if "outer" in element.prefixes and "inner" not in element.prefixes:
                ends = (element.start, element.brackets[1])
                yield range(*(len(file.text[:offset].encode()) for offset in ends))


def _placed(body: Body, place: Place) -> Body:
    """Give a moved assert, and the conditions around it, the place where it was written."""

    def move(item: Statement) -> Statement:
        match item:
            case Branches(_, keyword, branches):
                moved = tuple((test, _placed(inner, place)) for test, inner in branches)
                return Branches(place, keyword, moved)
            case For(_, iterator, values, inner):
                return For(place, iterator, values, _placed(inner, place))
        return replace(item, place=place)

    return tuple(map(move, body))


def _iterator_values(domain: Json) -> Iterator[dict[str, int]]:
    ranges = {
        binder["display_name"]: range(
            binder["lower"], binder["upper"] + (1 if binder["step"] > 0 else -1), binder["step"]
        )
        for binder in domain["binders"]
    }
    return (dict(zip(ranges, values, strict=True)) for values in product(*ranges.values()))

"""rumoca's flat model as our FlatModel."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from itertools import product

from fmus._equations import Causality, Variability
from fmus._modelica.excerpt import Excerpt
from fmus._modelica.frontend.terms import Json, TermReader, variant
from fmus._modelica.refusal import UnsupportedError, located
from fmus._modelica.syntax import Declaration, Equation, FlatModel, Function, Local, Place, Section


def read_model(name: str, place: Place, flat: Json, dae: Json, excerpt: Excerpt) -> FlatModel:
    """The flat model has the equations as written; the DAE adds each variable's type and role."""
    reader = _ModelReader(place, flat, dae, excerpt)
    return FlatModel(
        place=place,
        name=name,
        declarations={name: reader.declaration(item) for name, item in flat["variables"].items()},
        functions={name: reader.function(item) for name, item in flat["functions"].items()},
        running=reader.section(""),
        initial=reader.section("initial_"),
    )


class _ModelReader:
    def __init__(self, place: Place, flat: Json, dae: Json, excerpt: Excerpt) -> None:
        self._place = place
        self._flat = flat
        self._types = [value_type["scalar"] for value_type in dae["value_types"]]
        self._roles = {variable["name"]: variable for variable in dae["variables"]}
        self._excerpt = excerpt
        self._line_ends = [match.start() for match in re.finditer(b"\n", excerpt.text.encode())]
        self._terms = TermReader(flat, self._place_of)

    def _place_of(self, span: Json) -> Place:
        if not span or not span["end"]:
            return self._place
        return self._excerpt.place(bisect_left(self._line_ends, span["start"]) + 1)

    def declaration(self, variable: Json) -> Declaration:
        place, role = self._place_of(variable["source_span"]), self._roles[variable["name"]]
        value_type = self._types[role["value_type"]].replace("enumeration", "integer")
        variability: Variability = "continuous" if value_type == "real" else "discrete"
        match variant(variable["variability"])[0]:
            case "Constant":
                variability = "constant"
            case "Parameter":
                variability = "parameter"
            case "Discrete":
                variability = "discrete"
        causality: Causality = "local"
        if role["attributes"]["causality"] in ("input", "output"):
            causality = role["attributes"]["causality"]
        with located(place):
            if value_type not in ("real", "integer", "boolean", "string"):
                raise UnsupportedError(f"the {value_type} variable '{variable['name']}'")
            attributes = {
                name: self._terms.expression(variable[name])
                for name in ("start", "min", "max", "nominal")
                if variable[name]
            }
            binding = self._terms.optional(variable["binding"])
        return Declaration(
            place=place,
            name=variable["name"],
            shape=tuple(variable["dims"]),
            type=value_type,
            causality=causality,
            variability=variability,
            is_tunable=value_type == "real" and role["attributes"]["is_tunable"],
            unit=variable["unit"] or "",
            description=variable["description"] or "",
            binding=binding,
            fixed=tuple(variable["fixed"] or [variability in ("parameter", "constant")]),
            attributes=attributes,
        )

    def function(self, function: Json) -> Function:
        with located(self._place_of(function.get("span"))):
            inputs, outputs, protected = (
                tuple(map(self._local, function[group]))
                for group in ("inputs", "outputs", "locals")
            )
        return Function(
            name=function["name"],
            inputs=inputs,
            outputs=outputs,
            protected=protected,
            body=self._terms.body(function["body"]),
            is_constructor=function["is_constructor"],
            is_external=bool(function.get("external")),
        )

    def _local(self, local: Json) -> Local:
        fields = None
        if local.get("type_class") == "Record":
            constructor = next(
                function
                for function in self._flat["functions"].values()
                if function["is_constructor"] and function["def_id"] == local["type_def_id"]
            )
            fields = tuple(map(self._local, constructor["inputs"]))
        shape = tuple(map(self._terms.subscript, local["shape_expr"]))
        return Local(local["name"], shape, self._terms.optional(local["default"]), fields)

    def section(self, prefix: str) -> Section:
        flat, terms = self._flat, self._terms
        asserts = terms.body([{"Assert": item} for item in flat[f"{prefix}assert_equations"]])
        whens = () if prefix else tuple(map(terms.when, flat["when_chains"]))
        algorithms = tuple(terms.body(item["statements"]) for item in flat[f"{prefix}algorithms"])
        return Section(tuple(self._equations(prefix)), whens + asserts, algorithms)

    def _equations(self, prefix: str) -> Iterator[Equation]:
        """Inside a regular for-loop rumoca leaves placeholders, so its template is read instead."""
        listed = self._flat[f"{prefix}equations"]
        templated: dict[int, tuple[Json, dict[str, int]]] = {}
        for family in self._flat[f"{prefix}structured_equations"]:
            if not family["interiors_materialized"]:
                rows = product(_iterator_values(family["domain"]), family["template"]["body"])
                for position, (iterators, residual) in enumerate(rows):
                    templated[family["first_equation_index"] + position] = (residual, iterators)
        for position, equation in enumerate(listed):
            residual, iterators = templated.get(position, (equation["residual"], {}))
            place = self._place_of(equation["span"])
            with located(place):
                expression = self._terms.expression(residual)
            yield Equation(place, expression, iterators)


def _iterator_values(domain: Json) -> Iterator[dict[str, int]]:
    ranges = {
        binder["display_name"]: range(
            binder["lower"], binder["upper"] + (1 if binder["step"] > 0 else -1), binder["step"]
        )
        for binder in domain["binders"]
    }
    return (dict(zip(ranges, values, strict=True)) for values in product(*ranges.values()))

"""rumoca's expressions and statements as our syntax tree."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fmus._modelica import syntax
from fmus._modelica.errors import UnsupportedError, located
from fmus._modelica.frontend.disguise import DERIVATIVE
from fmus._modelica.frontend.hidden_statements import uncovered
from fmus._modelica.source.tokens import IDENTIFIER
from fmus._modelica.syntax import Body, Constant, Expression, Operation, Place, Statement

Json = Any

_OPERATORS = {
    **{"Add": "+", "Sub": "-", "Mul": "*", "Div": "/", "Exp": "^"},
    **{"AddElem": "+", "SubElem": "-", "MulElem": ".*", "DivElem": "./", "ExpElem": ".^"},
    **{"Lt": "<", "Le": "<=", "Gt": ">", "Ge": ">=", "Eq": "==", "Neq": "<>"},
    **{"And": "and", "Or": "or", "Not": "not", "Minus": "negative", "DotMinus": "negative"},
    **{"Array": "{}", "Horizontal": "[,]", "Vertical": "[;]"},
}
_NAMED_ARGUMENT = "__rumoca_named_arg__."
_STEP = re.compile(rf"({IDENTIFIER})(?:\[([\d, ]+)\])?")


def variant(node: Json) -> tuple[str, Json]:
    """Split a Rust enum into its name and its content."""
    return (node, {}) if isinstance(node, str) else next(iter(node.items()))


def _marker_of(builtin: Json) -> int | None:
    """Return the order of a call of smooth(), which tells a disguise."""
    if builtin.get("function") != "Smooth":
        return None
    order: int | None = builtin["args"][0].get("Literal", {}).get("value", {}).get("Integer")
    return order


class TermReader:
    def __init__(self, flat: Json, place_of: Callable[[Json], Place]) -> None:
        self._place_of = place_of
        self._ordinals: Mapping[str, int] = flat["enum_literal_ordinals"]
        self._variables = flat["variables"]
        self._functions = {item["instance_id"]: name for name, item in flat["functions"].items()}

    def optional(self, node: Json) -> Expression | None:
        return None if node is None or variant(node)[0] == "Empty" else self.expression(node)

    def expression(self, node: Json) -> Expression:
        kind, content = variant(node)
        match kind:
            case "Literal":
                (value,) = content["value"].values()
                return Constant(value if isinstance(value, str) else float(value))
            case "VarRef":
                return self._indexed(self._reference(content["name"]), content["subscripts"])
            case "Index":
                return self._indexed(self.expression(content["base"]), content["subscripts"])
            case "FieldAccess":
                return syntax.Field(self.expression(content["base"]), content["field"])
            case "FunctionCall":
                return self._call(content["name"], content["args"])
            case "If":
                result = self.expression(content["else_branch"])
                for test, then in reversed(content["branches"]):
                    result = syntax.Choice(self.expression(test), self.expression(then), result)
                return result
            case "Tuple":
                return syntax.Outputs(tuple(map(self.optional, content["elements"])))
            case "ArrayComprehension" if content.get("filter") is None:
                result = self.expression(content["expr"])
                for index in content["indices"]:  # the last iterator is the outermost
                    values = self.expression(index["range"])
                    result = syntax.Comprehension(result, index["name"], values)
                return result
        return self._operation(kind, content)

    def _operation(self, kind: str, content: Json) -> Expression:
        match kind:
            case "Unary" if content["op"] in ("Plus", "DotPlus"):
                return self.expression(content["rhs"])
            case "Unary":
                operator, operands = _OPERATORS[content["op"]], [content["rhs"]]
            case "Binary":
                operator, operands = _OPERATORS[content["op"]], [content["lhs"], content["rhs"]]
            case "Array":
                operator, operands = _OPERATORS[content["kind"]], content["elements"]
            case "BuiltinCall" if _marker_of(content) == DERIVATIVE:
                operator, operands = "der", content["args"][1:]
            case "BuiltinCall":
                name = content["function"]
                operator, operands = name[0].lower() + name[1:], content["args"]
            case "StringConversion":
                operator, operands = "String", [content["value"]]
            case "Range":
                start, stop = self.expression(content["start"]), self.expression(content["end"])
                return Operation(":", (start, self.optional(content["step"]) or Constant(1), stop))
            case _:
                raise UnsupportedError(f"an expression of the kind {kind}")
        return Operation(operator, tuple([self.expression(operand) for operand in operands]))

    def subscript(self, node: Json) -> Expression | None:
        kind, content = variant(node)
        if kind == "Colon":
            return None
        return Constant(content["value"]) if kind == "Index" else self.expression(content["expr"])

    def _indexed(self, base: Expression, subscripts: Sequence[Json]) -> Expression:
        return syntax.Index(base, tuple(map(self.subscript, subscripts))) if subscripts else base

    def _reference(self, reference: Json) -> Expression:
        name = reference["name"]
        if name in self._variables and "." not in name:
            return syntax.Name(name)
        if name in self._ordinals and name not in self._variables:
            return Constant(self._ordinals[name])
        if name in self._variables or not reference.get("component_ref"):
            return self._spelled(name)
        return self._path(reference["component_ref"])

    def _path(self, reference: Json) -> Expression:
        result: Expression | None = None
        for part in reference["parts"]:
            result = syntax.Field(result, part["ident"]) if result else syntax.Name(part["ident"])
            result = self._indexed(result, part.get("subs", []))
        assert result
        return result

    def _spelled(self, name: str) -> Expression:
        result: Expression | None = None
        for identifier, indices in _STEP.findall(name):
            result = syntax.Field(result, identifier) if result else syntax.Name(identifier)
            if indices:
                result = syntax.Index(result, tuple(Constant(int(i)) for i in indices.split(",")))
        assert result
        return result

    def _call(self, reference: Json, arguments: Sequence[Json]) -> Expression:
        instance = (reference.get("resolved_function") or {}).get("instance_id")
        positional, named = [], {}
        for argument in map(self.expression, arguments):
            if isinstance(argument, syntax.Call) and argument.function.startswith(_NAMED_ARGUMENT):
                named[argument.function.removeprefix(_NAMED_ARGUMENT)] = argument.arguments[0]
            else:
                positional.append(argument)
        name = reference["name"] if instance is None else self._functions[instance]
        return syntax.Call(name, tuple(positional), named)

    def body(self, nodes: Sequence[Json]) -> Body:
        """Read statements, or the equations of a when-clause."""
        statements = []
        for kind, content in map(variant, nodes):
            if kind != "Empty":
                place = self._place_of(content.get("span"))
                with located(place):
                    statements.append(self._statement(kind, content, place))
        return uncovered(statements)

    def when(self, chain: Json) -> Statement:
        branches = tuple(
            (self.expression(branch["condition"]), self.body(branch["equations"]))
            for branch in [chain["first"], *chain["else_when"]]
        )
        return syntax.Branches(self._place_of(chain["first"]["span"]), "when", branches)

    def _statement(self, kind: str, content: Json, place: Place) -> Statement:
        match kind:
            case "Assignment":
                target = self._path(content["comp"])
                return syntax.Assign(place, target, self.expression(content["value"]))
            case "Assign":
                target = self._spelled(content["target"])
                return syntax.Assign(place, target, self.expression(content["value"]))
            case "FunctionCall":
                outputs = syntax.Outputs(tuple(o and self._path(o) for o in content["outputs"]))
                return syntax.Assign(place, outputs, self._call(content["comp"], content["args"]))
            case "FunctionCallOutputs":
                outputs = syntax.Outputs(tuple(map(self._spelled, content["outputs"])))
                return syntax.Assign(place, outputs, self.expression(content["function"]))
            case "Reinit":
                named = content.get("state")
                state = self._spelled(named) if named else self._path(content["variable"])
                return syntax.Reinit(place, state, self.expression(content["value"]))
            case "Assert":
                return self._assert(content, place)
        return self._control(kind, content, place)

    def _assert(self, content: Json, place: Place) -> Statement:
        condition, message = (self.expression(content[key]) for key in ("condition", "message"))
        warning = Constant(self._ordinals["AssertionLevel.warning"])
        return syntax.Assert(
            place, condition, message, self.optional(content.get("level")) == warning
        )

    def _control(self, kind: str, content: Json, place: Place) -> Statement:
        match kind:
            case "If":
                otherwise = (Constant(1), self.body(content.get("else_block") or []))
                branches = (*map(self._block, content["cond_blocks"]), otherwise)
                return syntax.Branches(place, "if", branches)
            case "Conditional":
                pairs = [(self.expression(test), self.body(b)) for test, b in content["branches"]]
                otherwise = (Constant(1), self.body(content.get("else_branch") or []))
                return syntax.Branches(place, "if", (*pairs, otherwise))
            case "When":
                return syntax.Branches(place, "when", tuple(map(self._block, content["blocks"])))
            case "While":
                return syntax.While(place, *self._block(content["block"]))
            case "For":
                body = self.body(content["equations"])
                for index in reversed(content["indices"]):
                    body = (
                        syntax.For(place, index["ident"], self.expression(index["range"]), body),
                    )
                return body[0]
            case "Break":
                return syntax.Jump(place, "break")
            case "Return":
                return syntax.Jump(place, "return")
        raise UnsupportedError(f"{kind.lower()}()")

    def _block(self, block: Json) -> tuple[Expression, Body]:
        return self.expression(block["cond"]), self.body(block["stmts"])

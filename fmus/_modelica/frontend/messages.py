"""rumoca's errors, put into the user's terms: file, line, and the nearest valid name."""

import re

from fmus._errors import suggest
from fmus._modelica.excerpt import Excerpt
from fmus._modelica.library import ClassTree, Node
from fmus._modelica.operators import PARTIAL_FUNCTIONS, TOTAL_FUNCTIONS
from fmus._modelica.outline import SourceFile
from fmus._modelica.refusal import UnsupportedError
from fmus._modelica.syntax import Place
from fmus._modelica.tokens import split_name

_POSITION = re.compile(r" ?\[source:(\d+):(\d+)\]")
_UNKNOWN = re.compile(r"(?:unresolved [a-z ]+|base class not found): ['`](.+?)['`](?: |$)")
_UNKNOWN_MODIFIER = re.compile(r"unknown modifier `(.+?)` for .*?(?:of type|extends|class) `(.+?)`")
_LIMITATION = re.compile(r"unsupported|not supported|unevaluable|ToDae|panic|source scope|delay\(")
_PREAMBLE = re.compile(r"^.*?(?:failed in \w+|could not be compiled): ")
# rumoca's words for what it cannot lower, and ours.
_CONSTRUCTS = {
    "some branch": "a function that assigns a variable only on some paths; give it a first value",
    "`function call statement`": "a call without outputs in a function",
    "`function conditional`": "this nesting of loops and branches in a function",
    "`function loop": "this form of loop in a function",
    "event tensor loop": "a for-loop in a model's algorithm, other than one that fills an array",
    "sequential read": "an assert on a variable that the same algorithm assigns",
    "model algorithm": "an algorithm that mixes when-statements with others",
    "initial algorithm": "an initial algorithm that does more than set discrete values",
    "for-equation range": "a for-equation over anything but a range such as 1:n",
    "array comprehension domain": "an iterator whose range depends on another iterator",
    "source scope": "a list of outputs with a gap, as in (, b) = f(x)",
    "derivative target": "the derivative of an input or a discrete variable",
    "external function": "an external function",
    "delay()": "delay()",
    "expandable connector": "members of an expandable connector that it does not declare",
}
_SLIPS = {
    "[“”„‘’]": 'Use straight quotes (").',
    r'^[^"/]*[^\x00-\x7f]': "Outside strings and comments, write only ASCII.",
    r"\*\*": "A power is written with ^.",
    "!=": "Not equal is written <>.",
    r"=\s*\d+,\d+\s*[;\"]": "A number needs a decimal point, not a comma.",
}
_ATTRIBUTES = (
    *("start", "fixed", "min", "max", "nominal", "unit", "displayUnit", "quantity"),
    *("stateSelect", "unbounded"),
)
_PREDEFINED = (
    *("Real", "Integer", "Boolean", "String", "time", "der", "pre", "sample", "reinit", "assert"),
    *filter(str.isalnum, [*TOTAL_FUNCTIONS, *PARTIAL_FUNCTIONS]),
)


def explain_syntax(report: str, file: SourceFile) -> str:
    """Word the first error of a report; the others follow from it."""
    cause = re.search(r"× (?:parse error: )?(.*?)\s*(?:╭|$)", report, re.DOTALL)
    what = re.sub(r"\s*\n\s*│\s*", " ", cause[1]) if cause else "not valid Modelica"
    what = re.sub(r" (at|\(.*?)\s?line \d+\)?", "", what)  # counted in another text
    position = _POSITION.search(report)
    lines = file.text.split("\n")
    line, column = (min(int(position[1]), len(lines)), int(position[2])) if position else (1, 1)
    text = lines[line - 1]
    remedy = next((hint for slip, hint in _SLIPS.items() if re.search(slip, text)), "")
    earlier = [(number, row) for number, row in enumerate(lines[: line - 1], 1) if row.strip()]
    if not remedy and earlier and not text[: column - 1].strip() and ";" not in earlier[-1][1]:
        remedy = f"Is a ';' missing at the end of line {earlier[-1][0]}?"
    return (
        f"{Place(file.path, line)}: syntax error: {what} in `{text.strip()[:120]}`. "
        f"{remedy or 'Correct it there, or just before.'}"
    )


def unknown_modifier(tree: ClassTree, excerpt: Excerpt) -> str | None:
    """Find a modifier that names nothing, which rumoca ignores in `extends` and when nested."""
    declared = {*_ATTRIBUTES, *_declared(tree, excerpt.classes)}
    declared.update(name for node in excerpt.classes for name in node.outline.members)
    own_files = tree.own_files()
    for node in excerpt.classes:
        for token in node.outline.modified if node.outline.file in own_files else ():
            if name := next((part for part in split_name(token.text) if part not in declared), ""):
                place = node.outline.file.place(token.start)
                return f"{place}: there is no '{name}' to modify. {suggest(name, sorted(declared))}"
    return None


def explain_failure(report: str, tree: ClassTree, excerpt: Excerpt, model_place: Place) -> str:
    """Word a failure to flatten a model whose syntax is right."""
    cause = _PREAMBLE.sub("", report.splitlines()[0])
    position = _POSITION.search(cause)
    place = excerpt.place(int(position[1])) if position else model_place
    cause = cause[: position.start()] if position else cause
    if unknown := _UNKNOWN.search(cause):
        return _explain_unknown(unknown[1].rpartition(" = ")[2], tree, excerpt, place)
    if modifier := _UNKNOWN_MODIFIER.search(cause):
        owner = split_name(modifier[2])[-1]
        owners = [node for node in excerpt.classes if node.outline.name == owner]
        valid = _declared(tree, owners) if owners else _ATTRIBUTES
        return f"{place}: {cause}. {suggest(modifier[1], valid)}"
    if _LIMITATION.search(report):
        known = (construct for words, construct in _CONSTRUCTS.items() if words in cause)
        construct = next(known, "a construct in this model")
        return f"{place}: {UnsupportedError(f'{construct} (rumoca: {cause})')}"
    return f"{place}: {cause}."


def _explain_unknown(name: str, tree: ClassTree, excerpt: Excerpt, place: Place) -> str:
    parts = split_name(name)
    user = next((node for node in excerpt.classes if name in node.outline.names), None)
    if user:
        place = user.outline.file.place(user.outline.names[name])
    else:  # imports are not among the names
        files = (node.outline.file for node in excerpt.classes)
        place = next(
            (file.place(file.text.index(name)) for file in files if name in file.text), place
        )
    scope = user or excerpt.classes[0]
    package, rest = next(tree.look_up(scope, name), (tree.root, parts))
    if package is tree.root and rest[:1] == ["Modelica"]:
        return (
            f"{place}: '{name}' needs the Modelica Standard Library. Put its folder on "
            "MODELICAPATH, or name it under `libraries` in the study."
        )
    if package is not tree.root and rest:
        valid = tree.member_names(package) + _declared(tree, [package])
        prefix = ".".join(parts[: -len(rest)])
        return f"{place}: '{prefix}' has no '{rest[0]}'. {suggest(rest[0], valid)}"
    visible = [name for node in scope.lineage() for name in tree.member_names(node)]
    visible += [alias for node in scope.lineage() for alias, _ in node.outline.imports]
    visible += [*_declared(tree, [scope]), *_PREDEFINED]
    if len(parts) > 1 and parts[0] not in visible:
        return (
            f"{place}: unknown name '{parts[0]}' in '{name}'. {suggest(parts[0], visible)} "
            "A library must be on MODELICAPATH, or named under `libraries` in the study."
        )
    if len(parts) > 1:  # a component, so the fault is after the dot
        visible = [f"{'.'.join(parts[:-1])}.{inner}" for inner in _declared(tree, excerpt.classes)]
    return f"{place}: unknown name '{name}'. {suggest(name, sorted(set(visible) - {name}))}"


def _declared(tree: ClassTree, classes: list[Node]) -> list[str]:
    """Return the components of the classes and of their base classes."""
    family = list(classes)
    for node in family:
        bases = [found for base in node.outline.bases for found, _ in tree.look_up(node, base)]
        family += [base for base in bases if base not in family]
    return [name for node in family for name in node.outline.components]

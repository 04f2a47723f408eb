"""rumoca's errors, put into the user's terms: file, line, and the nearest valid name."""

import re

from fmus._common.errors import suggest
from fmus._modelica.errors import UnsupportedError
from fmus._modelica.evaluate.operators import PARTIAL_FUNCTIONS, TOTAL_FUNCTIONS
from fmus._modelica.excerpt import Excerpt
from fmus._modelica.frontend.edits import MARK
from fmus._modelica.source.elements import ATTRIBUTES
from fmus._modelica.source.library import ClassTree
from fmus._modelica.source.outline import SourceFile
from fmus._modelica.source.tokens import split_name
from fmus._modelica.syntax import Place

_POSITION = re.compile(r" ?\[source:(\d+):(\d+)\]")
_UNKNOWN = re.compile(r"(?:unresolved [a-z ]+|base class not found): ['`](.+?)['`](?: |$)")
_UNKNOWN_MODIFIER = re.compile(r"unknown modifier `(.+?)` for .*?(?:of type|extends|class) `(.+?)`")
_LIMITATION = re.compile(r"unsupported|not supported|unevaluable|ToDae|panic|source scope|delay\(")
_PREAMBLE = re.compile(r"^.*?(?:failed in \w+|could not be compiled): ")
# rumoca's words for what it cannot lower, and ours.
_CONSTRUCTS = {
    "`function ": "this form of function where its value is needed to flatten the model",
    "for-equation range": "a for-equation over anything but a range such as 1:n",
    "array comprehension domain": "an iterator whose range depends on another iterator",
    "source scope": "a list of outputs with a gap, as in (, b) = f(x)",
    "derivative target": "the derivative of an input or a discrete variable",
    "external function": "an external function",
    "delay()": "delay()",
    "expandable connector": "members of an expandable connector that it does not declare",
}
# Mistakes that rumoca words as limits of its own.
_MISTAKES = {
    "one-based positive": "a subscript is zero or negative. Arrays start at 1: check each loop.",
    "mismatched equation counts": "each branch of an if-equation, the else too, needs the same "
    "number of equations.",
}
_SLIPS = {
    r"der\s*\(.*\)\s*:=": "A derivative is given in an equation section, with =.",
    r"\bfor\s+\w+\s+loop": "Give the range, as in for i in 1:n loop.",
    "[“”„‘’]": 'Use straight quotes (").',
    r'^[^"/]*[^\x00-\x7f]': "Outside strings and comments, write only ASCII.",
    r"\*\*": "A power is written with ^.",
    "!=": "Not equal is written <>.",
    r"=\s*\d+,\d+\s*[;\"]": "A number needs a decimal point, not a comma.",
}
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


def explain_failure(report: str, tree: ClassTree, excerpt: Excerpt, model_place: Place) -> str:
    """Word a failure to flatten a model whose syntax is right."""
    cause = _PREAMBLE.sub("", report.splitlines()[0])
    cause = re.sub(rf"{MARK}(\d+_)?", "", cause)
    position = _POSITION.search(cause)
    place = excerpt.place(int(position[1])) if position else model_place
    cause = cause[: position.start()] if position else cause
    if unknown := _UNKNOWN.search(cause):
        return _explain_unknown(unknown[1].rpartition(" = ")[2], tree, excerpt, place)
    if modifier := _UNKNOWN_MODIFIER.search(cause):
        owner = split_name(modifier[2])[-1]
        owners = [node for node in excerpt.classes if node.outline.name == owner]
        valid = tree.components(*owners) if owners else ATTRIBUTES
        return f"{place}: {cause}. {suggest(modifier[1], valid)}"
    if mistake := next((text for words, text in _MISTAKES.items() if words in cause), None):
        return f"{place}: {mistake}"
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
        valid = tree.member_names(package) + tree.components(package)
        prefix = ".".join(parts[: -len(rest)])
        return f"{place}: '{prefix}' has no '{rest[0]}'. {suggest(rest[0], valid)}"
    visible = [name for node in scope.lineage() for name in tree.member_names(node)]
    visible += [alias for node in scope.lineage() for alias, _ in node.outline.imports]
    visible += [*tree.components(scope), *_PREDEFINED]
    if len(parts) > 1 and parts[0] not in visible:
        return (
            f"{place}: unknown name '{parts[0]}' in '{name}'. {suggest(parts[0], visible)} "
            "A library must be on MODELICAPATH, or named under `libraries` in the study."
        )
    if len(parts) > 1:  # a component, so the fault is after the dot
        owner = ".".join(parts[:-1])
        visible = [f"{owner}.{inner}" for inner in tree.components(*excerpt.classes)]
    return f"{place}: unknown name '{name}'. {suggest(name, sorted(set(visible) - {name}))}"

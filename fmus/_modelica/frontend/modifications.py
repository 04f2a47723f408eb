"""Modifiers that rumoca would drop or mistake, rewritten to mean the same.

| Written                            | Sent as                                                  |
|------------------------------------|----------------------------------------------------------|
| `a(b.k = 1, b.n = 2)`              | `a(b(k = 1, n = 2))`                                     |
| `a(redeclare model M = N(k = 1))`  | `model New = N(k = 1);` and `a(redeclare model M = New)` |
| `tank[3](area = 2*sizes)`          | `tank[3](area = {(2*sizes)[i] for i in 1:3})`            |
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from fmus._modelica.frontend.edits import MARK, Edit, insertion
from fmus._modelica.source.elements import ATTRIBUTES, Element
from fmus._modelica.source.outline import ClassOutline
from fmus._modelica.source.tokens import DEPTH_CHANGE, IDENTIFIER, split_name, tokens

# What rumoca shares out among the elements of an array by itself, or need not.
_PLAIN = re.compile(
    rf"\{{[^{{}}]*\}}|\{{\s*\{{.*\}}|fill\s*\([^()]*\)|[\d.eE+-]+|{IDENTIFIER}(\.{IDENTIFIER})*",
    re.DOTALL,
)


def modification_edits(
    outline: ClassOutline, constants: Iterable[Element], *, share_out: bool
) -> Iterator[Edit]:
    """Also state the defaults of some inherited `constants` again, as modifiers of the base."""
    text = outline.file.text
    clause_starts = [clause[0].start for clause in outline.declarations if clause]
    bases = [element for element in outline.elements if element.is_base]
    for element in outline.elements:
        modifiers = element.modifiers
        if share_out and _is_vector_of_components(element):
            modifiers = tuple(_shared_out(item, element.sizes) for item in modifiers)
        if element in bases[-1:] and outline.kind == "package":
            modifiers += tuple(
                replace(item, prefixes=(), type="", modifiers=()) for item in constants
            )
        if modifiers != element.modifiers or _needs_rewriting(modifiers):
            classes: list[str] = []
            yield Edit(*element.brackets, _written(text, modifiers, classes))
            start = max(start for start in clause_starts if start <= element.start)
            yield insertion(start, " ".join(classes))


def _needs_rewriting(modifiers: Iterable[Element]) -> bool:
    return any(
        len(split_name(item.name)) > 1
        or _is_modified_class(item)
        or _needs_rewriting(item.modifiers)
        for item in modifiers
    )


def _is_modified_class(modifier: Element) -> bool:
    return bool(modifier.modifiers) and modifier.kind not in ("", "function")


def _is_vector_of_components(element: Element) -> bool:
    has_attributes = any(item.name in ATTRIBUTES for item in element.modifiers)
    return bool(element.sizes) and not re.search("[:,]", element.sizes) and not has_attributes


def _shared_out(modifier: Element, size: str) -> Element:
    if "each" in modifier.prefixes or modifier.type:
        return modifier
    value = _value_in(modifier.tail)
    if value and not _PLAIN.fullmatch(value):
        modifier = replace(modifier, tail=f" = {{({value})[{MARK}i] for {MARK}i in 1:{size}}}")
    return replace(
        modifier, modifiers=tuple(_shared_out(item, size) for item in modifier.modifiers)
    )


def _value_in(tail: str) -> str:
    """Return the value in `= value "description"`. A string inside brackets belongs to it."""
    depth = 0
    for word, offset in tokens(tail):
        depth += DEPTH_CHANGE.get(word, 0)
        if word.startswith('"') and not depth:
            tail = tail[:offset]
            break
    before, _, value = tail.partition("=")
    return "" if before.strip() else value.strip()


def _written(text: str, modifiers: Sequence[Element], classes: list[str]) -> str:
    """Return the modifiers in brackets, and add the classes that they need to `classes`."""
    parts = []
    for item in _merged(modifiers):
        inner = _written(text, item.modifiers, classes)
        if _is_modified_class(item):
            name = f"{MARK}{item.start}_{split_name(item.type)[-1]}"
            classes.append(f"{item.kind} {name} = {item.type}{inner};")
            parts.append(f"{' '.join(item.prefixes)} {item.name} = {name}{item.tail}")
        elif item.type:
            parts.append(f"{text[item.start : item.brackets[0]]}{inner}{item.tail}")
        else:
            parts.append(f"{' '.join(item.prefixes)} {item.name}{inner}{item.tail}")
    return f"({', '.join(parts)})" if parts else ""


def _merged(modifiers: Sequence[Element]) -> Iterator[Element]:
    """Yield one modifier, without dots in its name, for each thing that is modified."""
    groups: dict[str, list[Element]] = defaultdict(list)
    for item in modifiers:
        first, *rest = split_name(item.name) or [""]
        if rest:
            each = tuple(word for word in item.prefixes if word == "each")
            others = tuple(word for word in item.prefixes if word != "each")
            inner = replace(item, name=".".join(rest), prefixes=others)
            item = replace(item, name=first, prefixes=each, modifiers=(inner,), tail="")
        groups[first].append(item)
    for group in groups.values():
        if len({"each" in item.prefixes for item in group}) > 1:
            group[:] = map(_with_each_inside, group)
        main = max(group, key=lambda item: (bool(item.type), bool(item.tail)))
        yield replace(main, modifiers=tuple(inner for item in group for inner in item.modifiers))


def _with_each_inside(modifier: Element) -> Element:
    if "each" not in modifier.prefixes or modifier.tail:
        return modifier
    inner = (replace(item, prefixes=("each", *item.prefixes)) for item in modifier.modifiers)
    return replace(modifier, prefixes=(), modifiers=tuple(inner))

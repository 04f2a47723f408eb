"""The docstrings under a study's keys, as descriptions in its JSON Schema.

pydantic can read them too, but does so for every class on import, which takes a fifth of a second.
"""

import ast
import inspect
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from controllers._internal import SETTINGS
from fmus._common.schema import Table


def describe_keys(schema: dict[str, Any]) -> None:
    """Add them to the schema of a table, and to those of the tables within it."""
    schemas = {schema["title"]: schema, **schema["$defs"]}
    for table in (*_tables(Table), *SETTINGS.values()):
        if _is_ours(table) and table.__name__ in schemas:
            keys = schemas[table.__name__]["properties"]
            fields = table.model_fields if issubclass(table, Table) else {}
            for name, text in _docstrings(table):
                key = (fields[name].alias if name in fields else None) or name
                if key in keys:
                    keys[key].setdefault("description", text)


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith(("cosim.", "controllers."))


def _tables(base: type[Table]) -> Iterator[type[Table]]:
    for table in base.__subclasses__():
        yield table
        yield from _tables(table)


def _docstrings(table: type) -> Iterator[tuple[str, str]]:
    for owner in table.__mro__:
        if module := _is_ours(owner) and inspect.getmodule(owner):
            for node in ast.parse(inspect.getsource(module)).body:
                if isinstance(node, ast.ClassDef) and node.name == owner.__name__:
                    yield from _of_attributes(node)


def _of_attributes(definition: ast.ClassDef) -> Iterator[tuple[str, str]]:
    for statements in pairwise(definition.body):
        match statements:
            case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                yield name, inspect.cleandoc(text)

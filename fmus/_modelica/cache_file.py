"""Equations as a file in the cache."""

import json
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any

import casadi as ca

from fmus._equations import Assertion, Equations, Variable


def save(equations: Equations, path: Path) -> None:
    def encode(value: Any) -> Any:
        if is_dataclass(value) and not isinstance(value, type):
            return asdict(value)
        return {"serialised": value.serialize()}

    content = {field.name: getattr(equations, field.name) for field in fields(equations)}
    path.write_text(json.dumps(content, default=encode), encoding="ascii")


def load(path: Path) -> Equations:
    def decode(name: str, value: Any) -> Any:
        if isinstance(value, dict):
            return ca.Function.deserialize(value["serialised"])
        if name in ("warnings", "delay_places"):
            return tuple(value)
        if isinstance(value, list):
            if name == "assertions":
                return tuple(Assertion(**item) for item in value)
            return tuple(Variable(**item | {"literals": tuple(item["literals"])}) for item in value)
        return value

    content = json.loads(path.read_text(encoding="ascii"))
    return Equations(**{name: decode(name, value) for name, value in content.items()})

"""Describes the public surface, in the form of the frozen surface.json."""

import contextlib
import dataclasses
import enum
import importlib
import inspect
import io
import re
import runpy
import sys
from unittest import mock

import cosim
import fmus


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        {"name": p.name, "kind": p.kind.name}
        | ({} if p.default is p.empty else {"default": repr(p.default)})
        for p in found
        if p.name != "self"
    ]


def members(thing):
    """Map each public member of a class or an instance to its parameters, if it is a method."""
    kind = thing if inspect.isclass(thing) else type(thing)
    names = {
        *dir(thing),
        *(name for base in kind.__mro__ for name in inspect.get_annotations(base)),
    }
    special = {"__enter__", "__exit__", "__iter__", "__len__", "__getitem__", "_repr_html_"}
    return {
        name: parameters(member) if inspect.isfunction(member := getattr(kind, name, 0)) else None
        for name in sorted(names)
        if (not name.startswith("_") or name in special) and not hasattr(Exception, name)
    }


def describe(thing):
    if not inspect.isclass(thing):
        return {"parameters": parameters(thing)}
    if issubclass(thing, enum.Enum):
        return {"values": {member.name: member.value for member in thing}}
    bases = [base.__name__ for base in thing.__mro__ if base.__module__ == "builtins"]
    return {"parameters": parameters(thing), "members": members(thing), "bases": bases}


def public_names():
    packages = map(importlib.import_module, ["cosim", "fmus", "controllers"])
    return {
        f"{p.__name__}.{name}": describe(getattr(p, name)) for p in packages for name in p.__all__
    }


def returned_types(own, out):
    """Describe what calls really return, under the call, so that private types may be renamed."""
    fmu = fmus.build(own / "Tank.mo", "Tank", out=out / "tank.fmu")
    fit = cosim.fit(own / "fit.toml", out=out / "fit")
    found = {
        "fit": fit,
        "fit.parameters": fit.parameters["loss"],
        "fit.errors": fit.errors["T"],
        "inspect": cosim.inspect(fmu)[0],
        "optimum": cosim.optimum("williams-otto"),
        "run": cosim.run(own / "open-loop.toml", out=out / "run", report=False),
        "compare": cosim.compare("williams-otto", ["none"], set={"duration": 240}, out=out / "c"),
        "export_ssp": cosim.export_ssp("williams-otto", out=out / "plant.ssp"),
        "import_ssp": cosim.import_ssp(out / "plant.ssp", out=out / "imported"),
    }
    with cosim.serve_rig(fmu, own / "modbus.tags.toml") as rig:
        rig.write_tags(out / "served.toml")
        status = cosim.check_rig(out / "served.toml")[0]
        found |= {"serve_rig": rig, "serve_rig.state": rig.state(), "check_rig": status}
    for name, value in vars(found["optimum"]).items():
        if dataclasses.is_dataclass(value):
            found[f"optimum.{name}"] = value
    return {call: members(value) for call, value in found.items()}


def commands(*words):
    """Read each command's arguments and flags from its --help."""
    with (
        mock.patch.object(sys, "argv", ["plantloop", *words, "--help"]),
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.suppress(SystemExit),
    ):
        runpy.run_module("cosim", run_name="__main__")
    text, _, below = printed.getvalue().partition("\nCommands:\n")
    flags = {}
    for entry in re.findall(r"^  (-\S+(?: \S+)*)", text.partition("\nOptions:\n")[2], re.M):
        takes_value = entry.split()[-1][0] != "-"
        flags |= {w.rstrip(","): takes_value for w in entry.split() if w.startswith("-")}
    arguments = text.split("\n\n")[0].partition("[OPTIONS]")[2].split()
    found = {" ".join(["plantloop", *words]): {"arguments": arguments, "flags": flags}}
    for name in re.findall(r"^  (\S+)", below, re.M):
        found |= commands(*words, name)
    return found

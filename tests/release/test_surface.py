"""Programs written for the release keep working. Never write surface.json anew."""

import json
from pathlib import Path

import pytest

from tests.release import surface

RELEASE = json.loads((Path(__file__).parent / "surface.json").read_text(encoding="utf-8"))
FREE_DEFAULTS = {("controllers.make_controller", "method")}


def assert_same_calls_work(where, old, new):
    if old is None:
        return
    assert new is not None, f"{where} can no longer be called"
    by_name = {parameter["name"]: parameter for parameter in new}
    for position, was in enumerate(old):
        label = f"{where}({was['name']})"
        assert was["name"] in by_name, f"{label} is gone"
        now = by_name.pop(was["name"])
        assert now["kind"] in (was["kind"], "POSITIONAL_OR_KEYWORD"), label
        if was["kind"].startswith("POSITIONAL"):
            assert new.index(now) == position, f"{label} has moved"
        if (where, was["name"]) in FREE_DEFAULTS:
            assert "default" in now, label
        elif "default" in was:
            assert now.get("default") == was["default"], label
    for name, added in by_name.items():
        assert "default" in added or added["kind"].startswith("VAR_"), f"{where} requires {name}"


def assert_members_remain(where, old, new):
    for name, parameters in old.items():
        assert name in new, f"{where}.{name} is gone"
        assert_same_calls_work(f"{where}.{name}", parameters, new[name])


@pytest.fixture(scope="module")
def names():
    return surface.public_names()


@pytest.mark.parametrize("name", RELEASE["names"])
def test_a_public_name_is_used_as_before(name, names):
    old, new = RELEASE["names"][name], names[name]
    assert_same_calls_work(name, old.get("parameters"), new.get("parameters"))
    assert_members_remain(name, old.get("members", {}), new.get("members", {}))
    assert old.get("values", {}).items() <= new.get("values", {}).items()
    assert set(old.get("bases", [])) <= set(new.get("bases", []))


def test_what_calls_return_keeps_its_members(frozen, tmp_path):
    returned = surface.returned_types(frozen / "own", tmp_path)
    for call, old in RELEASE["returned"].items():
        assert_members_remain(call, old, returned[call])


def test_commands_keep_their_arguments_and_flags():
    commands = surface.commands()
    for command, old in RELEASE["commands"].items():
        new = commands[command]
        assert old["flags"].items() <= new["flags"].items(), command
        count = len(old["arguments"])
        for was, now in zip(old["arguments"], new["arguments"][:count], strict=True):
            assert now == was or now.startswith(f"[{was.strip('{}')}]"), command
        assert all(added.startswith("[") for added in new["arguments"][count:]), command

"""The methods of a comparison: built-in ones by name, and the user's own classes."""

from collections.abc import Sequence
from pathlib import Path

from controllers._internal import DEFAULT_METHOD, PARTS, default_method
from cosim._setup.plugins import role_of
from cosim._study import Study
from cosim._study.controller import ControllerSection
from cosim._study.loading import blame
from fmus._common.errors import InputError

Overrides = dict[str, str | None]
_WHOLE_METHODS = ("estimator", "class")  # a study's own observer or optimiser serves every method


def contenders(study: Study, methods: Sequence[str]) -> dict[str, Overrides]:
    """Return the keys to set for each run, by the name of its folder."""
    texts = methods.split(",") if isinstance(methods, str) else methods
    texts = [text.strip() for text in texts if text.strip()]
    section = study.controller
    if section is None or not texts:
        raise InputError(f"{study.path}: compare needs a [controller] and at least one method.")
    with blame(str(study.path)):
        _refuse_clashes(section, texts)
    texts += [
        f"{role}={own}" for role, own in section.own_classes.items() if role in _WHOLE_METHODS
    ]
    found: dict[str, Overrides] = {}
    for text in texts:
        name, keys = text.rpartition(":")[2], Overrides.fromkeys(_WHOLE_METHODS)
        keys |= _own(study, section, text) if ":" in text else {"method": text}
        keys = {f"controller.{key}": value for key, value in keys.items()}
        # On Windows and macOS, names that differ only in case are one folder.
        if any(other.lower() == name.lower() and found[other] != keys for other in found):
            raise InputError(f"--methods: two methods are named '{name}'. Rename your class.")
        found[name] = keys
    return found


def _own(study: Study, section: ControllerSection, text: str) -> Overrides:
    """Read `file.py:Class`, which may follow a role, as in `observer=file.py:Class`."""
    role, _, reference = text.partition("=")
    if role not in (*PARTS, "class"):
        role, reference = "", text
    file, _, name = reference.rpartition(":")
    places = (Path(file).expanduser(), study.path.parent / file)
    path = next((place for place in places if place.is_file()), None)
    if path is None:
        raise InputError(
            f"--methods {text}: {file} is not here or beside the study. Check the path."
        )
    reference = f"{path.resolve()}:{name}"
    with blame(f"--methods {text}"):
        role = role or role_of(reference)
    if role == "class" or section.method != DEFAULT_METHOD:
        return {role: reference, "method": section.method}
    return {role: reference, "method": default_method((), [reference])}


def _refuse_clashes(section: ControllerSection, methods: Sequence[str]) -> None:
    if section.estimator in PARTS["estimator"]:
        raise InputError(
            "controller.estimator: it would take the place of every method. Remove it, or compare "
            "with `plantloop sweep --grid controller.estimator=A,B`."
        )
    for role in ("observer", "optimiser") if "adaptive" in methods else ():
        if (part := getattr(section, role)) not in (None, "adaptive"):
            raise InputError(
                f"controller.{role}: '{part}' cannot go with the method 'adaptive', whose parts "
                "work only together. Remove the key, or leave 'adaptive' out of --methods."
            )

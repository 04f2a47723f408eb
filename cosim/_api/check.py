"""Finding a study's faults without running it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from controllers._internal import METHODS, diagnose
from cosim._master import check_accuracy
from cosim._setup import Control, Setup, set_up
from cosim._setup.controller import Start, read_start, try_controller
from cosim._study import load_study
from cosim._study.controller import ControllerSection
from cosim._study.loading import blame
from cosim._study.paths import bundled_studies
from fmus._common.errors import InputError

_TEST_MOVE = 0.1  # of an input's range


def check(
    study: str | Path, *, set: Mapping[str, Any] | None = None, accuracy: bool = False
) -> list[str]:
    """Build all that a study needs, without running it. No rig is contacted.

    Parameters
    ----------
    study
        A study file, a result folder, or the name of a bundled study.
    set
        Values by dotted key, such as `{"duration": "2 h"}`, in place of the study's.
    accuracy
        Also simulate the plant at the study's step and at half of it, and warn where the
        two differ.

    Returns
    -------
    list[str]
        The warnings, each with its remedy.

    Raises
    ------
    InputError
        If the study has a fault that would keep it from running.
    """
    setup = set_up(load_study(study, set))
    warnings = list(setup.warnings)
    moves: dict[str, float] = {}
    if control := setup.control:
        start = read_start(setup, control, contact_rig=False)
        warnings += _outside_bounds(control, start)
        trial = try_controller(setup, control, start)
        parts = _parts(trial.section)
        warnings += diagnose(trial.problem, parts)
        warnings += _ignored_keys(control.design.section, parts)
        if trial.failure:
            warnings.append(
                f"controller: at the start values it fails, and would hold the inputs: "
                f"{trial.failure}. Check the model, the objective and the start values."
            )
        moves = _test_moves(setup, control, start)
    if setup.study.fit:
        from cosim._fit.task import read_task  # brings in SciPy, which is slow to import

        with blame(str(setup.study.path)):
            warnings += [text for text in read_task(setup.study).warnings if text not in warnings]
    if accuracy and setup.study.is_endless:
        raise InputError("--accuracy simulates the whole run. Give it a time: --set duration=1h.")
    if accuracy:
        warnings += check_accuracy(setup.plant.wiring, setup.study.duration, moves=moves)
    return warnings


def _parts(section: ControllerSection) -> list[str]:
    if section.own_class:
        return [section.own_class]
    return [
        getattr(section, role) or own for role, own in METHODS[section.method]._asdict().items()
    ]


def _ignored_keys(section: ControllerSection, parts: list[str]) -> list[str]:
    warnings = [
        f"controller.{name}: no part of this controller reads the table, so it has no effect. "
        f"Its parts are: {', '.join(dict.fromkeys(parts))}. Remove the table, or change `method`."
        for name, tuning in section.tunings.items()
        if name not in parts and not _is_bundled(name, tuning)
    ]
    if not any(part == "adaptive" or ":" in part for part in parts):
        warnings += [
            f"controller.inputs.{name}.readback: this method ignores it, so only scoring uses it. "
            'Use method = "adaptive".'
            for name, entry in section.inputs.items()
            if entry.readback
        ]
    return warnings


def _is_bundled(name: str, tuning: object) -> bool:
    """The bundled studies carry published tunings for `compare`, which are no slip of the user."""
    sections = (load_study(path).controller for path in bundled_studies().values())
    return any(section and section.tunings.get(name) == tuning for section in sections)


def _outside_bounds(control: Control, start: Start) -> list[str]:
    return [
        f"controller.inputs.{item.name}: it starts at {value:g}, outside {item.min:g} to "
        f"{item.max:g}. The first moves will bring it inside."
        for item, value in zip(control.design.inputs, start.inputs, strict=True)
        if not item.min <= value <= item.max
    ]


def _test_moves(setup: Setup, control: Control, start: Start) -> dict[str, float]:
    """Move each input towards the middle of its range: a plant at rest shows no step error."""
    limits, ports = setup.phases[0].limits, control.ports.inputs
    direction = np.where(start.inputs < (limits.input_min + limits.input_max) / 2, 1, -1)
    moved = start.inputs + direction * _TEST_MOVE * (limits.input_max - limits.input_min)
    return dict(zip(ports.signals.values(), ports.to_plant(moved).tolist(), strict=True))

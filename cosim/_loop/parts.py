"""Building the controller that a study names, with the user's own classes in it."""

import inspect
import sys
import traceback
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from controllers._controller import Decision, Status, within_limits
from controllers._methods import METHODS, PARTS, make_controller
from controllers._problem import Problem, SolverError
from controllers._protocols import Array, Sample
from cosim._study.controller import ControllerSection
from cosim._study.loading import blame
from fmus._cache import digest
from fmus._errors import InputError, suggest
from fmus._text import read_text


class Decider(Protocol):
    """A whole controller."""

    def step(self, sample: Sample) -> Decision: ...


def build_controller(
    section: ControllerSection,
    problem: Problem,
    plant_gradients: Callable[[Array], tuple[Array, Array]] | None = None,
) -> tuple[Decider, ControllerSection]:
    """Return the controller, and `section` with the defaults that it chose filled in."""
    own = {}
    for key, reference in section.own_classes.items():
        options = next((value for role, value in section.options.items() if role == key), {})
        with blame(f"controller.{key}"):
            own[key] = _instantiate(reference, problem, options)
    filled: dict[str, Any] = {
        "prediction_horizon": problem.prediction_horizon,
        "control_horizon": problem.control_horizon,
    }
    if "class" in own:
        return _OwnController(own["class"], section.start_time), section.model_copy(update=filled)
    choices = {role: own.get(role, getattr(section, role)) for role in PARTS}
    with blame("controller"):
        controller = make_controller(
            problem,
            section.method,
            settings=section.tunings,
            start_time=section.start_time,
            plant_gradients=plant_gradients,
            **choices,
        )
    for role in PARTS.keys() - own.keys():
        name = choices[role] or getattr(METHODS[section.method], role)
        if name in ControllerSection.model_fields:
            filled[name] = getattr(controller, role).settings
    return controller, section.model_copy(update=filled)


class _OwnController:
    """Gives a user's whole controller the guards that the built-in one has."""

    def __init__(self, controller: Any, start_time: float) -> None:
        self._controller = controller
        self._start_time = start_time

    def step(self, sample: Sample) -> Decision:
        try:
            answer = self._controller.step(sample)
            if sample.time < self._start_time:
                return Decision(sample.inputs, Status.WAITING)
            inputs = np.asarray(getattr(answer, "inputs", answer), dtype=float).ravel()
            if inputs.shape != sample.inputs.shape:
                raise InputError(
                    f"controller.class: step() returned {inputs.size} values. "
                    f"Return one for each of the {sample.inputs.size} inputs."
                )
            return Decision(within_limits(inputs, sample))
        except SolverError as error:
            return Decision(sample.inputs, Status.OPTIMISER_FAILED, str(error))


def _instantiate(reference: str, problem: Problem, options: dict[str, Any]) -> Any:
    file, _, name = reference.rpartition(":")
    try:
        module = _import_file(Path(file))
        classes: dict[str, Any] = {
            key: value for key, value in vars(module).items() if inspect.isclass(value)
        }
        if name not in classes:
            raise InputError(f"{file} has no class '{name}'. {suggest(name, classes)}")
        if not callable(getattr(classes[name], "step", None)):
            raise InputError(f"the class {name} has no method step(). Add one.")
        return classes[name](problem, **options)
    except InputError:
        raise
    except Exception as error:  # the user's code can raise anything
        raise InputError(f"{describe_failure(error, [file])} Mend the class {name}.") from None


def _import_file(path: Path) -> types.ModuleType:
    module = types.ModuleType(f"plantloop_plugin_{digest(str(path))}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for the modules that lie beside it
    exec(compile(read_text(path), path, "exec"), vars(module))
    return module


def describe_failure(error: Exception, files: list[str]) -> str:
    """Say what an exception is, and on which line of the user's `files` it arose."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in files]
    place = f"{frames[-1].filename}:{frames[-1].lineno}: " if frames else ""
    return f"{place}{type(error).__name__}: {str(error).rstrip('.')}."

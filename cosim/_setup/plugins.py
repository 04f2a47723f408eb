"""The user's own classes: loading them, and checking what they answer.

They get copies, so that changing an array in place cannot move a limit.
"""

import contextlib
import copy
import inspect
import sys
import traceback
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers import (
    Decision,
    Estimate,
    Finding,
    Modifiers,
    Move,
    Problem,
    Sample,
    SettingError,
    SolverError,
    Status,
)
from controllers._internal import Array, HardLimits, within_limits
from cosim._results.summary import VERDICTS
from fmus._common.cache import digest
from fmus._common.errors import InputError, suggest
from fmus._common.text import read_text

_ANSWERS: dict[str, Any] = {"observer": Estimate, "estimator": Modifiers, "optimiser": Move}
# The axes of each array in an answer: x for states, u for inputs and y for outputs.
_AXES = {
    **dict.fromkeys(("state", "drift"), "x"),
    **dict.fromkeys(("inputs", "anchor", "cost_gradient", "probe", "forced_inputs"), "u"),
    **dict.fromkeys(("trust_min", "trust_max"), "u"),
    **dict.fromkeys(("output_error", "limit_offset", "output_offset", "backoff"), "y"),
    **dict.fromkeys(("limit_gradient", "output_gradient"), "yu"),
    "output_curvature": "yuu",
}


class OwnPart:
    """An observer, estimator or optimiser of the user's."""

    def __init__(self, role: str, part: Any, problem: Problem) -> None:
        self._role, self._part = role, part
        model = problem.model
        self._sizes = {"x": len(model.states), "u": len(model.inputs), "y": len(model.outputs)}
        if _can_save(part):  # the controller looks for these two
            self.state, self.restore = part.state, part.restore

    def step(self, *arguments: object) -> Any:
        answer = self._part.step(*copy.deepcopy(arguments))
        source, kind = f"controller.{self._role}: step()", _ANSWERS[self._role]
        if type(answer) is not kind:
            raise InputError(
                f"{source} returned a {type(answer).__name__}. "
                f"Return a controllers.{kind.__name__}."
            )
        checked: dict[str, Any] = {}
        for field, value in vars(answer).items():
            if field in _AXES and value is not None:
                shape = tuple(self._sizes[axis] for axis in _AXES[field])
                checked[field] = _numbers(value, shape, f"{source} gave `{field}` as")
        if isinstance(answer, Modifiers):
            if answer.verdict not in (None, *VERDICTS):
                raise InputError(
                    f"{source} gave the verdict {answer.verdict!r}. "
                    f"Give None, or one of: {', '.join(VERDICTS)}."
                )
            checked["diagnostics"] = {
                key: float(_numbers(value, (), f"{source} gave the diagnostic '{key}' as"))
                for key, value in answer.diagnostics.items()
            }
        return kind(**vars(answer) | checked)

    def findings(self) -> list[Finding]:
        return list(getattr(self._part, "findings", list)())


class OwnController:
    """Gives a user's whole controller the guards that the built-in one has."""

    def __init__(self, controller: Any, problem: Problem, start_time: float) -> None:
        self._controller = controller
        self._hard_limits = HardLimits(problem)
        self._start_time = start_time

    def step(self, sample: Sample) -> Decision:
        try:
            answer = self._controller.step(copy.deepcopy(sample))
            if sample.time < self._start_time:
                return Decision(sample.inputs, Status.WAITING)
            inputs = getattr(answer, "inputs", answer)
            inputs = _numbers(inputs, sample.inputs.shape, "controller.class: step() returned")
            return Decision(self._hard_limits.enforce(within_limits(inputs, sample), sample))
        except SolverError as error:
            return Decision(sample.inputs, Status.OPTIMISER_FAILED, str(error))

    def state(self) -> dict[str, NDArray[Any]] | None:
        """A class with `state` and `restore` of its own gets checkpoints."""
        return dict(self._controller.state()) if _can_save(self._controller) else None

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        if not _can_save(self._controller):
            raise SettingError("the class has no methods state() and restore()")
        self._controller.restore(dict(state))


def _can_save(part: Any) -> bool:
    return all(callable(getattr(part, name, None)) for name in ("state", "restore"))


def _numbers(value: Any, shape: tuple[int, ...], blamed: str) -> Array:
    """Return `value` in `shape`. Axes of length 1 may be missing or extra, as in a column."""
    found = f"a {type(value).__name__}"
    if value is not None:  # NumPy would read it as NaN
        with contextlib.suppress(TypeError, ValueError):
            array = np.array(value, dtype=float)
            if array.squeeze().shape == np.empty(shape).squeeze().shape:
                return array.reshape(shape)
            found = f"numbers of shape {array.shape}"
    wanted = f"numbers of shape {shape}" if shape else "a number"
    raise InputError(f"{blamed} {found}. Give {wanted}.")


def instantiate(reference: str, problem: Problem, options: dict[str, Any]) -> Any:
    with _own_class(reference) as own:
        return own(problem, **options)


def role_of(reference: str) -> str:
    """Tell from what its step() takes whether a class is a part or a whole controller."""
    with _own_class(reference) as own:
        names = inspect.getfullargspec(own.step).args
    return {3: "estimator", 4: "optimiser"}.get(len(names), "class")  # `self` is one of them


@contextlib.contextmanager
def _own_class(reference: str) -> Iterator[Any]:
    """Yield the class `file.py:Class`, and blame it for whatever goes wrong meanwhile."""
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
        yield classes[name]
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

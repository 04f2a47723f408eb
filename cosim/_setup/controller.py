"""Building the controller that a study names, with the user's own classes in it."""

from collections.abc import Callable
from typing import Any, Protocol

from controllers._controller import Decision
from controllers._methods import METHODS, PARTS, make_controller
from controllers._problem import Problem
from controllers._types import Array, Sample
from cosim._setup.plugins import OwnController, OwnPart, instantiate
from cosim._study.controller import ControllerSection
from cosim._study.loading import blame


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
            own[key] = instantiate(reference, problem, options)
    filled: dict[str, Any] = {
        "prediction_horizon": problem.prediction_horizon,
        "control_horizon": problem.control_horizon,
    }
    if "class" in own:
        return OwnController(own["class"], section.start_time), section.model_copy(update=filled)
    choices = {role: getattr(section, role) for role in PARTS}
    choices |= {role: OwnPart(role, part, problem) for role, part in own.items()}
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

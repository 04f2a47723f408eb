"""An FMU as the controller's model: `Equations` whose functions call it, or were fitted to it.

An FMU whose states can be set is evaluated at every point that the controller asks for. A
Co-Simulation FMU that hides its states can only be run, so its responses are measured and fitted.
"""

from contextlib import suppress

from cosim._setup.fmu_model.access import UnfitError, as_listed, by_stepping
from cosim._setup.fmu_model.model import FmuModel
from cosim._setup.fmu_model.response_model import fit_responses
from cosim._setup.fmu_model.state_model import evaluate_states
from cosim._setup.fmu_model.subject import Subject
from cosim._study.controller import ControllerSection
from fmus._common.errors import InputError, RunError

__all__ = ["FmuModel", "open_fmu_model"]


def open_fmu_model(section: ControllerSection, libraries: list[str]) -> FmuModel:
    """Check the FMU that `[controller]` names or builds, and try it."""
    subject = Subject(section, libraries)
    try:
        if subject.member.interface == "model-exchange":
            return _exchanged(subject)
        with suppress(UnfitError):
            return evaluate_states(subject, as_listed(subject))
        with suppress(UnfitError):
            return evaluate_states(subject, by_stepping(subject))
        return fit_responses(subject)
    except RunError as error:
        raise InputError(
            f"{subject.key}: {error} Give inputs and disturbances at which it runs, under "
            "`controller.start`."
        ) from None


def _exchanged(subject: Subject) -> FmuModel:
    try:
        return evaluate_states(subject, as_listed(subject))
    except UnfitError as fault:
        stepped = subject.info.interfaces.get("co-simulation")
        other = ' Or set interface = "co-simulation", to have its responses fitted.'
        remedy = fault.remedy + other * bool(stepped and stepped.can_restore)
        raise subject.refusal(f"{fault}. {remedy}") from None

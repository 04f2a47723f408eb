"""Everything that can be built and checked before a run starts."""

from dataclasses import dataclass

import numpy as np

from cosim._setup.control_problem import ControlDesign
from cosim._setup.plant import Plant
from cosim._setup.previews import Previews
from cosim._setup.schedule import Phase, plan_phases, split_phases
from cosim._setup.signal_map import LoopPorts
from cosim._study import Study
from cosim._study.loading import blame
from cosim._tables import table_warnings

MAX_TABLE_PHASES = 24


@dataclass(frozen=True)
class Control:
    """The controller's side of a study."""

    design: ControlDesign
    ports: LoopPorts
    previews: Previews


@dataclass(frozen=True)
class Setup:
    """A study with its models built and every name in it resolved."""

    study: Study
    plant: Plant
    control: Control | None
    phases: list[Phase]
    is_stationary: bool  # False if a table keeps changing the plant within a phase
    warnings: list[str]

    @property
    def digests(self) -> dict[str, str]:
        """A digest of each component's model, and of the controller's."""
        control = self.control
        own = {"controller": control.design.equations.source_digest} if control else {}
        return self.plant.digests | own


def set_up(study: Study) -> Setup:
    """Build and check all that `study` names. No plant is loaded and no rig is contacted."""
    with blame(str(study.path)):
        design = ControlDesign(study.controller, study.libraries) if study.controller else None
        plant = Plant(study)
        study = plant.study  # with the FMUs' own start time
        control = _control(design, plant) if design else None
        phases = plan_phases(plant, design)
        used = [str(link.source) for link in plant.wiring.links]
        used += control.ports.signals if control else []
        logged = [signal.split(".", 1) for signal in used if signal.split(".")[0] in plant.logs]
        changes = _table_changes(plant, logged)
        logged += [signal.split(".", 1) for signal in control.previews.signals] if control else []
    warnings = [*plant.warnings, *plant.wiring.warnings]
    warnings += table_warnings(study, plant.logs, logged)
    warnings += [*control.ports.warnings, *control.previews.warnings] if control else []
    warnings += (
        [slip for slip in design.equations.warnings if slip not in warnings] if design else []
    )
    warnings += [
        f"schedule.{index}.at: the run ends at {study.last_time:.10g} s, "
        "so this change never happens."
        for index, change in enumerate(study.schedule)
        if study.time_of(change.at) >= study.last_time
    ]
    if not (design and design.section.needs_hindsight):
        phases = split_phases(phases, changes or [])
    return Setup(study, plant, control, phases, changes is not None, warnings)


def _control(design: ControlDesign, plant: Plant) -> Control:
    ports = LoopPorts(design, plant)
    return Control(design, ports, Previews(design.section, plant, ports))


def _table_changes(plant: Plant, logged: list[list[str]]) -> list[float] | None:
    """Return the steps at which these (table, column) change, or None if they keep changing."""
    study = plant.study
    times: set[float] = set()
    ramps = False
    for name, column in logged:
        with blame(f"tables.{name}"):
            steps = np.ceil((plant.logs[name].change_times(column) - study.first_time) / study.step)
        ramps |= plant.logs[name].is_interpolated and bool((steps > 0).any())
        times |= set(map(study.time_at, steps[(steps > 0) & (steps < study.steps)].tolist()))
    return None if ramps or len(times) > MAX_TABLE_PHASES else sorted(times)

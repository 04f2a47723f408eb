"""The loop itself."""

from collections.abc import Callable

from cosim._loop.feedback import Feedback
from cosim._loop.pacing import stop_requests
from cosim._loop.supervision import Supervisor
from cosim._master import System
from cosim._results.signals import Recorder, format_cells
from cosim._setup import Setup
from cosim._setup.schedule import phase_at

_PROGRESS_UPDATES = 1000


def plant_columns(setup: Setup, system: System) -> list[str]:
    """The components' columns, and any column of a table that the controller reads."""
    read = setup.control.ports.signals if setup.control else []
    return list(dict.fromkeys([*system.wiring.columns, *read]))


def step_through(
    setup: Setup,
    system: System,
    recorder: Recorder,
    feedback: Feedback | None,
    supervisor: Supervisor | None,
    on_progress: Callable[[float], None],
) -> None:
    """Step from the system's time to the study's end. Ctrl-C raises KeyboardInterrupt."""
    study = setup.study
    first, last = round(system.time / study.step), study.steps
    changes = {round(phase.start / study.step): phase for phase in setup.phases}
    changes[first] = phase = phase_at(setup.phases, first * study.step)
    stride = round(study.controller.sample_time / study.step) if study.controller else 1
    progress_stride = 1 if supervisor else 1 + last // _PROGRESS_UPDATES
    read_row = system.reader(plant_columns(setup, system))

    with stop_requests() as stop:
        for index in range(first, last + 1):
            if index in changes:
                phase = changes[index]
                for signal, value in phase.plant.items():
                    system.set(signal, value)
            if feedback is None:
                recorder.append(system.time, format_cells(read_row()))
            else:
                cells = feedback.update(phase, is_sample=index % stride == 0)
                recorder.append(system.time, f"{format_cells(read_row())},{cells}")
            if index % progress_stride == 0:
                on_progress(index / last)
            if index == last:
                return
            if supervisor is not None:
                supervisor.wait(stop)
            if stop.is_set:
                raise KeyboardInterrupt
            system.step()

"""The summary of a run that has yet to start: what is run, and no measure so far."""

from cosim._results.reading import FORMAT, Summary
from cosim._results.summary import versions
from cosim._setup import Setup
from cosim._study.controller import ControllerSection

_MEASURES = ("final_profit", "optimum", "gap", "settling_time", "violation")
_TIMINGS = ("total", "prepare", "loop", "controller_median", "controller_p99")


def opening_summary(setup: Setup, armed: bool) -> Summary:
    study, section = setup.study, setup.study.controller
    return {
        "format": FORMAT,
        "name": study.name,
        "status": "running",
        "message": None,
        "method": section and _method_label(section),
        "seed": study.seed,
        "duration": study.duration,
        "end_time": None,
        "sense": section.sense if section else "maximize",
        **dict.fromkeys(_MEASURES),
        "violations": {},
        "solver_failures": 0,
        "missed_deadlines": 0,
        "live": {"armed": armed} if setup.plant.is_live else None,
        "timings": dict.fromkeys(_TIMINGS),
        "versions": versions(),
        "models": model_digests(setup),
        "events": [],
        "phases": [],
        "loop": section
        and {
            "inputs": {name: entry.to for name, entry in section.inputs.items()},
            "disturbances": {name: entry.source for name, entry in section.disturbances.items()},
            "measurements": {name: entry.source for name, entry in section.measurements.items()},
            "constraints": {k: e.source for k, e in section.constraints.items() if e.source},
        },
        "units": {},
        "contours": None,
    }


def model_digests(setup: Setup) -> dict[str, str]:
    return setup.plant.digests | (
        {"controller": setup.control.design.equations.source_digest} if setup.control else {}
    )


def _method_label(section: ControllerSection) -> str:
    """Name the method, with any part that replaces one of its own."""
    if section.own_class:
        return section.own_class.rpartition(":")[2]
    parts = (section.observer, section.estimator, section.optimiser)
    return " + ".join([section.method, *(part.rpartition(":")[2] for part in parts if part)])

"""Studies: co-simulation, closed loops, reports, sweeps and fitting.

The names in `__all__` are the public API; every other module is private.
"""

from typing import TYPE_CHECKING

from fmus._common.errors import InputError, RunError
from fmus._lazy import lazy_names

if TYPE_CHECKING:
    from cosim._api.check import check
    from cosim._api.inspect import inspect
    from cosim._api.optimum import optimum
    from cosim._api.projects import new, studies, study_schema
    from cosim._api.result import Comparison, Result
    from cosim._api.rig import build_rig, check_rig, serve_rig
    from cosim._api.run import compare, report, run
    from cosim._fit import FitResult, fit
    from cosim._ssp.exporting import export_ssp
    from cosim._ssp.importing import import_ssp
    from cosim._sweep.sweeping import SweepResult, sweep
else:
    __getattr__ = lazy_names(
        __name__,
        {
            "_api.check": ["check"],
            "_fit": ["FitResult", "fit"],
            "_api.inspect": ["inspect"],
            "_api.optimum": ["optimum"],
            "_api.projects": ["new", "studies", "study_schema"],
            "_api.result": ["Comparison", "Result"],
            "_api.rig": ["build_rig", "check_rig", "serve_rig"],
            "_api.run": ["compare", "report", "run"],
            "_ssp.exporting": ["export_ssp"],
            "_ssp.importing": ["import_ssp"],
            "_sweep.sweeping": ["SweepResult", "sweep"],
        },
    )

__all__ = [
    "Comparison",
    "FitResult",
    "InputError",
    "Result",
    "RunError",
    "SweepResult",
    "build_rig",
    "check",
    "check_rig",
    "compare",
    "export_ssp",
    "fit",
    "import_ssp",
    "inspect",
    "new",
    "optimum",
    "report",
    "run",
    "serve_rig",
    "studies",
    "study_schema",
    "sweep",
]

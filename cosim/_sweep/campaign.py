"""A sweep's plan applied to its study, with all that can be checked before a case runs."""

import importlib.metadata
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim._setup import Setup, set_up
from cosim._study import Study, load_study
from cosim._sweep.outcome import FINAL
from cosim._sweep.plan import SEED, Plan
from cosim._sweep.shipping import Shipment
from fmus._common.cache import digest
from fmus._common.errors import InputError

_COMPONENT_VALUE = re.compile(r"components\.([^.]+)\.(?:parameters|start)\.(.+)")
_LOOP_VALUE = re.compile(
    r"controller\.(?:(?:parameters|start)\.(.+)"
    r"|(?:inputs|measurements|disturbances|constraints)\.(.+)\.(?:min|max|max_move|noise))"
)
_UNITS_BY_LAST_WORD = {
    **dict.fromkeys(["duration", "step", "sample_time", "start_time", "at"], "s"),
    **dict.fromkeys(["prediction_horizon", "control_horizon"], "samples"),
    SEED: "1",
}


class Campaign:
    """Building it checks the keys and fills the cache, so that no two workers build the same."""

    def __init__(self, source: str | Path, fixed: Mapping[str, Any], plan: Plan) -> None:
        if both := fixed.keys() & {*plan.grid, *plan.sample}:
            raise InputError(f"{min(both)} is both set and swept. Remove one.")
        self.plan = plan
        self._source = source
        self._fixed = fixed
        studies = [load_study(source, {**fixed, **values}) for values in plan.variations()]
        self.first = studies[0]
        self.units: dict[str, str] = {}
        for study in studies:
            setup = set_up(study)
            if setup.plant.is_live:
                raise InputError(
                    f"{study.path}: a sweep cannot use a hardware FMU or a virtual rig. "
                    "Sweep the simulated plant, and run the rig with `plantloop run`."
                )
            self.units = self.units or self._units(setup)
        self.shipment = Shipment(studies)

    def study(self, case: int) -> Study:
        return load_study(self._source, {**self._fixed, **self.plan.case(case)})

    def fingerprint(self) -> str:
        """Hash all that the cases depend on now. Their number is not part of it."""
        plan = self.plan
        return digest(
            importlib.metadata.version("plantloop"),
            repr((plan.grid, plan.sample, plan.seed, plan.samples is None)),
            repr(self.shipment.relocate(self.study(0))),
            self.shipment.fingerprint(),
        )

    def _units(self, setup: Setup) -> dict[str, str]:
        wiring = setup.plant.wiring
        units = {FINAL + column: wiring.variables[column].unit for column in wiring.columns}
        return units | {key: _key_unit(key, setup) for key in self.plan.case(0)}


def _key_unit(key: str, setup: Setup) -> str:
    if match := _COMPONENT_VALUE.fullmatch(key):
        variable = setup.plant.wiring.variables.get(f"{match[1]}.{match[2]}")
        return variable.unit if variable else ""
    if setup.control and (match := _LOOP_VALUE.fullmatch(key)):
        modelled = setup.control.design.variables.get(match[1] or match[2])
        return modelled.unit if modelled else ""
    return _UNITS_BY_LAST_WORD.get(key.rpartition(".")[2], "")

"""From a study's components and tables to a checked wiring of FMUs."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from cosim._master import Component, FmuInfo, Source, Wiring, describe
from cosim._master.description import InterfaceName
from cosim._modelica import translate_model
from cosim._setup.start_time import adopt_start_time
from cosim._study import Study
from cosim._study.loading import blame
from cosim._study.paths import modelica_source
from cosim._study.schema import ComponentSection
from cosim._study.values import Scalar
from cosim._tables import open_logs
from fmus._build import build
from fmus._common import rig_signals
from fmus._common.errors import InputError


class Plant:
    """A study's plant, with its FMUs built and its tables read. No native code is loaded yet."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.logs = open_logs(study)
        self.components: dict[str, Component] = {}
        self.digests: dict[str, str] = {}
        """Of each component's Modelica text where that is read, so that an upgrade keeps it."""
        self._slips: list[str] = []  # in the Modelica sources
        for name, section in study.components.items():
            with blame(f"components.{name}"):
                self.components[name] = self._component(name, section)
        fmus = {name: describe(each.fmu) for name, each in self.components.items()}
        self.study, self.warnings = adopt_start_time(study, fmus)
        self.wiring = self.wire(self.components, self.logs)
        self.speed = self._shared_speed()
        """Plant seconds per wall-clock second; None if there is no rig to keep pace with."""
        self.outdated = self._outdated()
        """A message for each hardware FMU that is older than its tag map."""
        self.warnings += self.outdated + self._slips
        if study.is_endless and not self.is_live:
            raise InputError('duration: only a run on a rig can last "forever". Give a time.')

    @property
    def is_live(self) -> bool:
        return self.speed is not None

    def wire(self, components: Mapping[str, Component], sources: Mapping[str, Source]) -> Wiring:
        study = self.study
        timing = (study.step, study.scheme, study.first_time, study.repeat_steps)
        return Wiring(components, study.connections, sources, *timing)

    def _outdated(self) -> list[str]:
        if not (rigs := hardware_names(self.components)):
            return []
        from cosim._rig.build import forgotten_rebuild

        return list(filter(None, (forgotten_rebuild(self.components[rig].fmu) for rig in rigs)))

    def _shared_speed(self) -> float | None:
        speeds = {}
        for name in hardware_names(self.components):
            stated = self.wiring.variables.get(f"{name}.{rig_signals.SPEED}")
            speeds[name] = float((stated and stated.start) or 1)
        for name, section in self.study.components.items():
            if section.virtual is not None:
                speeds[name] = section.virtual.speed
        if len(set(speeds.values())) > 1:
            listed = ", ".join(f"'{name}' at {speed:g}" for name, speed in speeds.items())
            raise InputError(
                f"components: the rigs run at different speeds, {listed}. Give them one `speed`."
            )
        return next(iter(speeds.values()), None)

    def _component(self, name: str, section: ComponentSection) -> Component:
        fmu, parameters, source_digest = self._fmu(section)
        self.digests[name] = source_digest or describe(fmu).digest
        if describe(fmu).is_hardware:
            _refuse_unsafe_keys(section)
        if section.virtual is not None:
            from cosim._rig.virtual import check_virtual_rig

            check_virtual_rig(fmu, section.virtual, section.start)
        record = [*section.record, *self._read_by_controller(name, describe(fmu).variables)]
        if section.model and self.study.controller and self.study.controller.needs_hindsight:
            record += [key for key, each in describe(fmu).variables.items() if each.is_state]
        return Component(
            fmu=fmu,
            parameters=parameters,
            start=section.start,
            step=section.step,
            importer=section.importer,
            interface=section.interface or _better_interface(section, describe(fmu)),
            isolate=section.isolate,
            record=tuple(dict.fromkeys(record)),
        )

    def _fmu(self, section: ComponentSection) -> tuple[Path, dict[str, Scalar | str], str | None]:
        """Return the FMU, the parameters still to be set in it, and its Modelica text's digest."""
        if section.model is None:
            return Path(str(section.fmu)), section.parameters, None
        libraries = self.study.libraries
        modifiers: dict[str, Scalar] = {}
        source_digest = None
        if section.compiler == "builtin":
            equations, modifiers = translate_model(
                section.source, section.model, section.parameters, libraries, events=True
            )
            source_digest = equations.source_digest
            self._slips += equations.warnings
        fmu = build(
            modelica_source(section.source),
            section.model,
            libraries=[Path(library) for library in libraries],
            modifiers=modifiers,
            compiler=section.compiler,
        )
        rest = {key: value for key, value in section.parameters.items() if key not in modifiers}
        return fmu, rest, source_digest

    def _read_by_controller(self, component: str, variables: Iterable[str]) -> list[str]:
        controller = self.study.controller
        if controller is None:
            return []
        read = set(controller.plant_signals)
        return [name for name in variables if f"{component}.{name}" in read]


def _better_interface(section: ComponentSection, info: FmuInfo) -> InterfaceName | None:
    """OpenModelica's Co-Simulation FMUs look for events only at the end of a step."""
    is_theirs = section.compiler == "openmodelica" or info.generation_tool.startswith(
        "OpenModelica"
    )
    can_exchange = section.importer == "fmpy" and "model-exchange" in info.interfaces
    return "model-exchange" if is_theirs and can_exchange else None


def hardware_names(components: Mapping[str, Component]) -> list[str]:
    return [name for name, component in components.items() if describe(component.fmu).is_hardware]


def _refuse_unsafe_keys(section: ComponentSection) -> None:
    if rig_signals.ARMED in section.parameters:
        raise InputError("parameters.armed: a study cannot arm a rig. Remove it, and pass --arm.")
    for name in section.parameters:
        if name.startswith(rig_signals.COMMANDS):
            raise InputError(f"parameters.{name}: the run sets this itself. Remove it.")
    if section.start:
        raise InputError("start: a live rig starts from its present setpoints. Remove `start`.")

"""Run an SSP system here and on FMPy's bare FMU classes, and compare every output at every step.

    python benchmarks/ssp_against_fmpy.py SYSTEM [SECONDS]

SYSTEM is an .ssp or .ssd file of FMI 2 Co-Simulation FMUs, or a study of such. The reference passes
all values and then steps all FMUs, so the study runs with the Jacobi scheme and repeats no step.
"""

import sys
import tempfile
from pathlib import Path

import fmpy
import numpy as np
from fmpy.simulation import apply_start_values

import plantloop
from cosim._setup.plant import Plant
from cosim._study import Study, load_study


def with_fmpy(study: Study, outputs: list[str]) -> np.ndarray:
    fmus, references = {}, {}
    for name, member in Plant(study).wiring.members.items():
        description = fmpy.read_model_description(member.folder, validate=False)
        fmus[name] = fmu = fmpy.instantiate_fmu(str(member.folder), description, "CoSimulation")
        references |= {
            f"{name}.{v.name}": (fmu, [v.valueReference]) for v in description.modelVariables
        }
        fmu.setupExperiment(member.info.tolerance, study.first_time)
        section = study.components[name]
        apply_start_values(fmu, description, section.parameters | section.start)
        fmu.enterInitializationMode()

    def get(name: str) -> float:
        fmu, reference = references[name]
        return fmu.getReal(reference)[0]

    def exchange() -> None:
        values = {to: get(source) for to, source in study.connections.items()}
        for name, value in values.items():
            fmu, reference = references[name]
            fmu.setReal(reference, [value])

    for _ in fmus:
        exchange()
    for fmu in fmus.values():
        fmu.exitInitializationMode()
    rows = [[get(name) for name in outputs]]
    for index in range(study.steps):
        exchange()
        now = study.time_at(index)
        for fmu in fmus.values():
            fmu.doStep(now, study.time_at(index + 1) - now)
        rows.append([get(name) for name in outputs])
    return np.array(rows)


def main(system: str, seconds: str = "") -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        file = Path(system)
        if file.suffix != ".toml":
            file = plantloop.import_ssp(file, out=Path(scratch, "study")).path
        changes = {"scheme": "jacobi", "repeat_steps": False} | (
            {"duration": float(seconds)} if seconds else {}
        )
        study = load_study(file, changes)
        result = plantloop.run(file, set=changes, out=Path(scratch, "out"), report=False)
        wiring, ours = Plant(study).wiring, result.signals
        variables = {name: wiring.variables[name] for name in wiring.columns}
        outputs = [n for n, v in variables.items() if (v.causality, v.type) == ("output", "real")]
        theirs = with_fmpy(study, outputs)
    shares = np.abs(ours[outputs].to_numpy() - theirs).max(0) / np.fmax(np.ptp(theirs, 0), 1e-9)
    print(
        f"{len(study.components)} FMUs, {len(outputs)} outputs, {study.steps} steps of "
        f"{study.step:g} s: worst difference {shares.max():.3g} of the range, "
        f"in {outputs[shares.argmax()]}"
    )
    for event in result.summary["events"]:
        print(event["message"])


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Make a study from an SSP file."""

import math
import shutil
import tempfile
from pathlib import Path
from typing import Any

import tomli_w

from cosim._master.archive import unpack
from cosim._ssp.flattening import SCALE_FILE, SCALE_MODEL, FlatSystem
from cosim._ssp.package import Converted
from cosim._ssp.reading import Structure, read_structure
from cosim._study.loading import blame
from cosim._study.schema import FORMAT, Study
from fmus._common.errors import InputError
from fmus._common.schema import validate

_DEFAULT_STEPS = 500
_NAMES_LISTED = 5


def import_ssp(file: str | Path, *, out: str | Path | None = None) -> Converted:
    """Write `study.toml` and the FMUs to the new folder `out`, which defaults to the file's stem.

    Subsystems are flattened, and a linear transformation becomes a small Modelica component.
    """
    file = Path(file)
    folder = Path(out or file.stem)
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"{folder} exists. Choose a new folder with --out.")
    unpacked = unpack(file)
    with blame(str(file)):
        structure = read_structure(unpacked)
        if not structure.parts:
            raise InputError("its system holds no FMU. Export it with its components.")
        system = FlatSystem(structure)
        experiment, notes = _experiment(structure)
    copies = {}
    for section in system.components.values():
        if "fmu" in section:
            name = section["fmu"].relative_to(unpacked).as_posix()
            copies[name], section["fmu"] = section["fmu"], name
    study = {
        "format": FORMAT,
        "name": file.stem,
        **experiment,
        "components": system.components,
        "connections": system.connections,
    }
    validate(Study, study, file)
    _write_project(folder, study, copies)
    if unused := system.unused_values:
        names = ", ".join(unused[:_NAMES_LISTED]) + (", ..." if unused[_NAMES_LISTED:] else ".")
        notes.append(f"{len(unused)} value(s) are left out, as no FMU takes them: {names}")
    return Converted(folder / "study.toml", notes)


def _experiment(structure: Structure) -> tuple[dict[str, Any], list[str]]:
    notes = []
    duration = structure.stop_time
    if duration is None or duration <= 0:
        duration = 1.0
        notes.append("The file gives no stop time, so `duration` is 1 s. Set it.")
    if structure.start_time:
        notes.append(f"The study starts at 0 s, not at {structure.start_time:g} s.")
    if structure.step and 0 < duration / structure.step < math.inf:
        steps = max(1, math.ceil(duration / structure.step - 1e-6))
    else:
        steps = _DEFAULT_STEPS
        notes.append(f"The file gives no step, so `step` is 1/{steps} of the duration. Check it.")
    experiment: dict[str, Any] = {"duration": duration, "step": duration / steps}
    if structure.scheme:
        experiment["scheme"] = structure.scheme
    return experiment, notes


def _write_project(folder: Path, study: dict[str, Any], copies: dict[str, Path]) -> None:
    """Write the files aside first, so that a failure leaves no half of a project."""
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            draft = Path(scratch)
            for name, source in copies.items():
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, draft / name)
            if any("source" in section for section in study["components"].values()):
                (draft / SCALE_FILE).write_text(SCALE_MODEL, encoding="utf-8")
            (draft / "study.toml").write_text(tomli_w.dumps(study), encoding="utf-8")
            folder.mkdir(exist_ok=True)
            for written in draft.iterdir():
                written.rename(folder / written.name)
    except OSError as error:
        raise InputError(
            f"Cannot write {folder}: {error.strerror}. Choose another --out."
        ) from None

"""Make a study from an SSP file."""

import math
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import Any

import tomli_w

from cosim._master import FmuInfo
from cosim._master.archive import unpack
from cosim._ssp.flattening import SCALE_FILE, SCALE_MODEL, FlatSystem
from cosim._ssp.package import STRUCTURE_FILE, Converted, unused_name
from cosim._ssp.reading import Files, Structure, read_structure
from cosim._study.loading import blame
from cosim._study.schema import FORMAT, Study
from cosim._study.values import divides
from fmus._common.drafts import draft_folder, move_into_place
from fmus._common.errors import InputError
from fmus._common.schema import validate

_DEFAULT_STEPS = 500
_NAMES_LISTED = 5


def import_ssp(file: str | Path, *, out: str | Path | None = None) -> Converted:
    """Unpack an SSP file as `study.toml` and its FMUs.

    Subsystems are flattened, and a linear transformation becomes a small Modelica component.

    Parameters
    ----------
    file
        An `.ssp` archive, or a bare `.ssd` file whose resources are where it says.
    out
        A new or empty folder. Default: the file's stem.
    """
    file = Path(file)
    folder = Path(out or file.stem)
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"{folder} exists. Choose a new folder with --out.")
    is_bare = file.suffix.lower() == ".ssd"
    if is_bare and not file.is_file():
        raise InputError(f"{file} does not exist. Check the path.")
    files = Files(file if is_bare else unpack(file) / STRUCTURE_FILE, is_unpacked=not is_bare)
    with blame(str(file)):
        structure = read_structure(files)
        if not structure.parts:
            raise InputError("its system holds no FMU. Export it with its components.")
        system = FlatSystem(structure)
        experiment, notes = _experiment(structure, system.infos.values())
    notes += files.slips
    if is_bare:
        notes.append(f"{file.name} is a bare description, so its FMUs were copied from the disk.")
    copies: dict[Path, str] = {}
    for section in system.components.values():
        if "fmu" in section:
            section["fmu"] = _place_of(section["fmu"], files.description.parent, copies)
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


def _place_of(fmu: Path, origin: Path, copies: dict[Path, str]) -> str:
    """Choose where in the new folder an FMU is copied to, and note that in `copies`."""
    fmu, origin = fmu.resolve(), origin.resolve()
    if fmu not in copies:
        place = (
            fmu.relative_to(origin) if fmu.is_relative_to(origin) else Path("resources", fmu.name)
        )
        taken = {name.removesuffix(place.suffix) for name in copies.values()}
        copies[fmu] = unused_name(place.with_suffix("").as_posix(), taken) + place.suffix
    return copies[fmu]


def _experiment(
    structure: Structure, fmus: Collection[FmuInfo]
) -> tuple[dict[str, Any], list[str]]:
    notes = []
    start, stop = structure.start_time, structure.stop_time
    own_starts = {info.start_time for info in fmus}
    if start is None:
        start = min(own_starts) if stop is None and len(own_starts) == 1 else 0.0
    if stop is None or stop <= start:
        own_stops = [info.stop_time for info in fmus if (info.stop_time or start) > start]
        stop = min(filter(None, own_stops), default=start + 1)
        reason = ", as in its FMUs" * bool(own_stops)
        notes.append(
            f"The file gives no stop time, so `duration` is {stop - start:g} s{reason}. Check it."
        )
    duration, step = stop - start, structure.step
    if not step or not 0 < duration / step < math.inf:
        step = duration / _DEFAULT_STEPS
        notes.append(
            f"The file gives no step, so `step` is 1/{_DEFAULT_STEPS} of the duration. Check it."
        )
    elif not divides(step, duration):
        duration = math.ceil(duration / step) * step
        notes.append(f"`duration` is rounded up to a whole number of steps, {duration:.10g} s.")
    experiment: dict[str, Any] = {"start_time": start} if start or any(own_starts) else {}
    experiment |= {"duration": duration, "step": step}
    if structure.scheme:
        experiment["scheme"] = structure.scheme
    if not structure.repeats_steps:
        experiment["repeat_steps"] = False
    return experiment, notes


def _write_project(folder: Path, study: dict[str, Any], copies: dict[Path, str]) -> None:
    """Write the files aside first, so that a failure leaves no half of a project."""
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with draft_folder(folder.parent) as draft:
            for source, name in copies.items():
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, draft / name)
            if any("source" in section for section in study["components"].values()):
                (draft / SCALE_FILE).write_text(SCALE_MODEL, encoding="utf-8")
            (draft / "study.toml").write_text(tomli_w.dumps(study), encoding="utf-8")
            folder.mkdir(exist_ok=True)
            for written in list(draft.iterdir()):
                move_into_place(written, folder / written.name)
    except OSError as error:
        raise InputError(
            f"Cannot write {folder}: {error.strerror}. Choose another --out."
        ) from None

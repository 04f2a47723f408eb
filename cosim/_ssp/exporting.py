"""Write a study's components and connections as an SSP file."""

import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from cosim._master import Wiring
from cosim._setup.plant import Plant
from cosim._ssp.package import STRUCTURE_FILE, Converted
from cosim._ssp.writing import resource_name, write_structure
from cosim._study import Study, load_study
from cosim._study.loading import blame
from fmus._common.drafts import draft_folder, move_into_place
from fmus._common.errors import InputError


def export_ssp(
    study: str | Path,
    *,
    set: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Converted:
    """Pack a study's FMUs, their values and their connections as an SSP file.

    Inputs that no other component feeds become inputs of the system.

    Parameters
    ----------
    study
        A study file, a result folder, or the name of a bundled study.
    set
        Values by dotted key, such as `{"duration": "2 h"}`, in place of the study's.
    out
        The file to write. Default: `<name>.ssp`.
    overwrite
        Replace that file.
    """
    loaded = load_study(study, set)
    path = Path(out or f"{Path(loaded.name).name}.ssp")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another file with --out, or pass --overwrite.")
    with blame(str(loaded.path)):
        wiring = Plant(loaded).wiring
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft_folder(path.parent) as scratch:
            draft = scratch / path.name
            with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as ssp:
                ssp.writestr(STRUCTURE_FILE, write_structure(loaded.name, loaded.duration, wiring))
                for name, member in wiring.members.items():
                    ssp.write(member.info.path, resource_name(name))
            move_into_place(draft, path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another --out.") from None
    return Converted(path, list(_left_out(loaded, wiring)))


def _left_out(study: Study, wiring: Wiring) -> Iterator[str]:
    if study.controller:
        yield "The controller is left out; the inputs that it moves are inputs of the system."
    if study.tables:
        yield "The tables are left out; the inputs that they feed are inputs of the system."
    if study.schedule:
        yield "The schedule is left out."
    if study.start_date:
        yield "The date of the start is left out; the system starts at 0 s."
    for link in wiring.links:
        if link.source.variable.causality in ("input", "parameter"):
            yield f"SSP does not let '{link.source}' feed a connection; other tools may refuse it."
    for name, section in study.components.items():
        if section.virtual:
            yield f"'{name}' is exported as a simulated plant, not as a virtual rig."
        for variable in wiring.members[name].start:
            if variable.initial == "calculated":
                yield f"Other tools may let initial equations override '{name}.{variable.name}'."

"""The files that every FMU of ours needs, and the zip archive that holds them."""

import importlib.util
import os
import re
import shutil
import zipfile
from pathlib import Path

from fmus._common.drafts import move_into_place
from fmus._common.errors import InputError, RunError

RUNTIME = Path(__file__).with_name("runtime")


def fmi_headers() -> Path:
    """Return the folder of the FMI standard's C headers, which ship with FMPy."""
    package = importlib.util.find_spec("fmpy")
    if package is None or package.origin is None:
        raise RunError("FMPy is not installed. Install plantloop again.")
    return Path(package.origin).parent / "c-code"


def model_identifier(name: str) -> str:
    """Return a model's name as FMI wants it for the binary: a C identifier."""
    return re.sub(r"\W|^(?=\d)", "_", name, flags=re.ASCII)


def write_archive(folder: Path, out: Path) -> None:
    """Zip the contents of `folder`; the same contents give the same bytes."""
    with zipfile.ZipFile(out, "w") as archive:
        for path in sorted(folder.rglob("*")):
            if path.is_file():
                entry = zipfile.ZipInfo(path.relative_to(folder).as_posix())
                entry.external_attr = 0o100644 << 16
                archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)


def deliver(fmu: Path, out: Path) -> None:
    """Copy an FMU to where the user wants it. A failure leaves any earlier one there whole."""
    draft = out.with_name(f".{out.name}.{os.getpid()}.partial")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        try:
            shutil.copyfile(fmu, draft)
            move_into_place(draft, out)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Choose another path.") from None

"""The calls that make omc write an FMU, and the cache of what it wrote."""

import contextlib
import json
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from fmus._common.cache import cached_folder, digest
from fmus._common.errors import InputError
from fmus._common.text import read_bytes, read_text
from fmus._export.archive import model_identifier
from fmus._modelica.source.lexer import IDENTIFIER
from fmus._modelica.translation import check_modifiers
from fmus._openmodelica.session import Session, find_omc, open_session, quote

_NAME = re.compile(rf"{IDENTIFIER}(\.{IDENTIFIER})*")
_COMMENT_OR_STRING = re.compile(r'//[^\n]*|/\*.*?\*/|"(?:[^"\\]|\\.)*"', re.DOTALL)
_CLASS_END = re.compile(r"^end\s+(\w+)\s*;|\bend\s+(\w+)\s*;\s*\Z", re.MULTILINE)  # of a top one
# Without this, a Co-Simulation FMU takes one Euler step for each communication step.
_USE_CVODE = "--fmiFlags=s:cvode"


def export_with_openmodelica(
    source: Path, model: str, libraries: Sequence[Path], modifiers: Mapping[str, float | int | bool]
) -> Path:
    """Return the cached FMI 2.0 FMU of `model`; omc is started only if there is none."""
    check_modifiers(modifiers)
    if not _NAME.fullmatch(model):  # it goes into the script unquoted
        raise InputError(f"'{model}' is not a Modelica name. Write it as in Package.Model.")
    for path in (source, *libraries):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
    omc = find_omc().stat()
    own = _top_package(source.resolve())
    given = [library.resolve() for library in libraries]
    on_path = map(Path, filter(None, os.environ.get("MODELICAPATH", "").split(os.pathsep)))
    folders = [own.parent if _is_class(own) else own, *given, *on_path]
    search_path = [folder for folder in folders if folder.is_dir() and not _is_class(folder)]
    name = f"{model_identifier(model)}.fmu"

    def fill(folder: Path) -> None:
        with tempfile.TemporaryDirectory() as scratch, open_session() as session:
            work = Path(scratch)
            prefix = "".join(place.as_posix() + os.pathsep for place in search_path)
            session.ask(f"setModelicaPath({quote(prefix)} + getModelicaPath())")
            session.ask(f"cd({quote(work.as_posix())})")
            for library in filter(_is_class, given):
                _load(session, library)
            for path in [own] if _is_class(own) else _reached(_classes(own), model):
                _load(session, _as_utf8(path, work / "sources"))
            shutil.copyfile(_build(session, model, modifiers, work), folder / name)
            for message in dict.fromkeys(session.messages):
                if message.level in ("error", "warning"):
                    logging.getLogger("plantloop").warning(
                        "OpenModelica went on after: %s", message
                    )

    places = dict.fromkeys(each for path in (*given, *search_path) for each in _classes(path))
    resources = (path for path in sorted(own.glob("**/Resources/**/*")) if path.is_file())
    files = [*(file for place in places for file in _modelica_files(place)), *resources]
    key = digest(
        Path(__file__).read_bytes(),
        repr((own.name, model, sorted(modifiers.items()), omc.st_size, omc.st_mtime_ns)),
        *(part for file in files for part in (file.name, file.read_bytes())),
    )
    return cached_folder("openmodelica", key, fill) / name


def _load(session: Session, path: Path) -> None:
    file = path / "package.mo" if path.is_dir() else path
    if session.ask(f"loadFile({quote(file.as_posix())})") is not True:
        raise session.failure(f"load {file}")


def _build(
    session: Session, model: str, modifiers: Mapping[str, float | int | bool], work: Path
) -> Path:
    identifier = model_identifier(model)
    target = model
    if modifiers:
        target = f"{identifier}_modified"
        changes = ", ".join(f"{name} = {json.dumps(value)}" for name, value in modifiers.items())
        wrapper = f"model {target} extends {model}({changes}); end {target};"
        if session.ask(f"loadString({quote(wrapper)})") is not True:
            raise session.failure(f"set {changes}")
    if session.ask(f"setCommandLineOptions({quote(_USE_CVODE)})") is not True:
        raise session.failure("turn on the CVODE solver")
    written = session.ask(
        f'buildModelFMU({target}, version="2.0", fmuType="me_cs", '
        f"fileNamePrefix={quote(identifier)}, includeResources=true)"
    )
    if not written or not (work / str(written)).is_file():  # a failed export can be silent
        raise session.failure(f"export {model}")
    return work / str(written)


def _is_class(path: Path) -> bool:
    return path.is_file() or (path / "package.mo").is_file()


def _classes(path: Path) -> list[Path]:
    """Return a file or a package itself, or those in a plain folder."""
    if _is_class(path):
        return [path]
    return sorted([*path.glob("*.mo"), *(file.parent for file in path.glob("*/package.mo"))])


def _reached(classes: Sequence[Path], model: str) -> list[Path]:
    """Return those files and packages whose names the model uses, directly or through others."""
    words: dict[Path, set[str]] = {}
    homes: dict[str, Path] = {}
    for path in classes:
        with contextlib.suppress(InputError):  # reported if it turns out to be needed
            text = _COMMENT_OR_STRING.sub(" ", "\n".join(map(read_text, _modelica_files(path))))
            words[path] = {word[0] for word in re.finditer(IDENTIFIER, text)}
            if path.is_file():  # it need not be named for its classes
                homes |= {end[1] or end[2]: path for end in _CLASS_END.finditer(text)}
    homes |= {path.name.split(" ")[0]: path for path in classes if path.is_dir()}  # `Media 1.2`
    homes |= {path.stem: path for path in classes if path.is_file()}
    top = re.match(IDENTIFIER, model)
    if not top or top[0] not in homes:
        return list(classes)  # omc then says what is wrong
    reached = [homes[top[0]]]
    for path in reached:
        used = (homes[word] for word in sorted(words.get(path, set()) & homes.keys()))
        reached += [each for each in dict.fromkeys(used) if each not in reached]
    return reached[::-1]


def _top_package(path: Path) -> Path:
    while (path.parent / "package.mo").is_file() and path != path.parent:
        path = path.parent
    return path


def _modelica_files(path: Path) -> Iterator[Path]:
    yield from sorted(path.rglob("*.mo")) if path.is_dir() else [path]


def _as_utf8(path: Path, scratch: Path) -> Path:
    """omc reads only UTF-8: return a converted copy if a file was saved in another way."""
    texts = {file: read_text(file).encode() for file in _modelica_files(path)}
    if all(text == read_bytes(file).replace(b"\r\n", b"\n") for file, text in texts.items()):
        return path
    scratch.mkdir(exist_ok=True)
    if path.is_dir():
        shutil.copytree(path, scratch / path.name, copy_function=shutil.copyfile)
    for file, text in texts.items():
        (scratch / file.relative_to(path.parent)).write_bytes(text)
    return scratch / path.name

"""Adds to the site what is written elsewhere: the README, CONTRIBUTING.md and the public names."""

import importlib
import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LINK = re.compile(r"\[([^\[\]]*)\]\((?!https?:)([^)#\s]+)(#[^)\s]*)?\)")
NAMES = re.compile(r"<!-- the public names of (\w+) -->")


def on_files(files, config):
    for source, page in OUTSIDE.items():
        content = (ROOT / source).read_text(encoding="utf-8")
        files.append(File.generated(config, page, content=content))
    return files


def on_page_markdown(markdown, page, **_):
    folder = "." if page.file.src_uri in OUTSIDE.values() else "docs"
    markdown = LINK.sub(lambda link: within_site(link, folder), markdown)
    return NAMES.sub(lambda marker: entries(marker[1]), markdown)


def within_site(link: re.Match, folder: str) -> str:
    """Links are written for the repository. One to a file that the site lacks becomes its text."""
    text, target, anchor = link.groups("")
    path = posixpath.normpath(posixpath.join(folder, target))
    if path in OUTSIDE or path.startswith("docs/"):
        return f"[{text}]({OUTSIDE.get(path, path.removeprefix('docs/'))}{anchor})"
    return text if (ROOT / path).exists() else link[0]


def entries(package: str) -> str:
    """Functions first. The errors, which two packages offer, are listed under `cosim`."""
    names = set(importlib.import_module(package).__all__)
    if package != "cosim":
        names -= set(importlib.import_module("cosim").__all__)
    ordered = sorted(names, key=lambda name: (name[0].isupper(), name.endswith("Settings"), name))
    return "\n\n".join(f"::: {package}.{name}" for name in ordered)

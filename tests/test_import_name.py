"""`import plantloop`, and what happens when something else has the name of one of our packages."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import controllers
import cosim
import fmus
import plantloop

ROOT = Path(__file__).parents[1]


def python(folder, *arguments):
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, check=False
    )


@pytest.mark.parametrize("package", [cosim, fmus, controllers])
def test_every_public_name_is_offered_and_completes(package):
    for name in package.__all__:
        assert getattr(plantloop, name) is getattr(package, name)
        assert name in dir(package)
        assert name in dir(plantloop)
        assert name in plantloop.__all__


@pytest.mark.parametrize("name", plantloop.__all__)
def test_a_public_name_documents_each_argument(name):
    thing = getattr(plantloop, name)
    assert thing.__doc__
    if name == "Finding" or name.endswith(("Settings", "Error", "Status")):
        return  # described beside each field, or without arguments
    if name in ("Comparison", "VirtualRig", "Observer", "ModifierEstimator", "Optimiser"):
        return  # only ever returned or imitated
    headings = re.findall(r"^(\w[\w, ]*?)(?: : .*)?\n    \S", inspect.getdoc(thing), re.MULTILINE)
    assert set(inspect.signature(thing).parameters) <= set(", ".join(headings).split(", "))


def test_every_public_name_is_there_without_the_extras(tmp_path):
    extras = ["asyncua", "pymodbus", "cryptography", "prometheus_client", "distributed", "OMPython"]
    script = f"import sys; sys.modules.update(dict.fromkeys({extras})); from plantloop import *"
    done = python(tmp_path, "-c", script)
    assert done.returncode == 0, done.stderr


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(plantloop, "rnu")


def test_help_imports_nothing_heavy(tmp_path):
    done = python(tmp_path, "-X", "importtime", "-m", "plantloop", "--help")
    assert "compare" in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "casadi", "pandas", "pydantic"}


@pytest.mark.parametrize(
    ("file", "package"),
    [
        ("controllers.py", "plantloop"),
        ("cosim.py", "plantloop"),
        ("fmus/__init__.py", "plantloop"),
        ("controllers/__init__.py", "cosim"),
        ("fmus.py", "cosim"),
    ],
)
def test_a_file_that_hides_a_package_is_named_and_not_run(file, package, tmp_path):
    path = tmp_path.resolve() / file
    path.parent.mkdir(exist_ok=True)
    path.write_text("print('ran')")
    done = python(tmp_path, "-c", f"import {package}")
    assert f"ImportError: {path} hides" in done.stderr
    assert not done.stdout
    done = python(tmp_path, "-m", package, "list")
    assert done.returncode == 2
    assert done.stderr.startswith(f"Error: {path} hides")


def test_a_plain_folder_hides_nothing(tmp_path):
    (tmp_path / "fmus").mkdir()
    assert python(tmp_path, "-c", "from plantloop import InputError").returncode == 0


def test_a_package_installed_over_ours_is_named(tmp_path):
    for file in ("plantloop/__init__.py", "cosim/__init__.py", "cosim/_hidden.py"):
        (tmp_path / file).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / file, tmp_path / file)
    (tmp_path / "fmus").mkdir()
    (tmp_path / "fmus/__init__.py").write_text("VERSION = 1")
    message = python(tmp_path, "-c", "import plantloop").stderr
    assert "Another distribution's 'fmus' has replaced" in message
    assert f"fmus{os.sep}__init__.py" in message

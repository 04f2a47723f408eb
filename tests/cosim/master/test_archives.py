import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim._master import archive, describe
from fmus._common.errors import InputError
from tests.cosim.master.examples import alone, altered, casadi_ball, python_fmu


@pytest.mark.parametrize("name", ["../escaped", "a/../../escaped", "/escaped", "..\\x", "C:x"])
def test_a_name_that_leaves_the_folder_is_refused(name, tmp_path, monkeypatch):
    fmu = altered(python_fmu("lag"), tmp_path / "odd.fmu", adding={name: b"text"})
    monkeypatch.setenv("PLANTLOOP_CACHE", str(tmp_path / "cache"))
    with pytest.raises(InputError, match=r"odd.fmu holds .* outside"):
        describe(fmu)
    assert {file.suffix for file in tmp_path.rglob("*") if file.is_file()} <= {".fmu", ".lock"}


@given(st.text(alphabet="./\\: a", max_size=8))
def test_no_name_resolves_outside(tmp_path_factory, name):
    folder = tmp_path_factory.getbasetemp()
    path = archive.inside(folder, name)
    assert path is None or path.resolve().is_relative_to(folder)


def test_the_limit_is_on_the_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "large.fmu", "w", zipfile.ZIP_DEFLATED) as large:
        large.writestr("resources/zeros", bytes(2**20 + 1))
    with pytest.raises(InputError, match=r"large.fmu unpacks to more than the limit of 1 MiB"):
        describe(tmp_path / "large.fmu")


def test_a_changed_file_is_unpacked_again(tmp_path):
    fmu = altered(python_fmu("lag"), tmp_path / "model.fmu")
    before = describe(fmu)
    assert describe(fmu).folder == before.folder
    altered(python_fmu("lag"), fmu, xml={'name="tau"': 'name="lag"'})
    assert describe(fmu).variables.keys() ^ before.variables.keys() == {"tau", "lag"}


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:200] + bytes(100) + data[300:],
    ],
    ids=["empty", "truncated", "overwritten"],
)
def test_a_broken_archive_is_named(damage, tmp_path):
    (tmp_path / "broken.fmu").write_bytes(damage(python_fmu("lag").read_bytes()))
    with pytest.raises(InputError, match=r"^components.plant: .*broken.fmu is not a readable ZIP"):
        alone(tmp_path / "broken.fmu")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"without": "modelDescription"}, "no modelDescription.xml"),
        ({"xml": {"</ModelVariables>": ""}}, "cannot read its modelDescription.xml"),
        ({"xml": {'fmiVersion="2.0"': 'fmiVersion="1.0"'}}, "FMI 1.0"),
        ({"xml": {"CoSimulation": "ScheduledExecution"}}, "Scheduled Execution"),
        ({"xml": {'modelIdentifier="': 'modelIdentifier="../../../'}}, "outside the FMU"),
        (
            {"without": "binaries/linux", "xml": {'modelIdentifier="Lag': 'modelIdentifier="Gone'}},
            "no binary for this platform .* binaries for: win64",
        ),
    ],
)
def test_an_unusable_fmu_is_refused_by_name(change, message, tmp_path):
    fmu = altered(python_fmu("lag"), tmp_path / "vendor.fmu", **change)
    with pytest.raises(InputError, match=f"^components.plant: .*vendor.fmu.*{message}"):
        alone(fmu)


def test_sources_that_do_not_compile_show_the_compilers_message(tmp_path):
    broken = {"sources/Ball.c": "#error half a model\n"}
    fmu = altered(casadi_ball(), tmp_path / "ball.fmu", adding=broken)
    with pytest.raises(InputError, match=r"(?s)ball.fmu .* do not compile.*half a model"):
        alone(fmu)

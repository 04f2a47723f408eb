import re
import tomllib
import zipfile

import numpy as np
import pytest
from fmpy.ssp.simulation import simulate_ssp
from fmpy.ssp.ssd import find_components, read_ssd
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from typer.testing import CliRunner

from cosim._cli.ssp import app
from cosim._setup.plant import Plant
from cosim._ssp import export_ssp, import_ssp
from cosim._study import load_study
from fmus._common.errors import InputError
from tests.cosim.master.examples import HERE, own, simulate, strict

STUDY = """format = 1
name = "<tanks> & pumps"
duration = 4
step = 0.5
scheme = "jacobi"

[components]
first = {{ source = '{parts}', model = "Parts.Lag", start = {{ u = 2, x = 3 }}, step = 0.25 }}
second = {{ source = '{parts}', model = "Parts.Lag", parameters = {{ b = 4 }} }}
meter = {{ source = '{parts}', model = "Parts.Units" }}
display = {{ source = '{parts}', model = "Parts.Units" }}

[connections]
"second.u" = "first.x"
"display.temperature" = "meter.kelvin"
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tanks.toml").write_text(STUDY.format(parts=HERE / "Parts.mo"))
    return tmp_path / "tanks.toml"


def signals_of(study):
    loaded = load_study(study)
    return simulate(Plant(loaded).wiring, loaded.steps)


def test_fmpy_reads_and_validates_an_export(study):
    description = read_ssd(export_ssp(study, out="tanks.ssp").path, validate=True)
    assert description.name == "<tanks> & pumps"
    components = {each.name: each for each in find_components(description.system)}
    assert list(components) == ["first", "second", "meter", "display"]
    (value,) = components["second"].parameterBindings[0].parameterValues[0].parameters
    assert (value.name, float(value.value)) == ("b", 4)
    assert ("first", "x", "second", "u") in {
        (each.startElement, each.startConnector, each.endElement, each.endConnector)
        for each in description.system.connections
    }
    assert {unit.name: unit.offset for unit in description.units}["degC"] == 273.15


def test_fmpy_simulates_an_export_as_the_jacobi_master_does(study):
    # FMPy ignores the file's values, so these are the models' own.
    plain = {"components.first.start": {"u": 0, "x": 1}, "components.first.step": 0.5}
    plain |= {"components.second.parameters.b": 1}
    ssp = export_ssp(study, set=plain, out="tanks.ssp").path
    theirs = simulate_ssp(str(ssp), stop_time=4, step_size=0.5)
    ours = simulate(Plant(load_study(study, plain)).wiring, 8)
    # It also feeds zero to the first step, and this much of that error is left after each.
    missed = (1 - np.exp(-0.5)) * np.exp(-0.5 * np.arange(8))
    assert theirs["first.x"] == pytest.approx(ours["first.x"][1:], rel=1e-6)
    assert theirs["second.x"] + missed == pytest.approx(ours["second.x"][1:], rel=1e-6)


def test_export_and_import_give_the_same_run(study):
    runner = CliRunner()
    for arguments in (["export", str(study), "--out", "tanks.ssp"], ["import", "tanks.ssp"]):
        assert runner.invoke(app, arguments, catch_exceptions=False).exit_code == 0
    assert signals_of("tanks/study.toml") == signals_of(study)


def test_nothing_is_overwritten(study):
    ssp = export_ssp(study, out="tanks.ssp").path
    with pytest.raises(InputError, match=r"tanks.ssp exists"):
        export_ssp(study, out=ssp)
    with pytest.raises(InputError, match="exists"):
        import_ssp(ssp, out=study.parent)


def test_an_export_says_what_it_leaves_out(study):
    (note,) = export_ssp(study, set={"schedule": [{"at": 1, "set": {"first.u": 1}}]}, out="a").notes
    assert note == "The schedule is left out."


NESTED = """<SystemStructureDescription xmlns="http://ssp-standard.org/SSP1/SystemStructureDescription">
<System name="top">
  <Connectors><Connector name="heat" kind="input"><Real unit="Kelvin"/></Connector></Connectors>
  <ParameterBindings><ParameterBinding source="resources/values.ssv">
    <ParameterMapping><ParameterMapping><MappingEntry source="tuning" target="unit 1.gain.gain">
      <LinearTransformation factor="10"/>
    </MappingEntry><MappingEntry source="heat" target="heat"/>
    <MappingEntry source="stray" target="stray"/></ParameterMapping></ParameterMapping>
  </ParameterBinding></ParameterBindings>
  <Elements>
    <Component name="meter" source="resources/the%20meter.fmu"/>
    <System name="unit 1">
      <Connectors><Connector name="in" kind="input"/></Connectors>
      <Elements><Component name="gain" source="resources/gain.fmu">
        <Connectors><Connector name="u" kind="input"/></Connectors>
        <ParameterBindings><ParameterBinding><ParameterValues><ParameterSet><Parameters>
          <Parameter name="gain"><Real value="7"/></Parameter>
          <Parameter name="bias"><Real value="0.5"/></Parameter>
        </Parameters></ParameterSet></ParameterValues></ParameterBinding></ParameterBindings>
      </Component></Elements>
      <Connections>
        <Connection startElement="gain" startConnector="u" endConnector="in"/>
      </Connections>
    </System>
  </Elements>
  <Connections>
    <Connection startConnector="heat" endElement="meter" endConnector="temperature"/>
    <Connection startElement="meter" startConnector="kelvin" endElement="unit 1" endConnector="in">
      <LinearTransformation factor="0.01" offset="1"/>
    </Connection>
  </Connections>
</System>
<Units><Unit name="Kelvin"><BaseUnit K="1"/></Unit></Units>
<DefaultExperiment stopTime="5"/>
</SystemStructureDescription>"""

VALUES = """<ParameterSet><Parameters>
  <Parameter name="tuning"><Real value="0.2"/></Parameter>
  <Parameter name="heat"><Real value="212" unit="degF"/></Parameter>
  <Parameter name="unit 1.gain.gain"><Real value="99"/></Parameter>
  <Parameter name="unit 1.gain.bias"><Real value="99"/></Parameter>
  <Parameter name="stray"><Real value="1"/></Parameter>
</Parameters></ParameterSet>"""


def pack(folder, structure):
    with zipfile.ZipFile(folder / "plant.ssp", "w") as ssp:
        ssp.writestr("SystemStructure.ssd", structure)
        ssp.writestr("resources/values.ssv", VALUES)
        ssp.write(own("Units"), "resources/the meter.fmu")
        ssp.write(own("Static"), "resources/gain.fmu")
    return folder / "plant.ssp"


def test_subsystems_mappings_units_and_transformations_are_imported(tmp_path):
    imported = import_ssp(pack(tmp_path, NESTED), out=tmp_path / "plant")
    assert tomllib.loads(imported.path.read_text())["duration"] == 5
    signals = signals_of(imported.path)
    assert signals["meter.temperature"][0] == pytest.approx(100)
    assert signals["unit_1_gain.y"][0] == pytest.approx(10 * 0.2 * (0.01 * 300 + 1) + 0.5)
    assert imported.notes[-1] == "1 value(s) are left out, as no FMU takes them: stray."


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</Elements>", "", "not valid XML"),
        ("resources/gain.fmu", "../gain.fmu", "does not hold '../gain.fmu'"),
        (
            '<Component name="meter"',
            '<SignalDictionaryReference name="bus"',
            "11: 'bus' is neither",
        ),
        ('LinearTransformation factor="10"', "IntegerMappingTransformation", "not supported"),
        ('endConnector="temperature"', 'endConnector="temp"', "Did you mean 'temperature'"),
        ('startConnector="kelvin"', 'startConnector="hot"', "no variable 'meter.hot'"),
        ('value="0.5"', 'value="half"', "'half' is not a number"),
        ('unit="Kelvin"', 'unit="kg"', "different things"),
    ],
)
def test_what_cannot_be_imported_is_refused_by_name(old, new, message, tmp_path):
    with pytest.raises(InputError, match=f"plant.ssp: .*{message}"):
        import_ssp(pack(tmp_path, NESTED.replace(old, new)), out=tmp_path / "plant")
    assert not (tmp_path / "plant").exists()


@given(
    st.sampled_from([match.span() for match in re.finditer(r'(?<==")[^"]*', NESTED)]),
    st.sampled_from(["", "0", "-1", "nan", "1e400", "meter", "in", "resources", "a.b", "ü"]),
)
def test_any_attribute_may_be_wrong_without_a_traceback(tmp_path_factory, span, text):
    folder = tmp_path_factory.mktemp("ssp")
    file = pack(folder, NESTED[: span[0]] + text + NESTED[span[1] :])
    try:
        imported = import_ssp(file, out=folder / "plant")
    except InputError as refusal:
        assert str(refusal).startswith(str(file))
    else:
        assert load_study(imported.path).components


BARE = """<SystemStructureDescription>
<System name="top">
  <Elements>
    <Component name="a" source="../the%20fmus/Strict.fmu" implementation="CoSimulation">
      <Connectors><Connector name="{0}" kind="{1}"/></Connectors>
      <ParameterBindings><ParameterBinding><ParameterValues><ParameterSet><Parameters>
        <Parameter name="k"><Real value="3"/></Parameter>
      </Parameters></ParameterSet></ParameterValues></ParameterBinding></ParameterBindings>
    </Component>
    <Component name="b" source="../the%20fmus/Strict.fmu">
      <Connectors><Connector name="{2}" kind="{3}"/></Connectors>
      <ParameterBindings><ParameterBinding><ParameterValues><ParameterSet><Parameters>
        <Parameter name="speed"><Enumeration value="fast"/></Parameter>
        <Parameter name="u"><Real value="1"/></Parameter>
      </Parameters></ParameterSet></ParameterValues></ParameterBinding></ParameterBindings>
    </Component>
  </Elements>
  <Connections>
    <Connection startElement="b" startConnector="{2}" endElement="a" endConnector="{0}"/>
  </Connections>
</System>
<DefaultExperiment startTime="17280000" stopTime="17280001"><Annotations><Annotation type="osp">
  <osp:Algorithm><osp:FixedStepAlgorithm baseStepSize="0.5"/></osp:Algorithm>
</Annotation></Annotations></DefaultExperiment>
</SystemStructureDescription>"""


def import_bare(folder, *connectors):
    for name in ("the fmus", "config"):
        (folder / name).mkdir()
    (folder / "the fmus/Strict.fmu").write_bytes(strict().read_bytes())
    (folder / "config/plant.ssd").write_text(BARE.format(*connectors))
    return import_ssp(folder / "config/plant.ssd", out=folder / "plant")


def test_a_bare_description_keeps_its_start_its_step_and_a_parameter_connection(tmp_path):
    imported = import_bare(tmp_path, "twice_k", "calculatedParameter", "k", "parameter")
    study = load_study(imported.path)
    assert (study.start_time, study.duration, study.step) == (17280000, 1, 0.5)
    assert "prefix osp" in imported.notes[0]
    assert signals_of(imported.path)["b.x"][-1] == pytest.approx(6 * (1 - np.exp(-5)))
    again = import_ssp(export_ssp(imported.path, out=tmp_path / "a.ssp").path, out=tmp_path / "b")
    second = load_study(again.path)
    assert (second.start_time, second.scheme, second.repeat_steps) == (17280000, "jacobi", False)
    assert signals_of(again.path) == signals_of(imported.path)


@pytest.mark.parametrize("kind", ["output", "local", "constant", "inout", "unspecified"])
def test_a_connection_written_from_its_input_is_turned_round(kind, tmp_path):
    imported = import_bare(tmp_path, "clock", kind, "u", "input")
    assert load_study(imported.path).connections == {"b.u": "a.clock"}


@pytest.mark.parametrize(
    ("fmi", "source", "version", "kind"),
    [
        (2, "x", "1.0", "output"),
        (3, "x", "2.0", "output"),
        (2, "der(x)", "2.0", "local"),
        (2, "a", "1.0", "parameter"),
    ],
)
def test_an_export_has_the_version_and_the_kinds_that_its_fmus_need(
    fmi, source, version, kind, tmp_path
):
    fmu = f"{{ fmu = '{own('Lag', fmi)}' }}"
    (tmp_path / "study.toml").write_text(
        f"format = 1\nduration = 1\nstep = 1\ncomponents = {{ a = {fmu}, b = {fmu} }}\n"
        f"connections = {{ 'b.u' = 'a.{source}' }}"
    )
    exported = export_ssp(tmp_path / "study.toml", out=tmp_path / "a.ssp")
    with zipfile.ZipFile(exported.path) as ssp:
        root = etree.fromstring(ssp.read("SystemStructure.ssd"))
    assert root.get("version") == version
    assert root.find(f".//{{*}}Connector[@name='{source}']").get("kind") == kind
    assert len(exported.notes) == (kind == "parameter")

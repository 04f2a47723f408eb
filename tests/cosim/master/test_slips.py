"""What real exporters get wrong, and what is borne with a warning."""

import struct
import zipfile

import pytest

import cosim
from cosim._master import describe
from cosim._setup.plant import Plant
from cosim._study import load_study
from fmus._c.platforms import host_platform
from fmus._common.errors import InputError
from tests.cosim.master.examples import alone, altered, own, simulate, strict

SPARE = '<ScalarVariable name="spare" valueReference="7" {}</ScalarVariable></ModelVariables>'


def with_spare(text):
    return {"</ModelVariables>": SPARE.format(text)}


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        (with_spare('causality="parameter" variability="constant"><Real start="1"/>'), "forbids"),
        (with_spare('causality="parameter"><Real start="1"/>'), "counts as a fixed parameter"),
        (with_spare('causality="internal"><Real/>'), "unknown causality 'internal'"),
        (with_spare('><Real declaredType="Gone"/>'), "'Gone', which is not defined"),
        (with_spare('><Real min="1,5" start=""/>'), 'start="", which is not a number'),
        (
            {"<ModelV": '<VendorAnnotations><v:Tool v:a="1"/></VendorAnnotations><ModelV'},
            "prefix v",
        ),
        ({"<Enumeration>": '<!-- speeds --><Enumeration colour="red">'}, None),
        ({'dependencies="3"/></Out': 'dependencies=" 3  5"/></Out', "<?xml": "\n<?xml"}, None),
    ],
)
def test_a_harmless_slip_is_borne(changes, warning, tmp_path):
    fmu = altered(strict(), tmp_path / "vendor.fmu", xml=changes)
    info = describe(fmu)
    assert info.variables["y"].depends_on >= {"u"}
    assert warning in info.slips[0] if warning else not info.slips


def test_text_in_another_encoding_than_the_declared_one_is_borne_with_a_warning(tmp_path):
    with zipfile.ZipFile(own("Lag")) as built:
        text = built.read("modelDescription.xml").replace(b'modelName="', b'modelName="K\xfchler ')
    fmu = altered(own("Lag"), tmp_path / "vendor.fmu", adding={"modelDescription.xml": text})
    assert describe(fmu).name.startswith("Kühler")
    (warning,) = alone(fmu).warnings
    assert warning.startswith("components.plant: in vendor.fmu, modelDescription.xml is not in")


def test_an_fmu_with_nothing_to_record_gives_a_valid_result_and_advice(tmp_path):
    hidden = {'causality="output"': 'causality="local"', 'causality="input"': 'causality="local"'}
    altered(own("Static"), tmp_path / "closed.fmu", xml=hidden)
    study = tmp_path / "study.toml"
    study.write_text('format = 1\nduration = 2\nstep = 1\n[components.c]\nfmu = "closed.fmu"')
    result = cosim.run(study, out=tmp_path / "out")
    assert result.signals.to_dict("list") == {"time": [0, 1, 2]}
    assert "under `record`" in result.summary["events"][0]["message"]


FOR_ANOTHER_PROCESSOR = [
    b"\x7fELF" + bytes(14) + struct.pack("<H", 0xF3),
    b"MZ" + bytes(58) + struct.pack("<I", 64) + b"PE\0\0" + struct.pack("<H", 0x5064),
    b"\xcf\xfa\xed\xfe" + struct.pack("<I", 0x01000012),
    b"\xca\xfe\xba\xbe" + struct.pack(">II", 1, 0x01000012),
]


@pytest.mark.parametrize("header", FOR_ANOTHER_PROCESSOR)
def test_a_binary_for_another_processor_is_passed_over(header, tmp_path):
    host = host_platform()
    usual, by_tuple = (
        f"binaries/{folder}/Parts_Lag{host.library_suffix}"
        for folder in (host.fmi2_name, host.name)
    )
    with zipfile.ZipFile(own("Lag")) as built:
        right = built.read(usual)
    both = {usual: header, by_tuple: right}
    fmu = altered(own("Lag"), tmp_path / "both.fmu", adding=both, without="sources")
    assert simulate(alone(fmu), 1) == simulate(alone(own("Lag")), 1)
    wrong = dict.fromkeys(both, header)
    with pytest.raises(InputError, match="whose binary is for another processor"):
        alone(altered(own("Lag"), tmp_path / "wrong.fmu", adding=wrong, without="sources"))


def test_openmodelicas_fmus_run_as_model_exchange_unless_told_otherwise(tmp_path):
    tool = {'generationTool="plantloop': 'generationTool="OpenModelica Compiler'}
    fmu = altered(own("Lag"), tmp_path / "om.fmu", xml=tool)
    study = tmp_path / "study.toml"
    study.write_text(f"format = 1\nduration = 1\nstep = 1\n[components.c]\nfmu = '{fmu}'")
    for told, interface in ((None, "model-exchange"), ("co-simulation", "co-simulation")):
        loaded = load_study(study, {"components.c.interface": told} if told else {})
        assert Plant(loaded).wiring.members["c"].interface == interface

"""The controller reads and sets a plant's signals by the rules of any connection."""

import pytest

import cosim
import fmus
from cosim._master import describe
from cosim._rig.build import write_hardware_fmu
from fmus._hardware.tagmap import load_tag_map
from tests.cosim.master.examples import altered
from tests.cosim.tanks import MODEL, PLANT, STUDY, write_project

WARMTH = '<Unit name="warmth"><BaseUnit K="1" factor="2" offset="100"/></Unit>'
TAGS = """
format = 1
server.url = "opc.tcp://127.0.0.1:4840"
inputs.u = { node = "ns=2;s=u", min = 0, max = 8, max_rate = 1, safe = 0 }
inputs.load = { node = "ns=2;s=load", min = 0, max = 8, max_rate = 1, safe = 0 }
outputs.y = { node = "ns=2;s=y" }
"""


def vendor_project(folder, attributes):
    """A plant that starts with 2 in each of `u`, `load` and `y`, all with these attributes."""
    plant = PLANT.replace("start=0", "start=2").replace('unit="degC"', 'unit="K"')
    plant = plant.replace('unit="L/min", start=1', 'unit="K", start=2')
    model = MODEL.replace("L/min", "degC").replace("load(", 'load(unit="degC", ')
    study = STUDY.replace('source = "Plant.mo"\nmodel = "Plant"', 'fmu = "vendor.fmu"')
    path = write_project(
        folder, study=study, plant=plant.replace("load(", 'load(unit="K", '), model=model
    )
    changes = {'unit="K"': attributes, "</UnitDefinitions>": f"{WARMTH}</UnitDefinitions>"}
    altered(fmus.build(folder / "Plant.mo", "Plant"), folder / "vendor.fmu", xml=changes)
    return path


@pytest.mark.parametrize(
    ("attributes", "factor", "offset"),
    [
        ('unit="K"', 1, -273.15),
        ('unit="K" relativeQuantity="true"', 1, 0),
        ('unit="warmth"', 2, 100 - 273.15),
        ('unit="warmth" relativeQuantity="true"', 2, 0),
    ],
)
def test_readings_and_moves_are_converted(attributes, factor, offset, tmp_path):
    settings = {"duration": 10, "controller.start_time": 0, "controller.inputs.u.min": -300}
    study = vendor_project(tmp_path, attributes)
    first = cosim.run(study, set=settings, score=False, report=False).signals.iloc[0]
    seen = first[["controller.measured.y", "controller.measured.load", "controller.applied.u"]]
    assert seen.tolist() == pytest.approx([2 * factor + offset] * 3)
    assert first["plant.u"] != pytest.approx(2)
    assert first["plant.u"] * factor + offset == pytest.approx(first["controller.move.u"])


def test_a_hardware_fmu_keeps_a_difference_a_difference(tmp_path):
    vendor_project(tmp_path, 'unit="K" relativeQuantity="true"')
    (tmp_path / "tags.toml").write_text(TAGS)
    tags = load_tag_map(tmp_path / "tags.toml")
    variables = describe(
        write_hardware_fmu(tmp_path / "vendor.fmu", tags, tmp_path / "rig.fmu")
    ).variables
    assert all(variables[name].is_difference for name in ("y", "u", "applied.u"))


def test_rigs_of_different_speeds_are_refused_before_any_is_opened(tmp_path):
    study = write_project(tmp_path)
    (tmp_path / "tags.toml").write_text(TAGS.replace("inputs.u", "server.speed = 5\ninputs.u"))
    plant, tags = fmus.build(tmp_path / "Plant.mo", "Plant"), load_tag_map(tmp_path / "tags.toml")
    rig = write_hardware_fmu(plant, tags, tmp_path / "rig.fmu")
    settings = {"components.plant.virtual.speed": 20, "components.other.fmu": str(rig)}
    with pytest.raises(cosim.InputError, match="'other' at 5, 'plant' at 20"):
        cosim.check(study, set=settings)

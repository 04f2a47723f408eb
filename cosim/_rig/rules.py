"""What a live run's master needs to know of its rigs' tag maps."""

from collections.abc import Mapping
from dataclasses import dataclass

from cosim._master import Component, describe
from cosim._rig.build import tag_map_of
from cosim._rig.virtual import check_virtual_rig
from cosim._study import Study


@dataclass(frozen=True)
class RigRules:
    """Each is by signal, as `rig.variable`."""

    ranges: dict[str, tuple[float, float]]  # of the setpoints
    trip_limits: dict[str, tuple[float, float]]
    answering: set[str]  # the sensors that must answer the moves
    nodes: dict[str, str]  # a tag's name on an OPC UA server, where it is not scaled


def read_rules(study: Study, components: Mapping[str, Component]) -> RigRules:
    rules = RigRules({}, {}, set(), {})
    for rig, component in components.items():
        if virtual := study.components[rig].virtual:
            tag_map = check_virtual_rig(component.fmu, virtual, component.start)
        elif describe(component.fmu).is_hardware:
            tag_map = tag_map_of(component.fmu)
        else:
            continue
        for name, setpoint in tag_map.inputs.items():
            rules.ranges[f"{rig}.{name}"] = setpoint.min, setpoint.max
        for name, sensor in tag_map.sensors.items():
            if sensor.has_trip_limit:
                rules.trip_limits[f"{rig}.{name}"] = sensor.trip_below, sensor.trip_above
            is_real = describe(component.fmu).variables[name].type == "real"
            if name in tag_map.outputs and is_real and not sensor.may_stand_still:
                rules.answering.add(f"{rig}.{name}")
        for name, tag in tag_map.tags.items():
            if tag.node and (tag.scale, tag.offset) == (1, 0):
                rules.nodes[f"{rig}.{name}"] = tag.node.partition(";s=")[2]
    return rules

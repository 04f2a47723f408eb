"""Heat with a hardware FMU in libcosim, an importer written in C++, and print what was read."""

import json
import sys
import time

from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimManipulator import CosimManipulator
from libcosimpy.CosimObserver import CosimObserver
from libcosimpy.CosimSlave import CosimLocalSlave

execution = CosimExecution.from_step_size(step_size=0.1 * 1e9)
slave = CosimLocalSlave(fmu_path=sys.argv[1], instance_name="rig")
rig = execution.add_local_slave(slave)
references = {each.name.decode(): each.reference for each in execution.slave_variables(rig)}
observer, manipulator = CosimObserver.create_last_value(), CosimManipulator.create_override()
execution.add_observer(observer)
execution.add_manipulator(manipulator)
execution.boolean_initial_value(rig, references["armed"], True)


def step():
    time.sleep(0.1)
    assert execution.step()
    names = ("q_set", "applied.q_set", "applied.P", "T")
    values = observer.last_real_values(rig, [references[name] for name in names])
    return dict(zip(names, values, strict=True))


rows = [step() for _ in range(3)]
manipulator.slave_real_values(rig, [references["P"]], [1100.0])
while rows[-1]["applied.P"] != 1100 and len(rows) < 300:
    rows.append(step())
print(json.dumps(rows))

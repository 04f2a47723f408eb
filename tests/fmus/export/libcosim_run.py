"""Step an FMU in libcosim and save some of its values: OUT FMU STEP COUNT REFERENCE..."""

import json
import sys
from pathlib import Path

from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimObserver import CosimObserver
from libcosimpy.CosimSlave import CosimLocalSlave

out, fmu, step, count, *references = sys.argv[1:]
execution = CosimExecution.from_step_size(step_size=int(step) * 10**9)
index = execution.add_local_slave(CosimLocalSlave(fmu_path=fmu, instance_name="model"))
observer = CosimObserver.create_last_value()
execution.add_observer(observer)
assert execution.step(step_count=int(count))
values = observer.last_real_values(index, [int(each) for each in references])
Path(out).write_text(json.dumps(list(values)))

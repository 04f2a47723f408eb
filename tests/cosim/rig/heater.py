"""A master that heats until something happens to it. Arguments: the FMU, and how to go on."""

import os
import sys
import time
from pathlib import Path

from tests.cosim.rig.rigs import Importer

fmu = Importer(Path(sys.argv[1]))
fmu.fmu.instantiate()
fmu.initialise(armed=True)
fmu["P"] = power = fmu["P"] + 50
fmu.step_until(lambda: fmu["applied.P"] == power)
if sys.argv[2] == "fork" and os.fork() == 0:
    sys.stdin.read()  # holds a copy of the FMU's pipe until the test ends
    os._exit(0)
print("heating", flush=True)
if sys.argv[2] == "raise":
    raise RuntimeError("a fault in the master, which never frees its FMU")
while True:
    time.sleep(0.05)
    fmu.step()

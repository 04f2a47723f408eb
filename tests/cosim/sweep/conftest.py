import pytest

from tests.cosim.report.browser import browser

__all__ = ["browser"]

LAG = """
model Lag
  parameter Real gain(unit="m") = 1;
  input Real u(unit="1", start=1, min=0, max=2);
  output Real x(unit="m", start=0, fixed=true);
equation
  assert(gain < 10 or time < 5, "the gain is too high");
  10*der(x) = gain*u - x;
end Lag;
"""

PLANT = """
format = 1
duration = 20
step = 1

[components.plant]
source = "Lag.mo"
model = "Lag"
"""

LOOP = """
format = 1
extends = "plant.toml"

[controller]
source = "Lag.mo"
model = "Lag"
class = "fickle.py:Fickle"
sample_time = 2
maximize = "10 + 2*x - u^2"
inputs.u = { to = "plant.u" }
measurements.x = { from = "plant.x", noise = 0.1 }
"""

FICKLE = """
import ctypes, os, pathlib, time
from beside import FEEDBACK


class Fickle:
    '''Misbehaves as `mood` says, unless `pardon` exists; signs `log` with its parent's id.'''

    def __init__(self, problem, mood="calm", pardon=None, log=None, forbidden=None):
        assert forbidden is None or not __file__.startswith(forbidden)
        print('{"status": "noise on the output"}', flush=True)
        if log:
            with open(log, "a") as file:
                print(mood, os.getppid(), file=file)
        while mood == "hang" and not (pardon and pathlib.Path(pardon).exists()):
            time.sleep(0.05)
        if mood == "crash" and not (pardon and pathlib.Path(pardon).exists()):
            ctypes.string_at(0)

    def step(self, sample):
        return 1 - FEEDBACK * sample.outputs
"""


@pytest.fixture
def project(tmp_path):
    """A first-order lag: alone in plant.toml, and under a user's controller in loop.toml."""
    folder = tmp_path / "project"
    folder.mkdir()
    files = {"Lag.mo": LAG, "plant.toml": PLANT, "loop.toml": LOOP, "fickle.py": FICKLE}
    for name, text in (files | {"beside.py": "FEEDBACK = 0.2", "private.py": ""}).items():
        (folder / name).write_text(text)
    return folder

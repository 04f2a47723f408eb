import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

# The tests keep their builds out of the user's cache, and share them between workers.
os.environ.setdefault("PLANTLOOP_CACHE", str(Path(__file__).parents[1] / ".build_cache"))
# As on the command line. The rounding then does not depend on the number of cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A background job ignores Ctrl-C, and so would the processes that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def standard_library(monkeypatch):
    """Put the Modelica Standard Library on MODELICAPATH, for this test alone."""
    folder = os.environ.get("PLANTLOOP_MSL")
    if not folder:
        pytest.skip("set PLANTLOOP_MSL to the folder that holds the Modelica Standard Library")
    monkeypatch.setenv("MODELICAPATH", folder)
    return Path(folder)

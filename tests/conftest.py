import os
import signal
from pathlib import Path

from hypothesis import settings

# The tests keep their builds out of the user's cache, and share them between workers.
os.environ.setdefault("PLANTLOOP_CACHE", str(Path(__file__).parents[1] / ".build_cache"))
# As on the command line. The rounding then does not depend on the number of cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A background job ignores Ctrl-C, and so would the processes that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

import os
from pathlib import Path

from hypothesis import settings

# The tests keep their builds out of the user's cache, and share them between workers.
os.environ.setdefault("PLANTLOOP_CACHE", str(Path(__file__).parents[1] / ".build_cache"))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

import shutil
from pathlib import Path

import pytest


@pytest.fixture
def frozen(tmp_path):
    """A copy of the files that the release 8b053bb read and wrote. Never write those anew."""
    return shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "frozen")

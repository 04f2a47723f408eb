import itertools

import pytest

from cosim._tables import open_logs
from tests.cosim.tables.reading import study_of


@pytest.fixture
def table(tmp_path):
    """Save a text, and return the study's section for it."""
    count = itertools.count()

    def table(text, saved_as="utf-8", **keys):
        path = tmp_path / f"log{next(count)}.csv"
        path.write_bytes(text.encode(saved_as))
        return {"file": str(path), **keys}

    return table


@pytest.fixture
def read(table):
    return lambda *arguments, **keys: open_logs(study_of({"log": table(*arguments, **keys)}))["log"]

import pytest

from tests.fmus.export.running import Instance, case


@pytest.fixture
def instantiate(tmp_path):
    """Make instances of the test models, and free them afterwards."""
    instances = []

    def make(name, fmi=2):
        instances.append(Instance(case(name, fmi=fmi), tmp_path / str(len(instances))))
        return instances[-1]

    yield make
    for instance in instances:
        instance.fmu.freeInstance()

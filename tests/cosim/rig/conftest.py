import pytest

from tests.cosim.rig.rigs import serve


@pytest.fixture(scope="session")
def opcua_server():
    with serve("opcua") as rig:
        yield rig


@pytest.fixture(scope="session")
def modbus_server():
    with serve("modbus") as rig:
        yield rig


@pytest.fixture
def opcua(opcua_server):
    yield opcua_server
    opcua_server.clear_faults()


@pytest.fixture
def modbus(modbus_server):
    yield modbus_server
    modbus_server.clear_faults()


@pytest.fixture(params=["opcua", "modbus"])
def rig(request):
    return request.getfixturevalue(request.param)

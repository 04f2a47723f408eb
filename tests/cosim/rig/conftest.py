import socket

import pytest

from tests.cosim.rig.rigs import serve, wait_until


def mend(rig):
    """Leave a shared server as the next test expects it."""

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", rig.tag_map.server.port)) == 0

    rig.clear_faults()
    wait_until(is_listening)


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
    mend(opcua_server)


@pytest.fixture
def modbus(modbus_server):
    yield modbus_server
    mend(modbus_server)


@pytest.fixture(params=["opcua", "modbus"])
def rig(request):
    return request.getfixturevalue(request.param)

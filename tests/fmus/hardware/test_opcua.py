"""The OPC UA driver's encryption and login, against node-opcua and against asyncua's server."""

import asyncio
import json
import os
import shutil
import socket
import subprocess
from pathlib import Path

import pytest
from asyncua import Server, ua
from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.x509.oid import ExtendedKeyUsageOID

from fmus._common.errors import InputError, RunError
from fmus._hardware.check import check_tags
from fmus._hardware.instance import Instance
from fmus._hardware.protocols import create_driver
from tests.fmus.hardware.maps import tag_map

MODULE_FOLDERS = [
    *filter(None, os.environ.get("NODE_PATH", "").split(os.pathsep)),
    str(Path(__file__).parents[3] / ".node" / "node_modules"),
]
SECURITY = {
    "certificate": "client.der",
    "private_key": "client-key.pem",
    "private_key_password_env": "KEY_PASSWORD",
    "server_certificate": "server.pem",
}


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    for name in ("client", "server", "stranger"):
        key = cert_gen.generate_private_key()
        names = [x509.UniformResourceIdentifier(f"urn:test:{name}"), x509.DNSName("localhost")]
        certificate = cert_gen.generate_self_signed_app_certificate(key, name, {}, names, uses)
        (folder / f"{name}.der").write_bytes(certificate.public_bytes(serialization.Encoding.DER))
        (folder / f"{name}.pem").write_bytes(certificate.public_bytes(serialization.Encoding.PEM))
        lock = serialization.BestAvailableEncryption(b"key phrase")
        (folder / f"{name}-key.pem").write_bytes(
            key.private_bytes(
                serialization.Encoding.PEM,
                serialization.PrivateFormat.PKCS8,
                serialization.NoEncryption() if name == "server" else lock,
            )
        )
    return folder


@pytest.fixture(autouse=True)
def secrets(monkeypatch):
    monkeypatch.setenv("KEY_PASSWORD", "key phrase")
    monkeypatch.setenv("RIG_PASSWORD", "open sesame")


class NodeServer:
    def __init__(self, process, keys, port):
        self._process, self._keys, self._port = process, keys, port
        self._reply()

    def tag_map(self, changes=None):
        settings = {
            "server.url": f"opc.tcp://127.0.0.1:{self._port}",
            "server.timeout": 5,
            "server.security": dict(SECURITY),
            "server.login": {"username": "anna", "password_env": "RIG_PASSWORD"},
            "safety.stale_after": 300,
        }
        return tag_map(self._keys, settings | (changes or {}))

    def ask(self, status=""):
        """Return the tags' values, having given T this status code if there is one."""
        print(status, file=self._process.stdin, flush=True)
        return self._reply()

    def _reply(self):
        line = next(line for line in self._process.stdout if line.startswith("reply "))
        return json.loads(line.removeprefix("reply "))


@pytest.fixture(scope="module")
def node(keys):
    has_module = any(Path(folder, "node-opcua").is_dir() for folder in MODULE_FOLDERS)
    if not shutil.which("node") or not has_module:
        pytest.skip("node-opcua is not installed")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with subprocess.Popen(
        ["node", Path(__file__).with_name("tank_server.js"), keys, str(port)],
        env=os.environ | {"NODE_PATH": os.pathsep.join(MODULE_FOLDERS)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        yield NodeServer(process, keys, port)


def test_an_armed_run_on_node_opcua_from_start_to_safe_values(node):
    async def run():
        fmu = Instance(node.tag_map())

        async def step_until(condition):
            async with asyncio.timeout(30):
                while not condition():
                    await fmu.step(0.2)

        await fmu.set({"armed": True})
        await fmu.connect()
        await fmu.start()
        assert (fmu.values["power"], fmu.values["flow"], fmu.values["T"]) == (40, 3, 25)
        await fmu.set({"power": 42.5})
        await step_until(lambda: fmu.values["applied.power"] == 42.5 and node.ask()["beat"])
        assert node.ask()["power"] == 42.5
        for status in ("BadSensorFailure", "UncertainLastUsableValue"):
            node.ask(status)
            await step_until(lambda: status in fmu.message)  # noqa: B023
            assert (fmu.values["valid.T"], fmu.values["T"]) == (False, 25)
        node.ask("GoodLocalOverride")
        await step_until(lambda: fmu.values["T"] == 26)
        await fmu.terminate()

    asyncio.run(run())
    assert node.ask().items() >= {"power": 0, "flow": 80}.items()


def test_node_opcua_shows_types_access_and_unknown_nodes(node):
    changes = {
        "server.security.policy": "Aes256Sha256RsaPss",
        "server.security.mode": "Sign",
        "inputs.power.node": "ns=2;s=T",
        "outputs.level.node": "ns=2;s=Level",
    }
    tags = {tag.name: tag for tag in asyncio.run(check_tags(node.tag_map(changes)))}
    assert [tags[name].type for name in ("flow", "heartbeat", "T")] == ["int16", "bool", "float64"]
    assert (tags["flow"].is_writable, tags["flow"].problem) == (True, "")
    assert "read-only" in tags["power"].problem
    assert "BadNodeIdUnknown" in tags["level"].problem


STRANGER = {"certificate": "stranger.der", "private_key": "stranger-key.pem"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"server.login.password_env": "KEY_PASSWORD"}, "refused the login"),
        ({"server.login": None}, "refused the login"),
        ({"server.security": None}, r"server\.security"),
        ({"server.security": SECURITY | STRANGER}, "trusts our certificate"),
        ({"server.security.server_certificate": "stranger.pem"}, "certificate is not the one"),
    ],
)
def test_node_opcua_turning_us_away_is_explained(node, changes, message):
    with pytest.raises(RunError, match=message):
        asyncio.run(check_tags(node.tag_map(changes)))


def test_an_encrypted_session_with_asyncuas_server(keys):
    async def run():
        server = Server()
        await server.init()
        await server.set_application_uri("urn:test:server")
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        server.set_security_policy([ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt])
        await server.load_certificate(keys / "server.der")
        await server.load_private_key(keys / "server-key.pem")
        await server.nodes.objects.add_variable("ns=2;s=T", "2:T", 21.5)
        async with server:
            changes = {
                "server.url": f"opc.tcp://127.0.0.1:{server.bserver.port}",
                "server.security": SECURITY | {"policy": "Aes128Sha256RsaOaep"},
            }
            return await check_tags(tag_map(keys, changes))

    assert {tag.name: tag.value for tag in asyncio.run(run())}["T"] == 21.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"private_key_password_env": "RIG_PASSWORD"}, "Cannot open the private key"),
        ({"certificate": "client-key.pem"}, "is not a certificate"),
        ({"server_certificate": "plc.der"}, r"Cannot read .*plc\.der"),
    ],
)
def test_faulty_key_files_are_found_before_connecting(keys, changes, message):
    with pytest.raises(InputError, match=message):
        create_driver(tag_map(keys, {"server.security": SECURITY | changes}))

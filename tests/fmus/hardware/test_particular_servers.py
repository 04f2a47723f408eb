"""Servers with limits and habits of their own, written here and judged by their own logs."""

import asyncio
import struct
from collections import Counter
from contextlib import asynccontextmanager

import pytest
from asyncua import Server, ua
from asyncua.server.internal_session import InternalSession
from asyncua.server.uaprocessor import UaProcessor

from fmus._common.errors import RunError
from fmus._hardware.check import check_tags
from fmus._hardware.instance import Instance
from fmus._hardware.tagmap import TagMap

LIMITS = {"min": 0, "max": 100, "max_rate": 1000, "safe": 0}
PATIENT = {"stale_after": 300, "safe_after": 300, "master_timeout": 300}


async def armed(tags):
    fmu = Instance(TagMap.model_validate({"format": 1, "safety": PATIENT} | tags))
    await fmu.set({"armed": True})
    await fmu.connect()
    await fmu.start()
    return fmu


async def step_until(fmu, condition):
    async with asyncio.timeout(60):
        while not condition():
            await fmu.step(0.05)
            await asyncio.sleep(0.02)


class Plc:
    """asyncua's server, with a limit on the size of requests and a count of sessions."""

    def __init__(self, monkeypatch):
        self.most, self.fails, self.writes, self.replies = 99, False, [], Counter()
        for name in ("read", "write"):
            monkeypatch.setattr(InternalSession, name, self._watched(name))
        send = UaProcessor.send_response

        def counted(processor, handle, header, response, *more, **options):
            self.replies[type(response).__name__] += 1
            return send(processor, handle, header, response, *more, **options)

        monkeypatch.setattr(UaProcessor, "send_response", counted)

    @property
    def sessions(self):
        return self.replies["CreateSessionResponse"], self.replies["CloseSessionResponse"]

    def _watched(self, name):
        original = getattr(InternalSession, name)

        async def service(session, request):
            if session.name != "Internal":
                items = request.NodesToRead if name == "read" else request.NodesToWrite
                if len(items) > self.most:
                    raise ua.uaerrors.BadTooManyOperations
                if self.fails:
                    raise ua.uaerrors.BadResourceUnavailable
                if name == "write":
                    self.writes += [item.NodeId.Identifier for item in items]
            return await original(session, request)

        return service


def test_opc_ua_limits_sessions_locks_and_spellings(monkeypatch):
    plc = Plc(monkeypatch)

    async def run():
        server = Server()
        await server.init()
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        await server.register_namespace("urn:plc")
        nodes = {}
        for name in "abc":
            nodes[name] = await server.nodes.objects.add_variable(f"ns=2;s={name}", name, 50.0)
            await nodes[name].set_writable()
        async with server:
            port = server.bserver.port
            inputs = {name: {"node": f"ns=2;s={name}"} | LIMITS for name in "abc"}
            inputs["c"]["on_override"] = "yield"
            plc.most = 2  # and the server does not say so
            fmu = await armed(
                {"server": {"url": f"opc.tcp://127.0.0.1:{port}", "timeout": 10}, "inputs": inputs}
            )
            await fmu.set({"a": 60})
            await step_until(fmu, lambda: fmu.values["applied.a"] == 60)

            # A loop that the server locks is the operator's, and needs no write to tell.
            await nodes["c"].set_writable(False)
            await step_until(fmu, lambda: fmu.values["mode.c"] == 3)
            await nodes["c"].set_writable()
            await step_until(fmu, lambda: fmu.values["mode.c"] == 0)

            plc.fails = True
            await step_until(fmu, lambda: plc.sessions[0] >= 4)
            assert plc.sessions[1] >= plc.sessions[0] - 1
            plc.fails = False
            await step_until(fmu, lambda: fmu.values["status.link"])

            second = {
                "server": {"url": f"opc.tcp://localhost:{port}", "timeout": 1},
                "inputs": {"a": {"node": "nsu=urn:plc;s=a"} | LIMITS},
            }
            with pytest.raises(RunError, match="another run controls a"):
                await armed(second)
            await fmu.terminate()
            assert [await node.read_value() for node in nodes.values()] == [0, 0, 0]
        assert plc.writes.count("c") == 1

    asyncio.run(run())


@asynccontextmanager
async def gateway(registers, functions, log):
    """Modbus TCP from the specification's frames alone. `registers` is by unit and address."""

    def answer(unit, function, data):
        address, number = struct.unpack(">HH", data[:4])
        if function not in functions:
            return bytes([function | 0x80, 1])
        if function == 3:
            words = [registers[unit, address + at] for at in range(number)]
            return struct.pack(f">BB{number}H", 3, 2 * number, *words)
        log.append((unit, function, address))
        if function == 22:
            set_bits = struct.unpack(">H", data[4:6])[0] & ~number
            registers[unit, address] = registers[unit, address] & number | set_bits
            return bytes([22]) + data
        for at, word in enumerate(struct.unpack(f">{number}H", data[5:])):
            registers[unit, address + at] = word
        return bytes([16]) + data[:4]

    async def serve(reader, writer):
        while header := await reader.read(7):
            transaction, _, length, unit = struct.unpack(">HHHB", header)
            request = await reader.readexactly(length - 1)
            reply = answer(unit, request[0], request[1:])
            writer.write(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield f"modbus://127.0.0.1:{server.sockets[0].getsockname()[1]}"


@pytest.mark.parametrize("functions", [(3, 16), (3, 16, 22)])
def test_a_gateway_with_two_units_swapped_bytes_bits_and_no_function_6(functions):
    # 25.5 as a float32 is 41 CC 00 00, which unit 2 holds as 00 00 CC 41.
    registers, log = {(1, 0): 50, (1, 1): 0b1001, (2, 0): 0x0000, (2, 1): 0xCC41}, []
    swapped = {"type": "float32", "word_order": "little", "byte_order": "little"}

    async def run():
        async with gateway(registers, functions, log) as url:
            tags = {
                "server": {"url": url, "timeout": 10},
                "inputs": {
                    "power": {"address": 0, "type": "uint16", "remote": {"address": 1, "bit": 3}}
                    | LIMITS,
                    "pump": {"address": 1, "bit": 1} | LIMITS | {"max": 1},
                },
                "outputs": {"T": {"unit": 2, "address": 0} | swapped},
            }
            checked = await check_tags(TagMap.model_validate({"format": 1} | tags))
            assert {tag.name: tag.value for tag in checked}["T"] == 25.5
            fmu = await armed(tags)
            await fmu.set({"power": 60, "pump": 1})
            await step_until(fmu, lambda: (registers[1, 0], registers[1, 1]) == (60, 0b1011))
            await fmu.terminate()

    asyncio.run(run())
    assert (registers[1, 0], registers[1, 1]) == (0, 0b1001)
    assert set(log) == {(1, 16, 0), (1, functions[-1], 1)}

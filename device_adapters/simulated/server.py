"""Serves a register map over Modbus TCP from a thread of its own."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from device_adapters.simulated.maps import RegisterMap
from gateway.errors import CohdaError

_HOLDING_FUNCTIONS = (3, 6, 16)


@contextmanager
def serve(registers: RegisterMap, host: str = "127.0.0.1", port: int = 0) -> Iterator[int]:
    """Yields the port. The server answers to every unit id."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="modbus-server", daemon=True)
    thread.start()
    try:
        server = asyncio.run_coroutine_threadsafe(_listen(registers, host, port), loop).result()
        try:
            yield server.transport.sockets[0].getsockname()[1]  # type: ignore[attr-defined]
        finally:
            asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()  # type: ignore[no-untyped-call]
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def _listen(registers: RegisterMap, host: str, port: int) -> ModbusTcpServer:
    async def on_request(
        function: int, _start: int, address: int, _count: int, current: list[int], values: list[int] | list[bool] | None
    ) -> ExcCodes | None:
        if function not in _HOLDING_FUNCTIONS:
            return ExcCodes.ILLEGAL_FUNCTION
        if values and not registers.write(address, [int(value) for value in values]):
            return ExcCodes.ILLEGAL_ADDRESS
        fresh = registers.read()
        current[: len(fresh)] = fresh
        return None

    data = SimData(registers.start, values=registers.read(), datatype=DataType.REGISTERS)
    server = ModbusTcpServer(SimDevice(0, [data], action=on_request), address=(host, port))
    try:
        await server.serve_forever(background=True)
    except RuntimeError as error:
        raise CohdaError(
            f"Cannot listen on {host}:{port}. Choose another port, or an address of this machine."
        ) from error
    return server

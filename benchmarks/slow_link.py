"""A TCP relay on loopback that delays both directions, as a mobile link does."""

import asyncio
import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def slow_link(port: int, round_trip_s: float, jitter_s: float) -> Iterator[int]:
    """Yields the port that leads to `port`. Each way takes half the round trip, give or take `jitter_s`."""
    loop = asyncio.new_event_loop()

    async def pump(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        due_s = 0.0
        with suppress(OSError):
            while data := await reader.read(65536):
                # Never before the chunk ahead of it: TCP keeps its order.
                due_s = max(due_s + 1e-6, loop.time() + round_trip_s / 2 + random.uniform(-jitter_s, jitter_s))
                loop.call_at(due_s, writer.write, data)
        await asyncio.sleep(due_s + 1e-3 - loop.time())
        writer.close()

    async def relay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
        await asyncio.gather(pump(reader, far_writer), pump(far_reader, writer))

    async def drain() -> None:
        server.close()
        if relays := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(relays, timeout=5)

    server = loop.run_until_complete(asyncio.start_server(relay, "127.0.0.1", 0))
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        asyncio.run_coroutine_threadsafe(drain(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()

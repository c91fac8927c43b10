"""New results as server-sent events."""

import asyncio
import time
from collections.abc import AsyncIterator

from stream.daemon.service import Daemon
from stream.portfolios.portfolio import Outcome

BUFFERED_RESULTS = 256
KEEP_ALIVE_SECONDS = 15.0
STOP_CHECK_SECONDS = 0.25


async def new_results(daemon: Daemon, portfolio: str | None) -> AsyncIterator[bytes]:
    """Each result once, from the opening comment on. The stream ends for a reader that falls far behind."""
    loop, queue, overflowed = asyncio.get_running_loop(), asyncio.Queue[bytes](), False

    def offer(result: bytes) -> None:
        nonlocal overflowed
        overflowed = overflowed or queue.qsize() >= BUFFERED_RESULTS
        if not overflowed:
            queue.put_nowait(result)

    def listener(outcome: Outcome) -> None:
        if outcome.result is not None and portfolio in (None, outcome.portfolio):
            loop.call_soon_threadsafe(offer, outcome.result)

    leave = daemon.listen(listener)
    try:
        yield b": listening\n\n"
        last_word = time.monotonic()
        while not queue.empty() or not (overflowed or daemon.stopping.is_set()):
            try:
                async with asyncio.timeout(STOP_CHECK_SECONDS):
                    chunk = b"data: " + await queue.get() + b"\n\n"
            except TimeoutError:
                if time.monotonic() - last_word < KEEP_ALIVE_SECONDS:
                    continue
                chunk = b": still here\n\n"
            last_word = time.monotonic()
            yield chunk
    finally:
        leave()

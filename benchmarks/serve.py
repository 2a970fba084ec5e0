"""Durable takes and answers from 20 clients on loopback, beside the server's empty route."""

import asyncio
import json
import os
import re
import statistics
import subprocess
import time
from collections.abc import Awaitable, Callable
from itertools import count
from typing import Any

import detc_async

from harness import DETC, background, row, scratch_folder

CLIENTS = 20
REQUESTS_EACH = 400
TOKEN = "benchmark"
PEOPLE = count()


class Client:
    """Keep-alive HTTP by hand: a library's client would be slower than the server."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.reader, self.writer = reader, writer
        self.waits: list[float] = []

    async def request(self, line: str, body: str = "") -> bytes:
        began = time.perf_counter()
        headers = f"Host: localhost\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: {len(body)}"
        self.writer.write(f"{line} HTTP/1.1\r\n{headers}\r\n\r\n{body}".encode())
        head = await self.reader.readuntil(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 200"), head
        reply = await self.reader.readexactly(int(head.split(b"content-length:")[1].split()[0]))
        self.waits.append(time.perf_counter() - began)
        return reply


async def empty_route(client: Client) -> None:
    for _ in range(REQUESTS_EACH):
        await client.request("GET /robots.txt")


async def take_and_answer(client: Client) -> None:
    for _ in range(REQUESTS_EACH // 2):
        who = f'"participant": "person-{next(PEOPLE)}"'
        lease: Any = json.loads(await client.request("POST /api/pulls/take", f"{{{who}}}"))
        await client.request(
            f"POST /api/pulls/{lease['pull']['id']}/reward", f'{{"reward": 1, {who}}}'
        )


async def load(port: int, script: Callable[[Client], Awaitable[None]]) -> tuple[float, float]:
    """Requests a second, and the 99th percentile of their waits in ms."""
    clients = [Client(*await asyncio.open_connection("127.0.0.1", port)) for _ in range(CLIENTS)]
    began = time.perf_counter()
    await asyncio.gather(*map(script, clients))
    elapsed = time.perf_counter() - began
    for client in clients:
        client.writer.close()
    waits = [wait for client in clients for wait in client.waits]
    return len(waits) / elapsed, 1000 * statistics.quantiles(waits, n=100)[-1]


def main() -> None:
    new = [*DETC, "new", "study.db", "--arms=a,b", "--horizon=1e6", "--policy=uniform"]
    subprocess.run(new, check=True, capture_output=True)
    command = [*DETC, "serve", "study.db", "--port=0"]
    environment = os.environ | {"DETC_TOKEN": TOKEN}
    with background(*command, stderr=subprocess.PIPE, env=environment) as server:
        port = next(
            int(found[1])
            for line in server.stderr or ()
            if (found := re.search(r":(\d+)/openapi", line))
        )
        turns = [
            [asyncio.run(load(port, script)) for script in (take_and_answer, empty_route)]
            for _ in range(9)
        ]
    answered = sum(arm.answered for arm in detc_async.status("study.db").arms)
    assert answered == next(PEOPLE), "an acknowledged reward is not in the ledger"
    (ours, our_p99), (empty, empty_p99) = map(max, zip(*turns, strict=True))
    detail = f"{ours:,.0f} and {empty:,.0f} requests/s; p99 {our_p99:.1f} and {empty_p99:.1f} ms"
    row(
        "`detc serve`: takes and answers, over an empty route",
        ours / empty,
        "{:.2f}×",
        detail,
        least=0.4,
    )


if __name__ == "__main__":
    with scratch_folder():
        main()

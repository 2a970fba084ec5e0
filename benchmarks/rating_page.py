"""The rating page under kills, under a crowd and on two servers, and `new` on many files."""

import asyncio
import hashlib
import os
import random
import re
import socket
import statistics
import subprocess
import sys
import time
import wave
from collections import Counter
from contextlib import ExitStack, closing, suppress
from itertools import count, cycle
from pathlib import Path

import detc_async
from detc_async._sets.desk import Desk
from detc_async._sets.positions import Showing
from detc_async._study.opening import open_experiment

from harness import DETC, background, best_of, row, scratch_folder, seconds

ARMS, ITEMS = 6, 20
TOKEN = re.compile(rb'name="screen" value="(\w+)"')
TEXT = re.compile(rb"<blockquote[^>]*>(\S+) (\S+)<")


def create(horizon: int, policy: str = "best-arm") -> None:
    texts = (f"a{arm},i{item},a{arm} i{item}\n" for arm in range(ARMS) for item in range(ITEMS))
    Path("texts.csv").write_text("arm,item,text\n" + "".join(texts))
    Path("checks.csv").write_text("arm,text\n" + "".join(f"1,check {n}\n" for n in range(6)))
    new = ["new", "study.db", "--samples=texts.csv", "--checks=checks.csv", "--question=Good?"]
    new += ["--rewards=1:5", f"--policy={policy}", f"--horizon={horizon}"]
    subprocess.run([*DETC, *new], check=True, capture_output=True)


def server(port: int, *options: str, ledger: str = "study.db"):
    command = [*DETC, "serve", ledger, f"--port={port}", "--leases-per-minute=9999", *options]
    return background(*command, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL)


def spare_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Browser:
    """HTTP by hand, as a library's client would be slower than the server. It tries until heard."""

    def __init__(self, port: int, name: str) -> None:
        self.port, self.name, self.streams = port, name, None

    async def request(self, form: str | None = None) -> bytes:
        line = f"{'GET' if form is None else 'POST'} /rate?participant={self.name} HTTP/1.1"
        text = f"{line}\r\nHost: x\r\nContent-Length: {len(form or '')}\r\n\r\n{form or ''}"
        while True:
            with suppress(OSError, asyncio.IncompleteReadError):
                self.streams = self.streams or await asyncio.open_connection("127.0.0.1", self.port)
                self.streams[1].write(text.encode())
                head = await self.streams[0].readuntil(b"\r\n\r\n")
                assert head[9:12] in (b"200", b"303"), head
                length = int(head.split(b"content-length:")[1].split()[0])
                return await self.streams[0].readexactly(length)
            self.close()
            await asyncio.sleep(0.2)

    def close(self) -> None:
        if self.streams:
            self.streams[1].close()
        self.streams = None


class Crowd:
    def __init__(self, port: int, pause: float, quitting: float = 0, careless: float = 0) -> None:
        self.port, self.pause, self.quitting, self.careless = port, pause, quitting, careless
        self.rng, self.names = random.Random(1), count()
        self.acknowledged, self.screened, self.waits = Counter(), set(), []

    async def rate_a_set(self) -> bytes:
        """Returns the last page."""
        rng, browser = self.rng, Browser(self.port, f"r{next(self.names)}")
        fate, quits_at = rng.random(), rng.randrange(20)
        await asyncio.sleep(rng.random() * self.pause)
        await browser.request("")
        page = await browser.request()
        for position in count():
            if not (token := TOKEN.search(page)) or (fate < self.quitting and position == quits_at):
                break
            arm, item = map(bytes.decode, TEXT.search(page).groups())
            is_noticed = arm == "check" and fate < 1 - self.careless
            rating = 1 if is_noticed else rng.randint(1, 5)
            await asyncio.sleep(self.pause * rng.uniform(0.5, 1.5))
            began = time.perf_counter()
            await browser.request(f"screen={token[1].decode()}&reward={rating}")
            if arm != "check":
                self.acknowledged[browser.name, arm, item, rating] += 1
            elif rating != 1:
                self.screened.add(browser.name)
            page = await browser.request()
            self.waits.append(time.perf_counter() - began)
        browser.close()
        return page

    async def work(self, at_once: int) -> None:
        async def one_after_another() -> None:
            while b"needs nobody else" not in await self.rate_a_set():
                pass

        await asyncio.gather(*(one_after_another() for _ in range(at_once)))


def counted() -> Counter:
    with detc_async.Study.open("study.db") as study:
        rows = (one for one in study.export(answers=True) if one["status"] == "counted")
        return Counter((one["rater"], one["arm"], one["item"], one["value"]) for one in rows)


async def through_kills(horizon: int = 4000, kills: int = 20) -> None:
    create(horizon)
    crowd, most = Crowd(port := spare_port(), 0.4, quitting=0.2, careless=0.1), 0
    working = asyncio.create_task(crowd.work(50))
    for _ in range(kills):
        with server(port, "--lease=5s"):
            until = len(crowd.waits) + crowd.rng.randint(50, 250)
            while len(crowd.waits) < until:
                assert not working.done(), "the study ended before the last kill"
                await asyncio.sleep(0.003)
        most = max(most, counted().total())
    with server(port, "--lease=5s"):
        await working
    found = counted()
    due = Counter({key: n for key, n in crowd.acknowledged.items() if key[0] not in crowd.screened})
    detail = f"{found.total():,} of {horizon:,} stand, and never over {max(most, found.total()):,}"
    name = f"50 raters at once through {kills} kills: ratings lost or doubled"
    row(name, ((due - found) + (found - due)).total(), "{}", detail, most=0)


async def under_a_crowd(pause: float, goal: float | None) -> None:
    create(8000)
    with server(port := spare_port()):
        await (browser := Browser(port, "first")).request()
        browser.close()
        await (crowd := Crowd(port, pause)).work(200)
    cuts = statistics.quantiles(crowd.waits, n=100)
    name = f"200 raters at once, {pause:g} s a screen: the 99th percentile of a screen"
    row(name, 1000 * cuts[-1], "{:.0f} ms", f"the median is {1000 * cuts[49]:.0f} ms", most=goal)


def fill(ratings: range) -> None:
    """At the desk itself, which is quicker than the page."""
    experiment, rng = open_experiment(Path("study.db")), random.Random(1)
    experiment.attach_policy()
    with closing(experiment.store), experiment.store.transaction():
        desk = Desk(experiment, per_rater=20, lease=60)
        for name in map("early{}".format, ratings[::20]):
            shown = desk.start(name, None, lambda: True, now := time.time())
            while isinstance(shown, Showing):
                desk.submit(name, shown.token, rng.randint(1, 5) if shown.sample.arm else 1, now)
                shown = desk.look(name, now)


async def seconds_a_screen(ports: list[int], name: str) -> float:
    """Over a whole set and its start page. Each request goes to the other server."""
    browsers = [Browser(port, name) for port in ports]
    turns, screens, began = cycle(browsers), 0, time.perf_counter()
    await next(turns).request()
    await next(turns).request("")
    while token := TOKEN.search(await next(turns).request()):
        next(turns)  # Or one server would take all the ratings.
        await next(turns).request(f"screen={token[1].decode()}&reward=1")
        screens += 1
    for browser in browsers:
        browser.close()
    return (time.perf_counter() - began) / screens


async def on_two_servers(few: int = 1000, many: int = 100_000) -> None:
    create(2 * many, "uniform")  # Its one round holds every rating, which is the hardest case.
    for ratings in (range(few), range(few, many)):
        fill(ratings)
        with detc_async.Study.open("study.db", on_event=lambda _: None) as study:
            study.copy(f"{ratings.stop}.db")
    ports, times = {few: [], many: []}, {few: [], many: []}
    with ExitStack() as servers:
        for size in (few, few, many, many):
            ports[size].append(port := spare_port())
            servers.enter_context(server(port, ledger=f"{size}.db"))
            await seconds_a_screen([port], f"first{port}")
        for rater in range(15):
            for size in (few, many):
                times[size].append(await seconds_a_screen(ports[size], f"r{rater}"))
    small, large = (1000 * statistics.median(times[size]) for size in (few, many))
    name = f"A screen on two servers at {many:,} ratings, over one at {few:,}"
    row(name, large / small, "{:.2f}×", f"{large:.1f} ms and {small:.1f} ms", most=1.25)


def on_many_files() -> None:
    paths = [Path("voices", f"a{n % 10}", f"{n // 10}.wav") for n in range(10_000)]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        with wave.open(str(path), "wb") as file:
            file.setparams((1, 2, 16_000, 0, "NONE", ""))
            file.writeframes(os.urandom(100_000))

    def new() -> None:
        settings = {"question": "?", "rewards": "1:5", "horizon": 900, "on_event": lambda _: None}
        detc_async.Study.create("study.db", "best-arm", samples="voices", **settings).close()
        Path("study.db").unlink()

    def only_hash() -> None:
        for path in paths:
            hashlib.sha256(path.read_bytes()).digest()

    ours, bare = best_of(3, lambda: seconds(new), lambda: seconds(only_hash))
    name = "`new` on 10,000 files of 100 KB, over the time to hash them"
    row(name, ours / bare, "{:.1f}×", f"{ours:.1f} s and {bare:.1f} s")


def main(only_two_servers: bool) -> None:
    with scratch_folder():
        asyncio.run(on_two_servers())
    if only_two_servers:
        return
    with scratch_folder():
        asyncio.run(through_kills())
    for pause, goal in ((2, 200), (0.5, None), (0.01, None)):
        with scratch_folder():
            asyncio.run(under_a_crowd(pause, goal))
    with scratch_folder():
        on_many_files()


if __name__ == "__main__":
    main(sys.argv[1:] == ["two-servers"])

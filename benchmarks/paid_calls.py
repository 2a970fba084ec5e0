"""The calls that are paid for over the rewards that are stored, under each fault."""

import asyncio
import logging
import random
import sys
import time
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, nullcontext
from pathlib import Path
from typing import Any

import detc_async
from detc_async import Pull
from detc_async.backends import FunctionBackend, TryLater, work

from harness import ROOT, background, row, scratch_folder

sys.path.append(str(ROOT / "tests"))

from support.brokers import Broker, Proxy, broker_queue

Function = Callable[[Pull], Awaitable[float]]
NAMES = {"Function": None, "Redis": "redis", "RabbitMQ": "amqp"}


class Trial:
    """One study, whose paid calls are lines of a file, so that a kill loses no count."""

    def __init__(self, broker: Broker | None, name: str = "") -> None:
        self.broker, self.name = broker, name or uuid.uuid4().hex
        self._calls = Path(f"{self.name}.calls").open("a", buffering=1)  # noqa: SIM115

    def paid(self, seconds: float) -> Function:
        async def call(pull: Pull) -> float:
            print(pull.id, file=self._calls)
            await asyncio.sleep(seconds)
            return 1

        return call

    @asynccontextmanager
    async def workers(self, function: Function, count: int, **options: Any) -> AsyncIterator[Any]:
        """Yields the backend."""
        if (broker := self.broker) is None:
            yield FunctionBackend(function, **options)
            return
        stop = asyncio.Event()
        async with asyncio.TaskGroup() as tasks:
            for _ in range(count):
                options |= {"queue": broker.queue, "lease": 4, "stop": stop}
                tasks.create_task(work(broker.url, function, **options))
            yield broker.backend(backlog=200)
            stop.set()

    def run(self, backend: Any, horizon: int, **rules: Any) -> Awaitable[detc_async.Result]:
        setup = {"arms": ["a", "b"], "horizon": horizon, "ledger": f"{self.name}.db"}
        return detc_async.run("uniform", backend, **setup, **rules)

    def counts(self) -> tuple[int, int]:
        status = detc_async.status(f"{self.name}.db")
        assert not status.failed
        calls = len(Path(f"{self.name}.calls").read_text().split())
        return calls, sum(arm.answered for arm in status.arms)


async def stops(trial: Trial) -> None:
    rng = random.Random(1)
    for _ in range(100):
        stop = asyncio.Event()
        async with trial.workers(trial.paid(0.05), 1) as backend:
            asyncio.get_running_loop().call_later(rng.uniform(0.05, 0.3), stop.set)
            await trial.run(backend, 12_000, stop=stop)
    async with trial.workers(trial.paid(0.05), 2, concurrency=200) as backend:
        await trial.run(backend, 12_000)


async def reissues(trial: Trial) -> None:
    async with trial.workers(trial.paid(3), 2) as backend:
        await trial.run(backend, 60, deadline=0.5, on_timeout="reissue")


async def rate_limit(trial: Trial) -> None:
    paid, began = trial.paid(0.02), time.monotonic()

    async def limited(pull: Pull) -> float:
        if 1 < time.monotonic() - began < 11:
            raise TryLater
        return await paid(pull)

    async with trial.workers(limited, 2) as backend:
        await trial.run(backend, 2000)


async def cuts(trial: Trial) -> None:
    assert trial.broker
    rng = random.Random(1)
    with Proxy(trial.broker.port) as proxy:
        trial.broker = trial.broker._replace(port=proxy.port)
        async with trial.workers(trial.paid(0.05), 2, concurrency=20) as backend:
            running = asyncio.ensure_future(trial.run(backend, 6000))
            for _ in range(10):
                await asyncio.sleep(rng.uniform(0.5, 1))
                proxy.cut()
            await running


async def doomed(trial: Trial) -> None:
    async with trial.workers(trial.paid(1), 1) as backend:
        await trial.run(backend, 300)


async def kills(trial: Trial) -> None:
    """The scheduler and its worker die together, 10 times, each with 10 calls in hand."""
    rng = random.Random(1)
    for _ in range(10):
        with background(sys.executable, __file__, trial.name, *(trial.broker or ())):
            await asyncio.sleep(rng.uniform(2, 3.5))
    async with trial.workers(trial.paid(0.01), 1) as backend:
        await trial.run(backend, 300)


async def busy_share(broker: Broker, concurrency: int) -> float:
    """Of the slots' time, between the first and last tenths of a round in another process."""
    spans: list[tuple[float, float]] = []

    async def timed(pull: Pull) -> float:
        began = time.perf_counter()
        await asyncio.sleep(0.05)
        spans.append((began, time.perf_counter()))
        return 1

    horizon, ledger = 150 * concurrency, f"{uuid.uuid4()}.db"
    detc_async.Study.create(ledger, "uniform", arms=["a", "b"], horizon=horizon).close()
    async with Trial(broker).workers(timed, 1, concurrency=concurrency):
        command = ["-m", "detc_async", "run", ledger, broker.url, "--queue", broker.queue]
        await (
            await asyncio.create_subprocess_exec(sys.executable, *command, stdout=-3, stderr=-3)
        ).wait()
    start, end = spans[horizon // 10][0], spans[-horizon // 10][0]
    busy = sum(max(0.0, min(to, end) - max(since, start)) for since, to in spans)
    return busy / concurrency / (end - start)


FAULTS = {
    "100 graceful stops": (stops, 1.0),
    "`reissue`, with calls that outlast the deadline": (reissues, 1.0),
    "a 10 s rate limit": (rate_limit, 1.0),
    "10 cut connections": (cuts, 1.005),
    "10 SIGKILLs, each with 10 calls in hand": (kills, 400 / 300),
}


def main() -> None:
    for name, scheme in NAMES.items():
        for fault, (job, most) in FAULTS.items():
            if scheme or job is not cuts:
                with broker_queue(scheme) if scheme else nullcontext() as broker:
                    asyncio.run(job(trial := Trial(broker)))
                calls, rewards = trial.counts()
                detail = f"{calls:,} calls for {rewards:,} rewards"
                row(
                    f"{name}, calls over rewards: {fault}",
                    calls / rewards,
                    "{:.3f}",
                    detail,
                    most=most,
                )
        for concurrency in (10, 200) if scheme else ():
            with broker_queue(scheme) as broker:
                share = asyncio.run(busy_share(broker, concurrency))
            row(
                f"{name}: a worker's {concurrency} slots are busy, with 50 ms calls",
                share,
                "{:.0%}",
                least=0.9,
            )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    match sys.argv[1:]:
        case [name]:
            asyncio.run(doomed(Trial(None, name)))
        case [name, scheme, port, queue]:
            asyncio.run(doomed(Trial(Broker(scheme, int(port), queue), name)))
        case _:
            with scratch_folder():
                main()

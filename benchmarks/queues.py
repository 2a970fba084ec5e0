"""End to end over each broker on loopback, with a ledger and one worker process."""

import asyncio
import socket
import sys
import uuid

import detc_async
from detc_async._bandit import PolicyFunction
from detc_async.backends import AmqpBackend, RedisBackend, work

import bare_brokers
from harness import background, best_of, row, scratch_folder, seconds, skip, usage

BROKERS = {"Redis": "redis://127.0.0.1:6379", "RabbitMQ": "amqp://guest:guest@127.0.0.1:5672"}
PULLS = 30_000


async def answer(pull: detc_async.Pull) -> float:
    return 1


async def small_rounds(bandit: detc_async.Bandit) -> None:
    while bandit.remaining:
        await bandit.pull(dict.fromkeys(bandit.arms, 5))


def run(url: str, queue: str, horizon: int, policy: PolicyFunction | str = "uniform") -> float:
    backend = (RedisBackend if url.startswith("redis") else AmqpBackend)(url, queue=queue)
    ledger = f"{uuid.uuid4()}.db"
    experiment = detc_async.run(policy, backend, arms=["a", "b"], horizon=horizon, ledger=ledger)
    return seconds(lambda: asyncio.run(experiment))


def measure(broker: str, url: str, queue: str) -> None:
    worker = [sys.executable, __file__, "work", url]
    with (
        background(*worker, queue, bare_brokers.BATCH),
        background(*worker, f"{queue}-10", 10),
        background(sys.executable, bare_brokers.__file__, url, queue),
    ):
        ours, usual, bare = best_of(
            3,
            lambda: run(url, queue, PULLS),
            lambda: 5 * run(url, f"{queue}-10", PULLS // 5),
            lambda: bare_brokers.round_trips_seconds(url, queue, PULLS, bare_brokers.BATCH),
        )
        detail = f"{PULLS / ours:,.0f} and {PULLS / bare:,.0f} pulls/s"
        row(
            f"{broker}, over a bare pipelined round trip", bare / ours, "{:.2f}×", detail, least=0.5
        )
        name = f"{broker}, the same at the default concurrency of 10"
        row(name, bare / usual, "{:.2f}×", f"{PULLS / usual:,.0f} pulls/s")

        ours, bare = best_of(
            5,
            lambda: run(url, queue, 1000, small_rounds),
            lambda: bare_brokers.round_trips_seconds(url, queue, 1000, 10),
        )
        detail = f"a bare round trip of 10 takes {10 * bare:.1f} ms"
        row(f"{broker}: a whole round of 10 pulls", 10 * ours, "{:.1f} ms", detail, most=20)

        most = 10**6 if broker == "Redis" else 200_000  # Each takes a minute or two.
        small, large = (
            usage(sys.executable, __file__, url, queue, n).megabytes for n in (most // 10, most)
        )
        name = f"{broker}: the scheduler's memory at {most:,} pulls, over that at a tenth"
        row(name, large / small, "{:.2f}×", f"{large:.0f} MB and {small:.0f} MB", most=1.2)


def main() -> None:
    for broker, url in BROKERS.items():
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", int(url.rpartition(":")[2]))):
                skip(broker, "needs the broker on loopback")
                continue
        queue = f"bench-{uuid.uuid4().hex}"
        try:
            measure(broker, url, queue)
        finally:
            join = (":" if broker == "Redis" else ".").join
            ours = (join(["detc", name, "pulls"]) for name in (queue, f"{queue}-10"))
            bare_brokers.delete(url, *ours, f"{queue}:tasks", f"{queue}:results")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["work", url, queue, concurrency]:
            asyncio.run(work(url, answer, queue=queue, concurrency=int(concurrency)))
        case [url, queue, horizon]:
            run(url, queue, int(horizon))
        case _:
            with scratch_folder():
                main()

"""SIGKILLs at random moments. Each study must end just as an unbroken copy of it does."""

import asyncio
import logging
import os
import random
import subprocess
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from itertools import cycle
from pathlib import Path

import detc_async
from detc_async.backends import LabelStudioBackend, LeaseBackend

from harness import DETC, ROOT, background, row, scratch_folder, skip

sys.path.append(str(ROOT / "tests"))

from support import crashes, is_listening, postgres
from support.brokers import PORTS, broker_queue
from support.jobs import Service
from support.label_studio import Server, label_studio

STUDIES = [("detc-auto", 3000), ("detc-k", 2000), ("thompson:batch=20", 1500), ("ucb", 200)]
STUDIES.append(("best-arm", 1500, True))  # In pairs.
SMALL = [("detc-auto", 300), ("best-arm", 300), ("best-arm", 300, True)]
LABEL_STUDIO = ROOT / ".venv-label-studio" / "bin" / "label-studio"

Note = Callable[[Iterable[str]], object]
Way = tuple[Callable[..., object], ...]
"""How to play a study, and perhaps what happens at the far end between two lives."""


def by_files(path: str, note: Note) -> None:
    with detc_async.Study.open(path) as study:
        while pulls := study.next(limit=20):
            rows = "".join(f"{pull.id},{crashes.reward(pull)}\n" for pull in pulls)
            Path("results.csv").write_text(f"pull_id,reward\n{rows}")
            study.record("results.csv")
            note(pull.id for pull in pulls)


def by_leases(path: str, note: Note) -> None:
    async def play() -> None:
        leases = LeaseBackend(lease="50ms")
        run = asyncio.ensure_future(detc_async.resume(path, leases))
        while not run.done():
            if lease := await leases.take(uuid.uuid4().hex):
                await leases.answer(lease.pull.id, crashes.reward(lease.pull))
                note([lease.pull.id])
        await run

    asyncio.run(play())


@contextmanager
def by_jobs() -> Iterator[Way]:
    service = Service(uuid.uuid4().hex)
    yield (crashes.on_backend(partial(service.backend, retries=100)),)
    assert len(paid := service.paid()) == len(set(paid)), "a pull was paid for twice"


@contextmanager
def by_queue(scheme: str) -> Iterator[Way]:
    with broker_queue(scheme) as broker:
        worker = [*DETC, "worker", broker.url, "support.crashes:answer", "--queue", broker.queue]
        with background(*worker, cwd=ROOT / "tests", stderr=subprocess.DEVNULL):
            yield (crashes.on_backend(broker.backend),)


@contextmanager
def by_annotators(server: Server) -> Iterator[Way]:
    project = server.project()

    def annotate_some() -> None:
        for task in [task for task in server.tasks(project) if not task["annotations"]][:3]:
            pull = detc_async.Pull(task["data"]["pull_id"], task["data"]["text"], 0, {})
            server.annotate(task, {"rating": crashes.reward(pull)})

    url = f"{server.url}/projects/{project}"
    yield (
        crashes.on_backend(lambda: LabelStudioBackend(url, token=server.token, poll=0.1)),
        annotate_some,
    )


def measure(
    name: str,
    way: Callable[[], AbstractContextManager[Way]],
    wanted: int,
    life: float,
    studies: list[tuple[object, ...]] = SMALL,
    new_name: Callable[[], AbstractContextManager[str]] = lambda: nullcontext(f"{uuid.uuid4()}.db"),
) -> None:
    rng, kills, differing, plans = random.Random(1), 0, [], cycle(studies)
    while kills < wanted:
        with new_name() as path:
            crashes.create(path, *next(plans))
            rounds, _, answers = crashes.unbroken(path)
            with way() as steps:
                kills += crashes.kill_until_finished(path, rng, life, *steps)
            found_rounds, _, found_answers = crashes.contents(path)
        differing.append((found_rounds, found_answers) != (rounds, answers))
    detail = f"{kills:,} kills in {len(differing)} studies"
    row(
        f"{name}: killed studies with a pull lost, or counted twice",
        sum(differing),
        "{}",
        detail,
        most=0,
    )


def after_expiry(play: Callable[[str, Note], object], url: str, note: Note) -> None:
    """Or each life would first wait for the claim of the last to run out."""
    with postgres.connect(url) as db:
        db.execute("UPDATE schedulers SET expires_at = '-infinity'")
    play(url, note)


def on_postgres() -> None:
    if not is_listening(postgres.PORT):
        return skip("PostgreSQL", "needs the server on loopback")
    for name, play, kills in (
        ("Functions", crashes.ON_A_FUNCTION, 1000),
        ("Files", by_files, 200),
        ("Leases", by_leases, 200),
    ):
        way = partial(nullcontext, (partial(after_expiry, play),))
        measure(f"{name} on PostgreSQL", way, kills, 0.1, STUDIES, postgres.study_url)
    return None


def main() -> None:
    logging.disable(logging.WARNING)  # Each restart of detc-k would warn of its constants.
    measure("Functions", lambda: nullcontext((crashes.ON_A_FUNCTION,)), 1000, 0.03, STUDIES)
    measure("Files", lambda: nullcontext((by_files,)), 200, 0.03)
    measure("Leases", lambda: nullcontext((by_leases,)), 200, 0.05)
    measure("Batch jobs", by_jobs, 200, 0.04)
    on_postgres()
    for name, scheme, life in (("Redis", "redis", 0.05), ("RabbitMQ", "amqp", 0.2)):
        if is_listening(PORTS[scheme]):
            measure(name, partial(by_queue, scheme), 200, life)
        else:
            skip(name, "needs the broker on loopback")
    if not LABEL_STUDIO.exists():
        return skip("Label Studio", "needs `make test-label-studio` first")
    os.environ["LABEL_STUDIO"] = str(LABEL_STUDIO)
    with label_studio(Path.cwd()) as server:
        return measure("Label Studio", partial(by_annotators, server), 30, 1.5, [("best-arm", 36)])


if __name__ == "__main__":
    with scratch_folder():
        main()

"""A ledger in the real PostgreSQL: its address, its accounts, its copies, and its round trips."""

import asyncio
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from getpass import getuser
from pathlib import Path

import pytest

import detc_async
from detc_async import InputError, LedgerError, Study
from detc_async._ledger.postgres.wire import Wire
from detc_async._visitors.lending import Lender, Visit
from detc_async.backends import FunctionBackend, LeaseBackend, Withdrawal

from support import ROOT, answered, crashes, detc, text_of
from support.postgres import drop, own_server, pgbouncer, study_url, via
from support.studies import create, noisy, play

SECRET = "hunter2"


def whole(ledger):
    with Study.open(ledger) as study:
        return study.status(), study.export(), study.export(answers=True)


@pytest.mark.parametrize(
    "settings",
    [
        {"policy": "detc-auto", "horizon": 300},
        {"items": [f"q{n}" for n in range(40)], "combine": "mean"},
        {"policy": "thompson:batch=10,sd=1", "recipients": [f"{n}@example.org" for n in range(60)]},
    ],
)
def test_the_same_seed_and_answers_give_the_same_study(url, settings):
    found = []
    for name in ("study.db", url):
        with create(name=name, **settings) as study:
            (first, *_) = play(study, reward := noisy(b=0.3), rounds=1)
            study.record([Withdrawal(first.id)])
            study.amend(retire_arms=["c"])
            pulls, status = play(study, reward), study.status()
        found.append(([pull[1:] for pull in pulls], status.arms, status.verdict, status.state))
    assert found[0] == found[1]


@pytest.mark.parametrize(
    "old",
    sorted((ROOT / "tests/data").glob("format-*/*.db")),
    ids=lambda p: f"{p.parent.name}-{p.stem}",
)
def test_a_copy_there_and_back_is_the_same_ledger(url, old, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 2e9)
    Path("old.db").write_bytes(old.read_bytes())
    for source, target in (("old.db", url), (url, "back.db"), ("back.db", "backup.db")):
        with Study.open(source, on_event=id) as study:
            study.copy(target)
        assert whole(target) == whole("old.db")
    assert Path("old.db").read_bytes() == old.read_bytes()


def test_a_copy_keeps_its_pulls_ids_warns_and_never_overwrites(url):
    with create(horizon=30, policy="uniform") as study:
        pulls = study.next()
    assert "only one of the two" in detc("copy", "study.db", url).stderr
    with Study.open(url) as study:
        assert study.record({pull.id: 1 for pull in pulls}).new == 30
    for source, target in (("study.db", url), (url, "study.db")):
        assert "already exists" in detc("copy", source, target, status=2).stderr
    assert [answered(detc_async.status(name)) for name in ("study.db", url)] == [0, 30]


def test_a_backup_of_a_running_study_is_consistent(ledger):
    crashes.create(ledger, "thompson:batch=20", 1500)
    counts = []
    with ThreadPoolExecutor(1) as pool, Study.open(ledger, on_event=id) as study:
        running = pool.submit(crashes.ON_A_FUNCTION, ledger, list)
        while not running.done():
            study.copy(name := f"{len(counts)}.db")
            counts.append(answered(detc_async.status(name)))
            assert counts[-1] == len(crashes.stored(name))
        running.result()
    assert any(0 < count < 1500 for count in counts)


def test_a_wrong_name_lists_the_studies(url):
    create(name=url, horizon=30).close()
    for wrong in (f"{url}x", url.partition("?")[0]):
        assert url.partition("study=")[2] + "'" in detc("status", wrong, status=2).stderr
    with pytest.raises(InputError, match="names no study"):
        create(name=url.partition("?")[0], horizon=30)
    with pytest.raises(InputError, match="letters, digits"):
        create(name=url + '";drop', horizon=30)


def test_every_command_works_and_shows_no_password(url):
    given = url.replace("//", f"//{os.environ.get('PGUSER') or getuser()}:{SECRET}@")
    given += f"&password={SECRET}"
    said = [detc("new", given, "--arms=a,b", "--horizon=40", "--rewards=binary")]
    said.append(listed := detc("next", given))
    ids = [line.split(",")[0] for line in listed.stdout.splitlines()[1:]]
    Path("results.csv").write_text("pull_id,reward\n" + "".join(f"{i},1\n" for i in ids[1:]))
    Path("mine.py").write_text(
        "from detc_async.backends import FunctionBackend\nbackend = FunctionBackend(lambda _: 1)"
    )
    for command, *more in (
        *(["record", "results.csv"], ["status"], ["status", "--json"], ["close-round"]),
        *(["amend", "--horizon=50"], ["run", "mine:backend", "--log-level=debug"], ["export"]),
        *(["report"], ["copy", "copy.db"]),
    ):
        said.append(detc(command, given, *more))
    said += [
        detc(*words, status=2)
        for words in ([given], ["status", "x", given], ["new", given, "--arms=a,b", "--horizon=9"])
    ]
    (report,) = Path().glob("test-*.html")
    with Study.open(given) as study, Study.open(study.path) as again:
        assert again.finished
        texts = [repr(study), text_of(report), *(done.stdout + done.stderr for done in said)]
    assert [text for text in texts if SECRET in text] == []
    assert SECRET.encode() not in Path("copy.db").read_bytes()


@pytest.mark.parametrize(
    "address",
    [
        *(f"postgresql://ann:{SECRET}{sign}x@127.0.0.1/test?study=a" for sign in "@/?%"),
        f"postgresql://127.0.0.1/test?study=a&password=x&{SECRET}",
        f"postgresql://ann:{SECRET}@127.0.0.1/test?study=a&colour=red",
        f"host=127.0.0.1 password={SECRET}",
        f"mysql://ann:{SECRET}@127.0.0.1/test",
        Path(f"postgresql://ann:{SECRET}@127.0.0.1/test?study=a"),
    ],
)
def test_an_address_that_cannot_be_read_is_not_quoted(address):
    with pytest.raises(InputError, match="address") as refusal:
        create(name=address, horizon=30)
    assert SECRET not in str(refusal.value)
    assert list(Path().iterdir()) == []


def test_an_ordinary_account_is_enough_and_a_refusal_is_not_waited_out(monkeypatch):
    def run(address):
        backend = FunctionBackend(lambda _: 1)
        return asyncio.run(
            detc_async.run("uniform", backend, arms=["a", "b"], horizon=8, ledger=address)
        )

    with own_server() as server:
        server.execute(f"CREATE ROLE ann LOGIN PASSWORD '{SECRET}'")
        with pytest.raises(LedgerError, match="needs CREATE on the database"):
            run(server.url(login=f"ann:{SECRET}@"))
        server.execute("GRANT CREATE ON DATABASE test TO ann")
        for wrong in (server.url(login="ann:hunter3@"), server.url().replace("/test", "/none")):
            with pytest.raises(LedgerError, match="would not open") as refusal:
                run(wrong)
            assert "hunter" not in str(refusal.value)
        run(server.url("admins"))
        monkeypatch.setenv("PGUSER", "ann")
        monkeypatch.setenv("PGPASSWORD", SECRET)
        assert sum(run(server.url(login="")).pulls.values()) == 8
        with pytest.raises(InputError, match="may not read"):
            Study.open(server.url("admins", login=""))


@pytest.mark.parametrize("pooled", [False, True])
def test_several_machines_start_one_new_study_at_once(url, pooled):
    async def machine(number, address):
        leases, held = LeaseBackend(), {}
        settings = {"arms": ["a", "b"], "horizon": 200, "seed": 1, "ledger": address}
        run = asyncio.create_task(detc_async.run("detc-auto", leases, **settings))
        for visitor in range(10**6):
            if lease := await leases.take(f"{number}-{visitor}"):
                held[lease.pull.id] = await leases.answer(lease.pull.id, visitor % 3)
            elif run.done():
                await run
                break
        return held

    def play_at(address):
        with ThreadPoolExecutor(3) as pool:
            return list(pool.map(lambda n: asyncio.run(machine(n, address)), range(3)))

    if pooled:
        with pgbouncer() as port:
            held = play_at(via(url, port))
    else:
        held = play_at(url)
    assert [outcome for its in held for outcome in its.values()] == ["new"] * 200
    assert crashes.stored(url) == {pull for its in held for pull in its}


@pytest.mark.parametrize("replace", [False, True])
def test_nothing_is_stored_once_the_study_is_dropped(url, replace):
    with create(name=url, horizon=30) as study:
        pull = study.next()[0]
        drop(url)
        if replace:
            create(name=url, horizon=30).close()
        with pytest.raises(LedgerError, match="deleted or replaced"):
            study.record({pull.id: 1})


@pytest.mark.parametrize("when_full", ["share", "leader"])
@pytest.mark.parametrize("policy", ["detc-auto", "thompson:batch=10,sd=1"])
@pytest.mark.parametrize("on_timeout", ["drop", "zero"])
def test_a_group_takes_few_round_trips_whatever_its_size(
    monkeypatch, when_full, policy, on_timeout
):
    trips, exchange = [], Wire.exchange
    monkeypatch.setattr(Wire, "exchange", lambda *given: trips.append(1) or exchange(*given))
    rng = random.Random(1)
    with study_url() as url, create(policy, name=url, horizon=5000, on_timeout=on_timeout) as study:
        experiment, lender = study._experiment, Lender(study._experiment, study._ledger.leases)
        experiment.attach_policy()
        counts = []
        for now in range(0, 800, 100):
            names = [*range(now, now + 100), *rng.sample(range(now), min(now, 100))]
            visits = [Visit(str(name), None, 150, False, when_full, None) for name in names]
            study._ledger.database._last_commit = None  # As if another machine had written.
            with study._ledger.transaction():
                waiting = experiment.advance(now)
                trips.clear()
                leases = lender.lend(visits, waiting, now)
                pairs = rng.sample(list(zip(names, leases, strict=True)), 70)
                lender.record(
                    [(it.pull.id, 1, str(n)) for n, it in pairs if it and it.counted], now
                )
            counts.append(len(trips))
    assert max(counts) <= 20, counts

"""Nobody is written to twice, whatever happens in mid-campaign."""

import asyncio
import io
import os
import threading
from collections import Counter
from pathlib import Path

import anyio
import pytest

import detc_async
from detc_async import Study, events
from detc_async.backends import Failure, FunctionBackend, JobBackend, Reward, Traits, TryLater
from detc_async.testing import MemoryBackend

from support import text_of
from support.crashes import attempt
from support.studies import create

PEOPLE = [f"p{number}@example.org" for number in range(300)]


def campaign(people=PEOPLE, name="study.db"):
    create("detc-auto:rounds=3", name=name, rewards="binary", recipients=people).close()


def amend(**change):
    with Study.open("study.db", on_event=id) as study:
        study.amend(**change)


def click(pull):
    return float(pull.arm == "a")


class Careful(MemoryBackend):
    """Holds what it is sent, and asks before it writes to each."""

    backend_traits = Traits(reports_hand_outs=True)

    def __init__(self, write):
        super().__init__()
        self.write, self.held = write, []

    def connect(self, context):
        self.context = context
        return super().connect(context)

    async def send(self, pulls):
        self.held += pulls

    async def receive(self, timeout):
        if self.held and self.context.awaits(pull := self.held.pop(0)):
            self.reply(Reward(pull.id, self.write(pull)))
            self.context.handed_out([pull.id])
        return await super().receive(0 if self.held else min(timeout, 0.01))


def as_jobs(write):
    def submit(key, pulls):
        jobs[key] = {pull.id: write(pull) for pull in pulls}
        return key

    jobs = {}
    return JobBackend(submit, jobs.get, largest=7, poll=0.001)


BACKENDS = {
    "function": FunctionBackend,
    "limited function": lambda write: FunctionBackend(write, rate="2000/s"),
    "plain": MemoryBackend,
    "careful": Careful,
    "jobs": as_jobs,
}


@pytest.mark.parametrize("kind", BACKENDS)
@pytest.mark.parametrize("change", ["retire", "add"])
def test_an_amendment_in_mid_round_writes_to_everyone_once(kind, change):
    def write(pull):
        with lock:
            written[pull.fields["recipient"]] += 1
            with Study.open("study.db") as study:
                is_due = pull.arm == "c" if change == "retire" else study.current_round().committed
            if is_due and not changed:
                changed.append(pull)
                amend(**({"retire_arms": ["c"]} if change == "retire" else {"add_arms": ["d"]}))
        return click(pull)

    written, changed, lock = Counter(), [], threading.Lock()
    campaign()
    anyio.run(detc_async.resume, "study.db", BACKENDS[kind](write))
    assert changed
    assert written == Counter(PEOPLE)


@pytest.mark.parametrize("kind", ["function", "plain"])
def test_a_kill_writes_to_nobody_twice_and_names_those_in_doubt(kind):
    def play(path, _):
        def write(pull):
            os.write(file, f"{pull.fields['recipient']}\n".encode())
            return click(pull)

        file = os.open(f"{path}.written", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        asyncio.run(detc_async.resume(path, BACKENDS[kind](write)))

    people, doubts = PEOPLE[:40], 0
    for point in range(0, 24):
        campaign(people, path := Path(f"{point}.db"))
        attempt(path, play, at_point=point)
        assert attempt(path, play)[0]
        written = Counter(text_of(f"{path}.written").split())
        with Study.open(path) as study:
            rows = study.export()
            assert study.finished
        in_doubt = {row["recipient"] for row in rows if "in doubt" in row["note"]}
        assert max(written.values()) == 1
        assert set(written) | in_doubt == set(people)
        assert not any(row["status"] == "zeroed" for row in rows)
        doubts += len(in_doubt)
    assert doubts


def test_those_whom_a_stop_kept_waiting_are_written_to_later():
    def write(pull):
        written[pull.fields["recipient"]] += 1
        stop.set()
        return 1

    written, stop, seen = Counter(), threading.Event(), []
    campaign()
    slow = FunctionBackend(write, rate="10/m")
    anyio.run(lambda: detc_async.resume("study.db", slow, stop=stop, on_event=seen.append))
    assert sum(arm.handed_out for arm in detc_async.status("study.db").arms) == written.total() == 1
    assert not any(isinstance(event, events.Notice) for event in seen)
    anyio.run(detc_async.resume, "study.db", FunctionBackend(write))
    assert written == Counter(PEOPLE)


def test_a_job_that_was_refused_is_submitted_by_a_later_run():
    def refuse(key, pulls):
        raise TryLater

    campaign()
    anyio.run(lambda: detc_async.resume("study.db", JobBackend(refuse, id), once=True))
    status, written = detc_async.status("study.db"), []
    assert (status.failed, sum(arm.handed_out for arm in status.arms)) == (0, 0)
    backend = as_jobs(lambda pull: written.append(pull.fields["recipient"]) or 1)
    anyio.run(detc_async.resume, "study.db", backend)
    assert sorted(written) == sorted(PEOPLE)


def test_a_redone_recipient_is_listed_once_more_and_no_more():
    campaign()
    with Study.open("study.db", on_event=id) as study:
        failed = study.next()[0]
        study.record([Failure(failed.id, "the mail server was down")])
        study.amend(redo_failed=True)
        assert (study.next(), study.next()) == ([failed], [])


def test_a_listed_recipient_is_on_disk_before_the_list_is_written():
    class Reader(io.StringIO):
        def write(self, text):
            if not handed_out:
                handed_out.append(sum(a.handed_out for a in detc_async.status("study.db").arms))
                amend(retire_arms=["c"])
            return super().write(text)

    handed_out = []
    campaign()
    with Study.open("study.db", on_event=id) as study:
        output = Reader()
        assert [study.write_next(output)] == handed_out
        study.close_round()
        again = [p for p in study.next() if f",{p.fields['recipient']}" in output.getvalue()]
    assert again == []

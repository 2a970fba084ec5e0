"""A real standby takes over, and a refusal is told from an outage in any language."""

import asyncio
import socketserver
import struct
import threading
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count

import anyio
import pytest

import detc_async
from detc_async import DetcError, LedgerError, Study
from detc_async._errors import OutageError
from detc_async.backends import LeaseBackend
from detc_async.events import Notice

from support import answered, spare_port, wait_until
from support.postgres import Address, own_server, standby_of, url_of
from support.studies import create


async def newcomer_is_counted(leases, prefix):
    numbers = count()
    with anyio.fail_after(20):
        while True:
            if (lease := await leases.take(f"{prefix}-{next(numbers)}")).counted:
                return lease
            await anyio.sleep(0.05)


def test_an_address_that_leads_to_a_standby_for_a_while_is_one_outage():
    leases, events = LeaseBackend(fallback="a"), []

    async def play(primary, standby, address):
        url = url_of("study", address.port, "admin@")
        settings = {"arms": ["a", "b"], "horizon": 400, "on_event": events.append}
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(partial(detc_async.run, "uniform", leases, ledger=url, **settings))
            first = await newcomer_is_counted(leases, "before")
            address.lead_to(standby)
            for number in range(15):
                await leases.take("before-0")
                assert not (await leases.take(f"during-{number}")).counted
                await anyio.sleep(0.05)
            address.lead_to(primary, cut=False)
            await newcomer_is_counted(leases, "after")
            assert await leases.answer(first.pull.id, 1) == "new"
            tasks.cancel_scope.cancel()

    with own_server() as primary, standby_of(primary) as standby, Address(primary) as address:
        asyncio.run(play(primary, standby, address))
        assert sum(arm.handed_out for arm in detc_async.status(standby.url()).arms) == 2
    said = [e.message for e in events if isinstance(e, Notice) and "begun" not in e.message]
    assert ["answers again" in message for message in said] == [False, True], said


def has_the_answer(url):
    with suppress(DetcError):
        return answered(detc_async.status(url)) == 1


def test_of_two_hosts_the_one_that_takes_writes_is_found_before_and_after_a_failover():
    with own_server() as primary, standby_of(primary) as standby:
        url = primary.url().replace("@", f"@127.0.0.1:{standby.port},")
        standby.execute("SELECT pg_wal_replay_pause()")  # So that a reader there would see nothing.
        with create("uniform", name=url, horizon=30) as study:
            first, second, *_ = study.next()
            study.record({first.id: 1})
            assert answered(detc_async.status(url)) == 1
            standby.execute("SELECT pg_wal_replay_resume()")
            wait_until(lambda: has_the_answer(standby.url()))
            primary.crash()
            assert answered(detc_async.status(url)) == 1
            with pytest.raises(OutageError):
                study.record({second.id: 1})
            standby.promote()
            study.record({second.id: 1})
            assert answered(study.status()) == 2


def test_a_refusal_by_any_host_and_a_bad_option_are_not_waited_out():
    with own_server() as server:
        refused, down = f"127.0.0.1:{server.port}", f"127.0.0.1:{spare_port()}"
        for url, cause in (
            (f"postgresql://ann:x@{refused},{down}/test?study=a", "authentication failed"),
            (f"postgresql://ann:x@{down},{refused}/test?study=a", "authentication failed"),
            (f"{server.url()}&options=-c%20colour%3Dred", "unrecognized configuration parameter"),
            (f"{server.url()}&options=-c%20port%3D1", "cannot be changed"),
        ):
            with pytest.raises(LedgerError, match=cause) as refusal:
                Study.open(url)
            assert not isinstance(refusal.value, OutageError)


@contextmanager
def server_that_says(code, words):
    """It turns every connection away, as PostgreSQL does under another locale."""

    class Refusing(socketserver.BaseRequestHandler):
        def handle(self):
            while len(self.request.recv(1000)) == 8:  # A question about encryption.
                self.request.sendall(b"N")
            fields = f"SFATAL\0VFATAL\0C{code}\0M{words}\0\0".encode()
            self.request.sendall(b"E" + struct.pack("!I", len(fields) + 4) + fields)

    with socketserver.TCPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield url_of("study", server.server_address[1], "ann:x@")
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("code", "words", "may_pass"),
    [
        ("28P01", "Das Passwort für ann ist falsch", False),
        ("3D000", "Diese Datenbank gibt es nicht", False),
        ("57P03", "Der Server startet noch", True),
        ("53300", "Zu viele Verbindungen", True),
    ],
)
def test_a_server_in_another_language_is_understood(code, words, may_pass):
    with server_that_says(code, words) as url, pytest.raises(LedgerError, match=words) as fault:
        Study.open(url)
    assert isinstance(fault.value, OutageError) == may_pass

"""Ledgers that release 013267e wrote in mid-round, with the exports and statuses that it gave."""

import shutil
from functools import partial

import anyio
import pytest

import detc_async
from detc_async import Study

from support import ROOT, answered, text_of, wait_until
from support.postgres import connect, study_url
from support.rating import Rater
from support.released import (
    AfterEveryWindow,
    assert_reads_as_released,
    assert_reads_the_same_before_and_after_migration,
)
from support.serving import served

KEPT = ROOT / "tests/data/format-3"


@pytest.fixture
def restored(url):
    """The campaign, as it was dumped from PostgreSQL."""
    schema = f'"detc_{url.partition("study=")[2]}"'
    with connect(url) as db:
        db.execute(text_of(KEPT / "postgres.sql").replace("detc_kept", schema))
    return url


@pytest.mark.parametrize("name", sorted(path.stem for path in KEPT.glob("*.db")))
def test_it_reads_the_same_before_and_after_its_migration(name):
    assert_reads_the_same_before_and_after_migration(KEPT, name)


def test_one_on_postgresql_reads_the_same_before_and_after_its_migration(restored):
    assert_reads_as_released(KEPT / "postgres", restored)
    with connect(restored) as db:
        assert db.execute("SELECT version FROM format").fetchall() == [(3,)]
    with Study.open(restored) as study:
        study._ledger.database.upgrade()
    assert_reads_as_released(KEPT / "postgres", restored)


@pytest.mark.parametrize("name", ["campaign", "items", "visitors", "postgres"])
def test_it_runs_to_its_end(name, request):
    if name == "postgres":
        ledger = request.getfixturevalue("restored")
    else:
        ledger = shutil.copy(KEPT / f"{name}.db", "study.db")
    anyio.run(partial(detc_async.resume, deadline="1d"), ledger, AfterEveryWindow(lambda pull: 1))
    assert detc_async.status(ledger).state == "finished"


def test_a_rater_who_was_at_work_finishes_their_set():
    shutil.copy(KEPT / "page.db", "study.db")
    before = answered(detc_async.status("study.db"))
    with served("--per-rater=6", "--completion-code=C0DE") as (_, client):
        ann = Rater(client, "ann").open().finish()
        assert (ann.code, len(ann.seen)) == ("C0DE", 5)
        assert answered(detc_async.status("study.db")) > before
        for number in range(3):
            Rater(client, f"new{number}").start().finish()
        wait_until(lambda: detc_async.status("study.db").state == "finished")
    status = detc_async.status("study.db")
    assert (status.winner, answered(status)) == ("a", 40)


def kinds_in(ledger):
    with Study.open(ledger) as study, study._ledger.transaction():
        return [round_.kind for round_ in study._ledger.rounds()]


def test_the_rounds_that_no_policy_asked_for_get_their_kinds(restored):
    assert kinds_in(shutil.copy(KEPT / "items.db", "items.db")) == ["policy", "policy", "catch_up"]
    for ledger in (shutil.copy(KEPT / "campaign.db", "campaign.db"), restored):
        assert kinds_in(ledger) == ["policy", "policy", "winner"]


def test_a_migrated_study_on_postgresql_has_the_tables_of_a_new_one(restored):
    def layout(url):
        with connect(url) as db:
            return db.execute(
                "SELECT table_name, column_name, data_type, is_nullable, column_default"
                " FROM information_schema.columns WHERE table_schema = current_schema()"
                " UNION ALL SELECT tablename, indexname, '', '', '' FROM pg_indexes"
                " WHERE schemaname = current_schema() ORDER BY 1, 2"
            ).fetchall()

    with Study.open(restored) as study, study_url() as fresh:
        study.copy(fresh)
        assert layout(restored) != layout(fresh)
        study.close_round()
        assert layout(restored) == layout(fresh)


def test_it_is_not_migrated_under_an_older_scheduler(restored):
    with connect(restored) as db, Study.open(restored) as study:
        db.execute("INSERT INTO schedulers VALUES ('old', true, now() + interval '1 hour')")
        assert study.record({study.export()[20]["pull_id"]: 1}, revise=True, dry_run=True).bad == 0
        with pytest.raises(detc_async.LedgerError, match="Another scheduler"):
            study.close_round()
        assert db.execute("SELECT version FROM format").fetchall() == [(3,)]


def test_a_page_keeps_its_plain_text_and_the_record_of_its_checks():
    shutil.copy(KEPT / "page.db", "study.db")
    with Study.open("study.db") as study, (ledger := study._ledger).transaction():
        screens = [s for one in ledger.sets.all() for s in ledger.sets.screens(one.number)]
        answers = [screen.outcome for screen in screens if screen.pull is None and screen.outcome]
        records, page = ledger.sets.check_records(), ledger.samples.page()
    assert sum(record.met for record in records) == len(answers) > 0
    assert sum(record.failed for record in records) == answers.count("failed")
    assert (page.markdown, page.consent) == ((), "")

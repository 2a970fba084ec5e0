"""A rater agrees before they start, or declines and leaves no trace."""

import re
import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import detc_async

from support.rating import Rater, page_study
from support.serving import bearer, served

CONSENT = "We keep your <answers> for a year."


def forms_of(rater):
    forms = re.findall(r"<form.*?</form>", rater.page.text, re.DOTALL)
    return [dict(re.findall(r'name="(\w+)" value="(\w+)"', form)) for form in forms]


def test_nobody_starts_without_agreeing_and_the_time_is_kept(ledger):
    began = datetime.now(UTC).replace(microsecond=0)
    page_study(consent=CONSENT, ledger=ledger)
    with served("--per-rater=2", ledger=ledger) as (_, client):
        ann = Rater(client, "ann").start()
        assert (ann.token, ann.says(CONSENT), "<answers>" in ann.page.text) == (None, True, False)
        agreeing, declining = forms_of(ann)
        assert ann.send(**agreeing).rate().send(**declining).says("You had already agreed")
        assert len(ann.finish().seen) == 2
    with detc_async.Study.open(ledger) as study:
        rows = study.export(answers=True)
    assert [list(row)[-1] for row in rows] == ["consented_at"] * 2
    for row in rows:
        assert (
            began
            <= datetime.fromisoformat(row["consented_at"])
            <= datetime.fromisoformat(row["at"])
        )


def test_declining_stores_nothing_about_them():
    page_study(consent=CONSENT)
    with served("--completion-code=C0DE") as (_, client):
        ann = Rater(client, PROLIFIC_PID="p-ann", SESSION_ID="s-ann").open()
        bob = Rater(client, "p-bob").open()
        for rater in (ann, bob):
            assert rater.send(**forms_of(rater)[1]).says("Nothing about you has been stored")
        assert (ann.says("return the study"), bob.says("Prolific"), ann.code) == (True, False, None)
        with closing(sqlite3.connect("study.db")) as db:
            assert not re.search("-ann|-bob", "".join(db.iterdump()))
        assert bob.open().send(**forms_of(bob)[0]).token
        assert "declined" in client.post("/try", data={"consent": "no"}, headers=bearer()).text


def test_with_no_consent_none_is_recorded():
    page_study()
    with served() as (_, client):
        Rater(client, "ann").send(consent="yes").rate()
    with detc_async.Study.open("study.db") as study:
        assert [row["consented_at"] for row in study.export(answers=True)] == [None]

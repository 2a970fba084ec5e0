"""Who gets the code, what a rater can do when samples fail, and what each screen says was saved."""

import sqlite3
from contextlib import closing
from pathlib import Path

import httpx
import pytest

import detc_async

from support import answered, detc, text_of, wait_until, write_rows
from support.rating import Rater, page_study, sounds, text_checks, write_sound
from support.serving import bearer, served

CODES = ("--completion-code=C0DE", "--screened-code=OUT")


def status():
    return detc_async.status("study.db")


def counted():
    with detc_async.Study.open("study.db") as study:
        return [row for row in study.export(answers=True) if row["status"] == "counted"]


def test_skipping_earns_no_code_and_the_rater_may_carry_on_in_another_browser():
    page_study(sounds(items=8), horizon=12)
    with served("--per-rater=6", *CODES) as (_, client):
        ann = Rater(client, PROLIFIC_PID="ann").start().rate().skip()
        assert (ann.progress, ann.says("does not count towards your set")) == ("2 of 6", True)
        assert ann.skip().says("If this one doesn't either")
        assert ann.says("another browser")
        assert (ann.skip().token, ann.code) == (None, None)
        for words in ("not finished", "no completion code", "1 screen, is saved", "on Prolific"):
            assert ann.says(words)
        assert (status().sets.could_not_load, status().sets.done, answered(status())) == (1, 0, 1)
        assert "1 could not load the samples" in detc("status", "study.db").stdout
        assert "could not load several samples" in text_of("process.log")
    with served("--per-rater=6", *CODES) as (_, client):
        ann = Rater(client, PROLIFIC_PID="ann").open()
        assert (ann.token, ann.says("Try again")) == (None, True)
        assert (ann.send().progress, ann.skip(2).progress) == ("2 of 6", "2 of 6")
        assert ann.finish().code == "C0DE"
    assert (status().sets.could_not_load, status().sets.done, answered(status())) == (0, 1, 6)


def test_waiting_for_the_end_after_skipping_earns_no_code():
    page_study(sounds(items=8), horizon=7)
    with served("--per-rater=6", *CODES) as (_, client):
        ann = Rater(client, "ann").start().rate().skip(3)
        bob = Rater(client, "bob").start()
        assert (ann.start().token, ann.code, ann.says("Others have taken")) == (None, None, True)
        bob.finish()
        wait_until(lambda: status().state == "finished")
        assert (ann.start().code, ann.says("can't take the rest")) == (None, True)
    assert (status().sets.could_not_load, status().sets.done) == (1, 1)


def test_skipped_samples_come_again_when_there_are_no_others():
    page_study(sounds(items=3), horizon=60)
    with served(*CODES) as (_, client):
        ann = Rater(client, "ann").start().skip().rate().skip().rate().skip().rate()
        assert (ann.progress, ann.code) == ("4 of 6", None)
        assert (ann.rate().code, ann.rate().code) == (None, "C0DE")
        # One file that won't play must not keep everyone from the code.
        bob = Rater(client, "bob").start().skip().finish()
        assert (bob.code, len(bob.seen)) == ("C0DE", 5)


@pytest.mark.parametrize("checks", [1, 2])
def test_a_skipped_check_is_replaced(checks):
    page_study(checks=text_checks(checks))
    with served("--per-rater=3", *CODES) as (_, client):
        ann, skipped = Rater(client, "ann").start(), []
        while ann.token:
            if ann.text.startswith("check"):
                skipped.append(ann.text)
                ann.skip()
            else:
                ann.rate()
        assert (ann.code, len(set(skipped)), status().sets.done) == (None, checks, 0)
        assert ann.send().finish().code == "C0DE"
    assert sum(text.startswith("check") for text in ann.seen) == 1


def test_someone_who_rated_nothing_gets_no_code_and_may_wait_for_room():
    page_study(horizon=6)
    with served("--per-rater=6", "--lease=100ms") as (_, client):
        for name in ("ann", "bob"):
            Rater(client, name).start()
            wait_until(lambda: not status().sets.at_work)
    with served("--per-rater=6", *CODES) as (_, client):
        cat = Rater(client, "cat").start().rate()
        ann = Rater(client, "ann").open()
        assert (ann.token, ann.code, ann.says("may come free")) == (None, None, True)
        cat.skip(3)
        assert ann.open().finish().code == "C0DE"
        wait_until(lambda: status().state == "finished")
        bob = Rater(client, "bob").open()
    assert (bob.code, bob.says("saved"), bob.says("no rating of yours")) == (None, False, True)
    assert (status().sets.done, status().sets.left) == (1, 1)


def test_an_arm_whose_folder_has_gone_is_not_drawn_until_it_is_back():
    page_study(sounds(["alpha", "bravo", "delta"], items=6), "uniform", horizon=200)
    with served("--per-rater=6", *CODES) as (_, client):
        raters = [Rater(client, f"r{n}").start() for n in range(6)]
        Path("voices/bravo").rename("elsewhere")
        for rater in (*raters, Rater(client, "late").start()):
            while rater.open().token:
                assert client.get(rater.address).status_code == 200
                rater.rate()
            assert (rater.code, len(rater.seen)) == ("C0DE", 6)
        wait_until(lambda: "6 samples of 'bravo' can't be shown" in text_of("process.log"))
        wait_until(lambda: "can't be shown" in str(status().warnings))
        assert {row["arm"] for row in counted()} == {"alpha", "delta"}
        Path("elsewhere").rename("voices/bravo")
        wait_until(lambda: "can't be shown" not in str(status().warnings))
        assert "files are back" in text_of("process.log")
        Rater(client, "later").start().finish()
    assert "bravo" in {row["arm"] for row in counted() if row["rater"] == "later"}


def test_nobody_is_admitted_while_no_sample_can_be_shown():
    page_study(sounds(items=30))
    with served("--per-rater=2", *CODES) as (_, client):
        Path("voices").rename("elsewhere")
        ann = Rater(client, "ann").start()
        assert (ann.says("paused"), status().sets.at_work) == (True, 0)
        for arm in ("alpha", "bravo"):
            Path("voices", arm).mkdir(parents=True)
            Path("elsewhere", arm, "line7.wav").rename(f"voices/{arm}/line7.wav")
        wait_until(lambda: ann.start().token)
        assert (ann.finish().code, {row["item"] for row in counted()}) == ("C0DE", {"line7"})


def test_a_check_that_is_corrected_does_not_fail_whoever_has_it_open():
    page_study(checks=text_checks(1, worth=4))
    with served("--per-rater=3", *CODES) as (_, client):
        ann = Rater(client, "ann").start()
        while not ann.text.startswith("check"):
            ann.rate()
        write_rows("checks.csv", ["arm", "text"], [["4", "check c0 4"]])
        detc("amend", "study.db", "--checks=checks.csv")
        assert (ann.finish().code, len(ann.seen)) == ("C0DE", 4)
        careless = Rater(client, "careless").start().finish(1)
    assert (careless.code, careless.says("completion code")) == ("OUT", False)


def test_a_second_answer_to_a_screen_is_said_not_to_count():
    page_study(checks=text_checks(1))
    with served("--per-rater=2") as (_, client):
        ann = Rater(client, "ann").start()
        while token := ann.token:  # A check must not be told apart by this.
            rating = int(ann.text.split()[-1])
            assert not ann.rate().send(screen=token, reward=rating).says("Already rated")
            assert ann.send(screen=token, reward=5).says("Already rated")
        bob = Rater(client, "bob").start()
        assert bob.send(screen=(token := bob.token), broken=1).token != token
        assert bob.send(screen=token, reward=5).says("does not count, as its screen")
    assert 5 not in [row["value"] for row in counted()]


def test_an_answer_that_the_ledger_refused_is_not_called_saved():
    page_study()
    with served() as (_, client), closing(sqlite3.connect("study.db", timeout=30)) as db:
        ann = Rater(client, "ann").start()
        db.execute("ALTER TABLE screens RENAME TO gone")
        assert ann.rate().page.status_code == 503
    assert ann.says("Your last answer may not have been saved")


def test_spaces_around_an_id_make_no_new_rater():
    page_study()
    with served("--per-rater=2", *CODES) as (_, client):
        Rater(client, "Ann").start().finish()
        assert {Rater(client, name).start().code for name in (" Ann", "Ann\xa0\t")} == {"C0DE"}
        assert Rater(client, " ").open().page.status_code == 400
        assert Rater(client, "ann").start().progress == "1 of 2"


@pytest.mark.parametrize(("rewards", "start"), [("0:100", "50"), ("0:1", "0.5"), ("1:20", "11")])
def test_a_slider_that_was_left_alone_is_no_rating(rewards, start):
    page_study(rewards=rewards)
    with served() as (_, client):
        ann = Rater(client, "ann").start()
        assert f'name="untouched" value="{start}"' in ann.page.text
        form = {"untouched": start, "reward": start}
        assert ann.send(screen=ann.token, **form).says("Please move the slider")
        ann.send(screen=ann.token, **form, meant="on").send(
            screen=ann.token, **form | {"reward": 1}
        )
    assert [row["value"] for row in counted()] == [float(start), 1]


def test_the_trial_has_every_ending_and_claims_to_save_nothing():
    write_sound("checks/1/noise.wav")
    page_study(sounds(items=1), checks="checks")

    def ending(**answer):
        owner = Rater(client)
        owner.page = client.post("/try")
        while owner.token:
            owner.page = client.post("/try", data={"screen": owner.token, **answer})
        return owner

    with served(*CODES) as (_, client):
        client.headers.update(bearer())
        done, screened, stalled = ending(reward=1), ending(reward=5), ending(broken=1)
        assert "OUT" in client.get("/try?ending=screened").text
        assert httpx.get(f"{client.base_url}/try?ending=done").status_code == 401
    assert [one.code for one in (done, screened, stalled)] == ["C0DE", "OUT", None]
    assert (done.says("are saved"), done.says('href="./"')) == (False, True)
    assert stalled.says("did not load")
    assert status().sets.screened_out == 0

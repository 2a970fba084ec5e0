"""Two samples side by side, over HTTP and with no script."""

import re
from collections import Counter
from itertools import combinations
from pathlib import Path

import pytest

import detc_async
from detc_async import InputError

from support import detc, rows_of, text_of, wait_until
from support.prolific import Prolific
from support.rating import Rater, page_study, pair_checks, sounds, text_checks, texts, write_sound
from support.serving import bearer, served

CODES = ("--completion-code=C0DE", "--screened-code=OUT")


def counted(ledger="study.db"):
    rows = rows_of(detc("export", ledger, "--answers").stdout)
    return [row for row in rows if row["status"] == "counted"]


def choices_on(rater):
    return re.findall(r'type="radio" name="reward" value="(.*?)".*?"auto">(.*?)<', rater.page.text)


def test_from_a_table_to_a_verdict_through_a_restart(ledger):
    table = texts({"a": 2, "b": 5, "c": 3}, 6)
    made = detc("new", ledger, "--samples", table, "--pairs", "--question=Which?", "--horizon=120")
    assert "a win, a loss or a tie, and its policy is best-arm" in made.stdout
    assert "--label" not in made.stderr
    with served("--per-rater=6", ledger=ledger) as (_, client):
        first = Rater(client, "r0").start().compare()
    assert choices_on(first) == [("1", "A"), ("0.5", "No difference"), ("0", "B")]
    with served("--per-rater=6", *CODES, ledger=ledger) as (_, client):
        assert Rater(client, "r0").open().texts == first.texts
        raters = [Rater(client, f"r{n}").start().finish() for n in range(20)]
        wait_until(lambda: detc_async.status(ledger).state == "finished")
    assert {rater.code for rater in raters} == {"C0DE"}
    rows, status = counted(ledger), detc_async.status(ledger)
    assert (len(rows), status.winner) == (120, "b")
    seen = [(f"r{n}", *pair) for n, rater in enumerate(raters) for pair in rater.seen]
    stored = {(row["rater"], row["arm"], row["rival"], row["item"]): row["value"] for row in rows}
    for name, left, right in seen:
        (arm, item, worth), (rival, same_item, rivals_worth) = left.split(), right.split()
        assert (item, float(stored[name, arm, rival, item])) == (same_item, worth > rivals_worth)
    assert len({(r["rater"], r["item"], *sorted((r["arm"], r["rival"]))) for r in rows}) == 120


def test_each_pair_meets_each_item_evenly_and_in_both_orders():
    page_study(texts(dict.fromkeys("abcd", 3), 5), "uniform", horizon=240, pairs=True)
    with served("--per-rater=12") as (_, client):
        for n in range(20):
            Rater(client, f"r{n}").start().finish()
    rows = counted()
    orders = Counter(row["arm"] + row["rival"] for row in rows)
    for first, second in combinations("abcd", 2):
        assert abs(orders[first + second] - orders[second + first]) <= 2
        items = Counter(r["item"] for r in rows if {r["arm"], r["rival"]} == {first, second})
        assert (len(items), max(items.values()) - min(items.values()) <= 2) == (5, True)


@pytest.mark.parametrize(("rewards", "tie", "sides"), [(None, 0.5, (1, 0)), ("-3:3", 0, (1, -1))])
def test_a_check_is_passed_only_by_its_winner_on_either_side(rewards, tie, sides):
    page_study(checks=pair_checks(), pairs=True, rewards=rewards, horizon=200)

    def ending(name, answer):
        rater = Rater(client, name).start()
        while not rater.text.startswith("check"):
            rater.compare(tie)
        is_first = rater.text.endswith("5")
        orders.add(is_first)
        return rater.compare(answer(is_first)).finish(tie).code

    orders = set()
    with served("--per-rater=2", *CODES) as (_, client):
        assert {ending(f"r{n}", lambda is_first: sides[not is_first]) for n in range(8)} == {"C0DE"}
        assert orders == {True, False}
        assert {ending(f"w{n}", lambda is_first: sides[is_first]) for n in range(3)} == {"OUT"}
        assert {ending(f"t{n}", lambda _: tie) for n in range(3)} == {"OUT"}
    assert len(counted()) == 16


def test_it_is_blind_and_a_check_looks_like_any_pair():
    write_sound("checks/better/line0.wav", 111)
    write_sound("checks/Worse/line0.wav", 222)
    sounds(["truth"], items=1, folder="true")
    page_study(sounds(items=1), pairs=True, checks="checks", reference="true/truth")
    with served() as (_, client):
        ann, pages, heard = Rater(client, "ann").start(), [], []
        while ann.token:
            assert list(ann.addresses) == ["reference", "sample", "rival"]
            files = [client.get(address) for address in ann.addresses.values()]
            heard += [file.content for file in files]
            pages.append(re.sub(r"\d", "", ann.page.text.replace(ann.token, "")))
            assert not re.search("alpha|bravo|line0|better|orse", str([f.headers for f in files]))
            ann.rate(int(files[2].content != Path("checks/better/line0.wav").read_bytes()))
    assert (len(pages), len(set(pages))) == (2, 1)
    assert not re.search("alpha|bravo|line0|better|orse|truth", pages[0])
    assert set(heard) == {path.read_bytes() for path in Path().glob("*/*/*.wav")}


@pytest.mark.parametrize(
    ("settings", "choices"),
    [
        ({"labels": {0.5: "Alike"}}, ["1 A", "0.5 Alike", "0 B"]),
        ({"rewards": "1:4"}, ["4 A, by far", "3 A, slightly", "2 B, slightly", "1 B, by far"]),
        ({"rewards": "-1:1"}, ["1 A", "0 No difference", "-1 B"]),
    ],
)
def test_above_the_middle_favours_the_first(settings, choices):
    page_study(pairs=True, **settings)
    with served() as (_, client):
        ann = Rater(client, "ann").start()
        assert list(map(" ".join, choices_on(ann))) == choices
        assert ann.compare(0.25).page.status_code == 422


def test_no_pair_is_drawn_with_an_arm_whose_files_have_gone():
    page_study(sounds(["alpha", "bravo", "delta"], items=4), "uniform", pairs=True)
    with served(*CODES) as (_, client):
        Path("voices/bravo").rename("elsewhere")
        ann = Rater(client, "ann").start()
        while ann.token:
            assert {client.get(url).status_code for url in ann.addresses.values()} == {200}
            ann.rate(1)
        Path("voices/delta").rename("gone too")
        assert Rater(client, "bob").start().says("paused")
    assert (ann.code, len(counted())) == ("C0DE", 4)


def test_the_owner_tries_pairs():
    page_study(texts({"a": 1, "b": 2, "c": 3}, 2), pairs=True, checks=pair_checks(1))
    with served(*CODES) as (_, client):
        owner, shown = Rater(client), set()
        owner.page = client.post("/try", headers=bearer())
        while owner.token:
            shown.add(frozenset(owner.texts))
            form = {"screen": owner.token, "reward": int(owner.texts[0][-1] > owner.texts[1][-1])}
            owner.page = client.post("/try", data=form, headers=bearer())
    assert (len(shown), owner.code) == (7, "C0DE")


def test_on_prolific_a_place_is_a_set_of_pairs():
    page_study(texts({"a": 1, "b": 2, "c": 3}, 5), horizon=20, pairs=True, consent="I agree.")
    prolific, fates = Prolific(), ["RETURNED", "declines"]
    with prolific.server("--per-rater=5", *CODES) as client:
        while detc_async.status("study.db").state != "finished":
            wait_until(lambda: prolific.free)
            session, fate = f"s{len(prolific.submissions)}", fates.pop() if fates else "APPROVED"
            rater = Rater(client, PROLIFIC_PID=f"p{session}", SESSION_ID=session)
            rater.send(consent="no" if fate == "declines" else "yes").finish()
            assert rater.says("return the study" if fate == "declines" else "complete?cc=C0DE")
            prolific.submissions[session] = "RETURNED" if fate == "declines" else fate
            if len(counted()) < 20:
                prolific.is_looked_at()
    assert Counter(row["rater"] for row in counted()) == {f"ps{n}": 5 for n in range(2, 6)}
    assert "to 6 places in all" in text_of("process.log")


def test_checks_of_single_samples_are_refused():
    with pytest.raises(InputError, match="named better"):
        page_study(pairs=True, checks=text_checks())


def test_a_study_with_one_arm_left_ends_when_its_raters_do():
    page_study(texts({"a": 1, "b": 2}, 5), pairs=True)
    with served(*CODES) as (_, client):
        ann = Rater(client, "ann").start().compare()
        detc("amend", "study.db", "--retire-arm=a")
        assert Rater(client, "bob").start().says("needs nobody else")
        assert detc_async.status("study.db").state != "finished"
        assert (ann.finish().code, len(ann.seen)) == ("C0DE", 2)
        wait_until(lambda: detc_async.status("study.db").state == "finished")

"""People leave the list and join it, and the mail tools' reports come as they come."""

import asyncio
import json
from collections import Counter
from pathlib import Path

import pytest

import detc_async
from detc_async import InputError, Study
from detc_async.backends import Failure, FunctionBackend, TryLater

from support import detc, write_rows
from support.studies import clock, create, play  # noqa: F401

HOUR = 3600


def people(first, end):
    return [f"p{n}@example.org" for n in range(first, end)]


def campaign(policy="detc-auto:rounds=4,min_batch=30", size=300, **settings):
    listed = [{"Email": key, "Name": "Someone"} for key in people(0, size)]
    settings = {"recipients": listed, "key": "Email", "rewards": "binary"} | settings
    return create(policy, **settings)


def keys(pulls):
    return [pull.fields["Email"] for pull in pulls]


def clicks(pull):
    return int(pull.arm == "b")


def means(study):
    return {arm.name: (arm.answered, arm.mean) for arm in study.status().arms}


@pytest.mark.parametrize("policy", ["detc-auto:rounds=4,min_batch=30", "uniform", "base"])
def test_the_removed_are_never_listed_and_everyone_else_is_once(ledger, policy):
    with campaign(policy, name=ledger) as study:
        first = study.next(limit=10)
        study.record({pull.id: 1 for pull in first})
        leaving = [*people(0, 150), *keys(first)[:2], "stranger@example.org"]
        told = study.amend(remove_recipients=leaving)
        unsent = len(set(people(0, 150)) - set(keys(first)))
        assert told[0].startswith(f"Removed {unsent} recipients")
        before = study.export()
        assert "Removed 0" in study.amend(remove_recipients=leaving)[0]
        if policy != "base":
            assert "Added 0" in study.amend(add_recipients=leaving)[0]
            assert study.status().horizon == 300 - unsent
        assert study.export() == before
        rest = play(study, clicks)
        assert sorted(keys(rest)) == sorted(set(people(150, 300)) - set(keys(first)))
        study.amend(redo_failed=True)
        assert study.next() == []
        assert sum(arm.answered for arm in study.status().arms) == len(first + rest)


def test_someone_who_was_listed_is_not_listed_again_nor_redone():
    with campaign() as study:
        first, second, third, *_ = listed = study.next()
        study.amend(remove_recipients=keys([first]))
        assert study.next() == listed[1:]
        study.record([Failure(pull.id, "no") for pull in (first, second, third)])
        study.amend(redo_failed=True)
        study.amend(remove_recipients=keys([second]))
        assert study.next() == [third]


def test_a_call_that_waits_its_turn_is_not_made_once_its_person_is_removed():
    called, waiting = [], []

    def send(pull):
        if not waiting:
            waiting.append(pull)
            with Study.open("study.db") as other:
                other.amend(remove_recipients=sorted(set(people(0, 20)) - {pull.fields["Email"]}))
            raise TryLater(after=1)
        called.append(pull)
        return 1

    campaign("uniform", 20).close()
    asyncio.run(detc_async.resume("study.db", FunctionBackend(send, concurrency=5, rate="5/s")))
    assert called == waiting


@pytest.mark.parametrize("policy", ["detc-auto:rounds=4,min_batch=30", "best-arm", "uniform"])
@pytest.mark.parametrize("rounds", [0, 1, 99])
def test_newcomers_are_written_to_once_and_at_the_end_get_the_winner(policy, rounds):
    with campaign(policy) as study:
        pulls = play(study, clicks, rounds)
        was_over = study.finished
        for _ in range(2):
            study.amend(add_recipients=[*people(290, 400), "P5@EXAMPLE.ORG"])
            assert study.status().horizon == 400
        later = play(study, clicks)
        assert sorted(keys(pulls + later)) == sorted(people(0, 400))
        assert (study.finished, study.status().winner) == (True, "b")
        assert not was_over or {pull.arm for pull in later} == {"b"}


def test_newcomers_during_the_commit_get_the_winner_beside_the_rest():
    with campaign() as study:
        while not (pulls := study.next(limit=5)) or not study.current_round().committed:
            study.record({pull.id: clicks(pull) for pull in pulls})
        study.amend(add_recipients=people(300, 320))
        rest = play(study, clicks)
        assert set(people(300, 320)) <= set(keys(rest))
        assert {pull.arm for pull in rest} == {"b"}
        assert sorted(row["Email"] for row in study.export()) == sorted(people(0, 320))


def test_newcomers_are_spread_over_the_arms_and_the_rounds():
    with campaign("best-arm", 1500) as study:
        play(study, lambda _: 0, rounds=1)
        study.amend(add_recipients=(new := people(1500, 3000)))
        pulls, new = play(study, lambda _: 0), set(new)
    groups = Counter((pull.round, pull.arm) for pull in pulls)
    fresh = Counter((pull.round, pull.arm) for pull in pulls if pull.fields["Email"] in new)
    for group, size in groups.items():
        assert abs(fresh[group] / size - 1500 / len(pulls)) < 2 / size**0.5


def test_a_sample_of_the_list_keeps_its_size():
    with campaign(horizon=100) as study:
        study.amend(remove_recipients=people(0, 50), add_recipients=people(300, 400))
        assert study.status().horizon == len(play(study, clicks)) == 100


def test_a_run_carries_on_with_the_old_list_or_the_new():
    def run(listed):
        settings = {"arms": list("abc"), "recipients": listed, "ledger": "study.db"}
        return asyncio.run(detc_async.run("uniform", FunctionBackend(clicks), **settings))

    with create("uniform", recipients=people(0, 30)) as study:
        study.amend(remove_recipients=people(0, 5), add_recipients=people(30, 40))
    for listed in (people(0, 30), people(5, 40)):
        assert sum(run(listed).pulls.values()) == 35
    with pytest.raises(InputError, match="recipients are not the ones given"):
        run(people(10, 45))


@pytest.mark.parametrize(
    "text",
    [
        "p1@example.org\np2@example.org\n",
        "Unsubscribed address\nP1@Example.org\nTwo <p2@example.org>\n",
        "When;Who;Why\n2026-01-02;p1@example.org;spam\n\n2026-01-03;p2@example.org;\n",
        "Ann,p1@example.org\nBob,p2@example.org\n",
        'Opt-outs\n\nsender,to\nus@shop.example,p1@example.org\nus@shop.example,"p2@example.org"\n',
        '[{"address": "p1@example.org"}, {"address": "mailto:p2@example.org"}]',
    ],
)
def test_a_removal_takes_any_table_of_keys(text):
    campaign("uniform", 9).close()
    Path("gone.csv").write_text(text)
    assert detc("amend", "study.db", "--remove-recipients=gone.csv").stdout.startswith("Removed 2 ")
    with Study.open("study.db") as study:
        assert sorted(keys(study.next())) == people(0, 1) + people(3, 9)


def test_removing_everyone_is_refused():
    with campaign(size=9) as study:
        with pytest.raises(InputError, match="everyone"):
            study.amend(remove_recipients=people(0, 9))
        assert study.status().horizon == 9


def test_withdrawing_those_who_were_not_written_to_names_the_cure():
    campaign().close()
    write_rows("gone.csv", ["Email"], zip(people(0, 9)))
    assert "--remove-recipients" in detc("record", "study.db", "gone.csv", "--withdraw").stderr


@pytest.mark.parametrize("combine", ["first", "max"])
@pytest.mark.parametrize("revise", [False, True])
def test_the_withdrawn_stay_out_of_a_report_on_everyone(combine, revise):
    with campaign("uniform", 30, combine=combine) as study:
        sent = keys(study.next())
        study.record(write_rows("early.csv", ["Email"], [sent[:1]]))
        study.record(write_rows("bounces.csv", ["Email"], zip(sent[:4])), withdraw=True)
        study.record(
            write_rows("all.csv", ["Email", "reward"], [(k, 0) for k in sent]), revise=revise
        )
        assert sum(count for count, _ in means(study).values()) == 26


@pytest.mark.parametrize("moves_on", [False, True])
def test_a_later_click_replaces_a_zero_in_its_window(clock, moves_on):  # noqa: F811
    notices = []
    with campaign(deadline="1d", on_event=notices.append) as study:
        sent = keys(study.next())
        clock[0] += HOUR
        early = write_rows("hour.csv", ["Email", "reward"], [(key, 0) for key in sent])
        study.record(early)
        assert any("23 h left" in getattr(notice, "message", "") for notice in notices)
        if moves_on:
            study.next()
        clock[0] += 22 * HOUR
        rows = [(key, int(n < 5)) for n, key in enumerate(sent)]
        later = study.record(write_rows("day.csv", ["Email", "reward"], rows))
        assert (later.revised, later.conflicting, study.record(early).conflicting) == (5, 0, 0)
        study.next()
        clock[0] += 2 * HOUR
        assert study.record({sent[9]: 1}).conflicting == 1
        assert sum(row["reward"] or 0 for row in study.export()) == 5


@pytest.mark.parametrize(
    ("column", "values", "counts"),
    [
        ("event", ["clicked", "unsubscribed"], False),
        ("Type", ["click", "conversion"], False),
        ("Action", ["unsubscribed"] * 2, False),
        ("Event Type", ["click"] * 2, True),
        ("Country", ["NO", "Peru"], True),
        ("Device type", ["phone", "desktop"], True),
    ],
)
def test_a_log_of_several_kinds_of_event_needs_where(column, values, counts):
    with campaign() as study:
        log = write_rows(
            "log.csv", ["email", column], zip(keys(study.next()), values, strict=False)
        )
        if counts:
            assert study.record(log).new == 2
        else:
            with pytest.raises(InputError, match="--where"):
                study.record(log)


@pytest.mark.parametrize(
    ("where", "count"),
    [
        (["event=click"], 3),
        (["event=click", "url!~UNSUB"], 2),
        (["event=click", "url~utm=a", "url~unsub"], 2),
        (["event~lick", "seconds>3"], 2),
        (["event=click", "seconds>=0.5", "seconds<60"], 2),
    ],
)
def test_where_chooses_among_events(where, count):
    events = [
        {"event": "delivered", "response": "250 OK"},
        {"event": "click", "url": "https://shop.example/?utm=a", "seconds": 0.5},
        {"event": "click", "url": "https://shop.example/Unsubscribe", "seconds": 40},
        {"event": "click", "url": "https://shop.example/", "seconds": 1200},
    ]
    with campaign() as study:
        named = zip(events, keys(study.next()), strict=False)
        Path("log.json").write_text(json.dumps([{"email": key, **event} for event, key in named]))
        assert study.record("log.json", where=where).new == count
        for wrong, message in (("url>3", "can't compare"), ("seconds>soon", "takes a number")):
            with pytest.raises(InputError, match=message):
                study.record("log.json", where=[wrong])


def test_keys_match_exactly_first():
    listed = ["003a0000c", "003A0000c", "003B0000c", "a@example.org", "A@example.org"]
    with create("uniform", "ab", recipients=listed, rewards="binary") as study:
        assert len(study.next()) == 4
        assert (
            study.record({"003A0000c": 1, "003b0000C": 1, "Some One <a@example.org>": 1}).new == 3
        )
        with pytest.raises(InputError, match="letter case"):
            study.record({"003A0000C": 1})
        rewards = {row["recipient"]: row["reward"] for row in study.export()}
    assert rewards == dict.fromkeys(listed[1:4], 1) | {"003a0000c": None}


def test_purchases_add_up_and_a_cumulative_export_counts_each_once():
    with campaign("uniform", 6, rewards="0:50", combine="sum", deadline="1d") as study:
        ann, bob, *_ = keys(study.next())
        rows = [(ann, 40), (ann, 40), (bob, 5), (ann, 7.5)]
        for size in (1, 3, 4, 4):
            study.record(write_rows("orders.csv", ["Email", "reward"], rows[:size]))
        study.close_round()
        assert sorted(row["reward"] for row in study.export()) == [0, 0, 0, 0, 5, 87.5]
        assert sum(count * mean for count, mean in means(study).values()) == 92.5


@pytest.mark.parametrize(
    ("column", "gone", "stays"),
    [
        ("Bounced", 1, 0),
        ("Bounced", 1.0, 0.0),
        ("Event", "bounce", "delivered"),
        ("Status", "unsubscribed", "Subscribed"),
        ("Unsubscribe_Date", "2026-03-14", ""),
        ("Email Marketing Consent", "UNSUBSCRIBED", "SUBSCRIBED"),
        ("Accepts Email Marketing", "no", "yes"),
        ("Status", "inactive", "active"),
        ("State", "unsubscribed", "active"),
        ("Do not email", "TRUE", "FALSE"),
        ("Mailable", "N", "Y"),
        ("Lifecycle", "lapsed", "Active"),
    ],
)
def test_a_report_on_everyone_is_no_list_of_those_who_left(column, gone, stays):
    with campaign(deadline="1d") as study:
        sent = keys(study.next())
        rows = [[key, stays if n else gone] for n, key in enumerate(sent)]
        report = write_rows("all.csv", ["Email", column], rows)
        with pytest.raises(InputError, match=f"{column}.*--where"):
            study.record(report, withdraw=True)
        with pytest.raises(InputError, match=column):
            study.record(report, withdraw=True, where=["Email~example"])
        with pytest.raises(InputError, match=f"{column}.*--where"):
            study.amend(remove_recipients=report)
        assert study.record(report, withdraw=True, where=[f"{column}={gone}"]).withdrawn == 1
    removal = ("--remove-recipients", report, "--where", f"{column}={gone}")
    assert "\n1 of those named" in detc("amend", "study.db", *removal).stdout


def test_a_report_in_which_nobody_bounced_withdraws_nobody():
    with campaign(deadline="1d") as study:
        report = write_rows(
            "all.csv", ["Email", "Bounced"], [[k, "No"] for k in keys(study.next())]
        )
        with pytest.raises(InputError, match="'Bounced' holds 'No'"):
            study.record(report, withdraw=True)


@pytest.mark.parametrize(
    "table",
    [
        [
            ("Status", "Bounced", "Unsubscribed"),
            ("hard bounce", "yes", "no"),
            ("cleaned", "no", ""),
        ],
        [("Bounce Type", "Unsubscribed"), ("hard", "No"), ("soft", "Yes")],
        [("Bounce Type", "Status"), ("hard", "cleaned"), ("soft", "subscribed")],
        [("Unsubscribe reason", "Status"), ("too many", "5.1.1"), ("", "4.2.2")],
    ],
)
def test_a_list_of_those_who_left_may_say_why(table):
    with campaign(deadline="1d") as study:
        names = ["Email", *keys(study.next())]
        header, *rows = ([name, *row] for name, row in zip(names, table, strict=False))
        gone = write_rows("gone.csv", header, rows)
        assert study.record(gone, withdraw=True).withdrawn == 2
        assert "2 of those named" in study.amend(remove_recipients=gone)[1]


def test_where_chooses_the_newcomers_too():
    rows = [["x@example.org", "yes"], ["y@example.org", "no"]]
    with campaign() as study:
        joining = write_rows("new.csv", ["Email", "Agreed"], rows)
        assert study.amend(add_recipients=joining, where=["Agreed=yes"])[0] == "Added 1 recipient."
        with pytest.raises(InputError, match="file"):
            study.amend(add_recipients=["z@example.org"], where=["Agreed=yes"])
        with pytest.raises(InputError, match="file"):
            study.amend(horizon=400, where=["Agreed=yes"])


def test_a_second_order_of_the_same_sum_is_not_dropped_in_silence():
    with campaign(rewards="real", combine="sum") as study:
        buyer = keys(study.next())[0]
    orders = [[buyer, f"A-{day}", 20] for day in range(2)]
    for order in orders:
        day = write_rows("day.csv", ["Email", "Order ID", "reward"], [order])
        said = detc("record", "study.db", day).stderr
    assert "--source-column 'Order ID'" in said
    both = write_rows("both.csv", ["Email", "Order ID", "reward"], orders)
    detc("record", "study.db", both, "--source-column", "Order ID")
    with Study.open("study.db") as study:
        assert [row["reward"] for row in study.export() if row["Email"] == buyer] == [40]

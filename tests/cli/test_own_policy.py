"""A policy of the user's own runs a study from the command line, and no ledger imports it."""

import asyncio
import sys
from pathlib import Path

import pytest

import detc_async
from detc_async import PolicyError, Study
from detc_async.backends import FunctionBackend

from support import detc, detc_json, rows_of, write_rows
from support.serving import api, served

MINE = """
import asyncio
from pathlib import Path
from detc_async.backends import FunctionBackend

Path("imported").touch()
backend = FunctionBackend(lambda pull: float(pull.arm == "b"))

async def rule(bandit, *, each: int = 2, note="plain", bold=False, share=0.5):
    seen = await bandit.pull(dict.fromkeys(bandit.arms, each), why=f"{note} {bold} {share}")
    await bandit.commit(max(seen, key=lambda arm: seen[arm].mean))

async def other(bandit):
    await bandit.commit("a")

async def needy(bandit, *, each):
    await bandit.pull(dict.fromkeys(bandit.arms, each))

async def greedy(bandit):
    await asyncio.gather(*(bandit.pull({arm: 1}) for arm in bandit.arms))
"""


@pytest.fixture(autouse=True)
def _mine():
    Path("mine.py").write_text(MINE)


def new(policy="mine:rule:each=3,note=7,bold=true", status=0):
    return detc("new", "study.db", "--arms=a,b", "--horizon=20", "--policy", policy, status=status)


def test_by_files_it_must_be_given_for_each_decision_and_only_then():
    assert "--policy mine:rule" in new().stderr
    Path("imported").unlink()
    assert "--policy mine:rule" in detc("next", "study.db", status=2).stderr
    assert detc_json("status", "study.db")["policy"] == "mine:rule:each=3,note=7,bold=true"
    assert not Path("imported").exists()
    first = detc("next", "study.db", "--policy=mine:rule")
    assert "7 True 0.5" in first.stderr
    rows = rows_of(detc("next", "study.db").stdout)
    assert len(rows) == 6
    results = [[row["pull_id"], int(row["arm"] == "b")] for row in rows]
    said = detc("record", "study.db", write_rows("r.csv", ["pull_id", "reward"], results)).stderr
    assert "detc next study.db --policy mine:rule" in said
    rest = rows_of(detc("next", "study.db", "--policy=mine:rule:each=3").stdout)
    assert [row["arm"] for row in rest] == ["b"] * 14


@pytest.mark.parametrize(
    ("given", "complaint"),
    [("mine:other", "is run by"), ("mine:rule:each=4", "each=3"), ("uniform", "is run by")],
)
def test_another_policy_or_other_parameters_are_refused(given, complaint):
    new()
    assert complaint in detc("next", "study.db", "--policy", given, status=2).stderr
    assert detc_json("status", "study.db")["round"] == 0


def test_a_built_in_policy_is_not_replaced():
    new("uniform")
    assert "is run by" in detc("next", "study.db", "--policy=mine:rule", status=2).stderr
    assert rows_of(detc("next", "study.db", "--policy=uniform").stdout)


@pytest.mark.parametrize(
    ("policy", "complaint"),
    [
        ("mine:rule:each=many", "a whole number"),
        ("mine:rule:each=2.5", "a whole number"),
        ("mine:rule:bold=maybe", "true or false"),
        ("mine:rule:speed=1", "'each'"),
        ("mine:needy", "each="),
        ("mine:absent", "Can't load"),
    ],
)
def test_bad_parameters_make_no_study(policy, complaint):
    assert complaint in new(policy, status=2).stderr
    assert not Path("study.db").exists()


def test_run_and_serve_take_it():
    new()
    assert "--policy mine:rule" in detc("run", "study.db", "mine:backend", status=2).stderr
    assert "--policy mine:rule" in detc("serve", "study.db", "--port=0", status=2).stderr
    with served("--policy=mine:rule") as (_, client):
        pull = api(client, "take", participant="ann").json()["pull"]
        api(client, f"{pull['id']}/reward", reward=int(pull["arm"] == "b"))
    found = detc_json("run", "study.db", "mine:backend", "--policy=mine:rule")
    assert (found["winner"], found["state"]) == ("b", "finished")


def test_a_program_carries_on_with_the_plain_function(monkeypatch):
    new()
    monkeypatch.syspath_prepend(".")
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    import mine

    with Study.open("study.db", mine.rule) as study:
        assert len(study.next()) == 6
    setup = {"arms": ["a", "b"], "horizon": 20, "ledger": "study.db"}
    assert asyncio.run(detc_async.run(mine.rule, mine.backend, **setup)).pulls == {"a": 3, "b": 17}


def test_the_simulators_take_its_parameters():
    policies = ("--policy=mine:rule:each=1", "--policy=mine:needy:each=50", "--horizon=100")
    assert [one["rounds"] for one in detc_json("simulate", *policies)["results"]] == [2, 1]
    found = detc_json("compare", *policies, "--runs=120", "--processes=2")["results"]
    assert [(one["policy"], one["rounds_max"]) for one in found] == [
        ("mine:rule:each=1", 2),
        ("mine:needy:each=50", 1),
    ]


@pytest.mark.parametrize(
    "command",
    [
        ("simulate",),
        ("compare", "--processes=1"),
        ("next", "study.db"),
        ("run", "study.db", "mine:backend"),
    ],
    ids=lambda words: words[0],
)
def test_awaiting_two_pulls_at_once_gets_one_clear_message(command):
    new("mine:greedy")
    said = detc(*command, "--policy=mine:greedy", status=2).stderr
    assert "sk for one batch" in said
    assert len(said.strip().splitlines()) == 1


@pytest.mark.parametrize("ledger", [None, "study.db"])
def test_and_so_it_does_in_a_program(ledger, caplog):
    async def greedy(bandit):
        await asyncio.gather(bandit.pull({"a": 1}), bandit.pull({"b": 1}))

    running = detc_async.run(greedy, FunctionBackend(id), arms=["a", "b"], horizon=9, ledger=ledger)
    with pytest.raises(PolicyError, match="sk for one batch"):
        asyncio.run(running)
    assert not caplog.records

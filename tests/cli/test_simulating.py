"""`detc simulate`, `compare` and `policies`, as a user runs them."""

import json
import os
import pty
import re
import subprocess
from pathlib import Path

import pytest

from support import DETC, detc, detc_json, rows_of, shared, text_of


def test_the_built_in_example_is_plain_off_a_terminal():
    done = detc("simulate")
    assert all(name in done.stdout for name in ("detc-auto", "detc-unknown-batched", "ucb"))
    assert "stage II+III" in done.stdout
    both = detc("simulate", "--policy=detc-auto", "--policy=detc-unknown-batched")
    assert all(stage in both.stdout for stage in ("stage II+III", "stage III"))
    assert "\x1b" not in done.stdout + done.stderr
    assert done.stderr.count("detc-auto is made for this case") == 1


def test_hillstrom_in_eight_rounds_against_64000():
    ours, ucb = detc_json(
        *("simulate", "--data", shared("data/hillstrom.csv"), "--arm-column", "segment"),
        *(
            "--reward-column",
            "visit",
            "--horizon",
            64000,
            "--latency",
            shared("data/crowd_delays.csv"),
        ),
        *("--policy", "detc-auto", "--policy", "ucb"),
    )["results"]
    assert (ours["winner"], sum(ours["pulls"].values())) == ("Mens E-Mail", 64_000)
    assert ours["rounds"] <= 8
    assert ucb["rounds"] == 63_998
    assert ours["decided_seconds"] < ours["elapsed_seconds"] < ucb["elapsed_seconds"] / 100


def test_a_huge_horizon_leaves_ucb_out_of_the_defaults():
    done = detc("simulate", "--horizon", "1e9", "--json")
    assert [sum(row["pulls"].values()) for row in json.loads(done.stdout)["results"]] == [10**9] * 2
    assert "ucb is left out" in done.stderr


def test_a_realtime_race_draws_bars_on_a_terminal():
    screen, terminal = pty.openpty()
    command = [*DETC, "simulate", "--realtime", "--speed", "1e6", "--horizon", "150"]
    with subprocess.Popen(
        command, stdout=terminal, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(terminal)
        shown = b""
        while b"time to finish" not in shown:
            shown += os.read(screen, 65536)
        process.wait(30)
    os.close(screen)
    assert "━".encode() in shown
    assert process.returncode == 0


def test_names_cannot_steer_the_terminal():
    shown = detc("simulate", "--arms", "\x1b[2Ja,[bold]b", "--policy", "uniform").stdout
    assert "\x1b" not in shown
    assert "[bold]b" in shown


@pytest.mark.parametrize("before", [True, False])
def test_logs_are_json_lines_on_standard_error(before):
    command = ["simulate", "--policy", "detc-auto", "--json"]
    done = detc(*(["--log-json", *command] if before else [*command, "--log-json"]))
    lines = [json.loads(line) for line in done.stderr.splitlines()]
    opened = [line for line in lines if line["event"] == "round opened"]
    assert len(opened) == json.loads(done.stdout)["results"][0]["rounds"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("simulate --means 1", "at least two arms"),
        ("simulate --arms a,a", "repeated"),
        ("simulate --means 1,2,3 --horizon 2", "at least 3"),
        ("simulate --latency -1h", "negative"),
        ("simulate --policy greedy", "no policy 'greedy'"),
        ("simulate --means 1,2,3 --policy detc-known", "exactly two arms"),
        ("simulate --rates 0.5,2", "from 0 to 1"),
        ("simulate --means 1,2 --rates 0.1,0.2", "only one of"),
        ("simulate --data none.csv --arm-column a --reward-column b", "Can't read none.csv"),
        ("simulate --horizon many", "whole number"),
        ("compare --runs 0", "1 or more"),
        ("compare --plot out.gif", ".png"),
        ("compare -o nowhere/out.csv", "folder that exists"),
    ],
)
def test_bad_input_gets_one_message(arguments, message):
    done = detc(*arguments.split(), status=2)
    assert message in done.stderr
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)


@pytest.mark.parametrize(
    ("sweep", "column", "values"),
    [("--horizon=100,1e3", "horizon", ["100", "1000"]), ("--gaps=0.5,1", "gap", ["0.5", "1.0"])],
)
def test_compare_sweeps_writes_and_plots(sweep, column, values):
    detc("compare", sweep, "--policy=detc-auto", "--runs=20", "-o", "out.csv", "--plot", "out.png")
    assert [row[column] for row in rows_of(text_of("out.csv"))] == values
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_policies_lists_all_twenty():
    listed = detc_json("policies")["policies"]
    assert len(listed) == 20
    assert listed[0]["parameters"] == {"rounds": 8, "min_batch": 1, "minimize": False}
    assert "two arms, a known gap" in detc("policies").stdout


def test_compare_says_when_a_regret_is_for_part_of_the_horizon():
    options = ["--policy=uniform", "--horizon=1000", "--workers=10", "--within=5h", "--runs=5"]
    assert "of its 1,000 pulls, and its regret is for those" in detc("compare", *options).stderr


@pytest.mark.parametrize("command", ["simulate", "compare", "plan"])
def test_help_puts_the_common_options_first(command):
    options = re.findall(r"^  (?:-\w, )?(--[\w-]+)", detc(command, "--help").stdout, re.M)
    landmarks = ["--horizon", "--means", "--latency", "--data", "--encoding", "--json"]
    assert options[0] == "--horizon"
    assert [option for option in options if option in landmarks] == landmarks


@pytest.mark.parametrize(
    ("command", "first", "ungrouped"),
    [
        ("new", "--arms", "--seed"),
        ("record", "--id-column", "--json"),
        ("serve", "--port", "--policy --log-level --log-json"),
    ],
)
def test_a_long_help_groups_its_options_by_use(command, first, ungrouped):
    grouped, others = (
        re.findall(r"^  (?:-\w, )?(--[\w-]+)", part, re.M)
        for part in detc(command, "--help").stdout.split("Other options:")
    )
    assert (grouped[0], others) == (first, [*ungrouped.split(), "--help"])


def test_compare_explains_its_columns():
    _, table, key = detc("compare", "--policy=uniform", "--runs=2").stdout.split("\n\n")
    columns = set(re.split(r"  +", table.splitlines()[0]))
    plain = {"policy", "max", "decides in", "ends in"}
    assert [column for column in columns - plain if column not in key] == []

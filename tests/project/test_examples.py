"""The examples, run as a user runs them. tests/backends/queues runs plain_worker.py."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

import detc_async

from support import ROOT, answered, is_listening, running, spare_port, wait_until
from support.brokers import broker_queue
from support.rating import Rater


def example(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=170)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("latency_race.py", r"(?s)detc-auto .* [2-8] rounds.*ucb .* 999 rounds"),
        ("spreadsheet_study.py", r"Finished after 4 rounds and 600 ratings"),
        ("choose_prompt.py", r"(?s)The winner is expert-steps, after 4 rounds.*saved 4,\d{3} of"),
        ("biased_judge.py", r"(?s)step by step.* shown to be better.*first side in [67]\d%"),
        ("custom_policy.py", r"halving: regret \d+ in 4.0 rounds"),
        ("dask_sweep.py", r"gap 0.2, horizon 10,000, ucb +: regret +[56]\d\.\d in 9,999 rounds"),
    ],
)
def test_an_example_runs(name, pattern):
    assert re.search(pattern, example(name))


def test_the_sqs_backend_passes_the_contract():
    for name in ("sqs_backend.py", "sqs_contract.py"):
        shutil.copy(ROOT / "examples" / name, name)
    assert b" passed" in subprocess.check_output(
        [sys.executable, "-m", "pytest", "sqs_contract.py"]
    )


def test_queue_workers():
    with broker_queue("redis") as broker:
        assert "The winner is" in example("queue_workers.py", broker.url, broker.queue)


def test_one_coroutine_races_ucb_and_then_runs_over_redis():
    with broker_queue("redis") as broker:
        printed = example("explore_twice.py", broker.url, broker.queue)
    assert re.search(r"(?s)twice: .* in \d hours.*ucb: .* in 2,999 hours.*chose (new|old)", printed)


def test_reproduce_paper_draws_its_plots():
    assert "of Theorem 1's bound" in example("reproduce_paper.py", "plots", "5")
    drawn = {path.name for path in Path("plots").iterdir()}
    assert drawn == {path.name for path in (ROOT / "docs/img").glob("paper-*.png")}


def test_the_lease_app_counts_most_visitors_and_only_their_own_clicks():
    port, env = spare_port(), os.environ | {"LEDGER": "mine.db"}
    with (
        running(sys.executable, ROOT / "examples/lease_app.py", port, env=env),
        httpx.Client(base_url=f"http://127.0.0.1:{port}") as visitor,
    ):
        wait_until(lambda: is_listening(port))
        link = wait_until(lambda: re.search(r"href='(.*=\w.*?)'", visitor.get("/").text))[1]
        assert httpx.get(visitor.base_url.join(link)).text == "Welcome to the sale."
        assert answered(detc_async.status("mine.db")) == 0
        visitor.get(link)
        for _ in range(199):
            visitor.cookies.clear()
            visitor.get("/")
    status = detc_async.status("mine.db")
    assert (answered(status), sum(arm.handed_out for arm in status.arms) > 190) == (1, True)


def test_the_tunes_example_opens_its_page():
    port, opened = spare_port(), Path("opened.txt")
    env = os.environ | {"BROWSER": "sh -c 'echo $0 > opened.txt' %s"}
    with (
        running(sys.executable, ROOT / "examples/rate_tunes.py", port, env=env),
        httpx.Client(base_url=f"http://127.0.0.1:{port}") as client,
    ):
        wait_until(lambda: opened.exists() and opened.read_text())
        assert "How pleasant" in client.get(opened.read_text().strip()).text
        rater = Rater(client).start()
        assert client.get(rater.address).content.startswith(b"RIFF")
        assert rater.finish().code == "C0DE"
    assert answered(detc_async.status("tunes.db")) == 6

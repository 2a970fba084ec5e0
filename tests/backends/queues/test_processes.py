"""`detc run` and `detc worker` as real processes, killed and restarted."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
import redis

import detc_async

from support import (
    DETC,
    ROOT,
    answered,
    detc,
    is_listening,
    require,
    running,
    spare_port,
    text_of,
    wait_until,
)
from support.brokers import Broker, own_rabbitmq

SCORING = """
import asyncio, os, pathlib

def note(pull):
    with open("calls.txt", "a") as calls:
        print(pull.id, file=calls)

async def quick(pull):
    note(pull)
    await asyncio.sleep(0.01)
    return pull.arm == "b"

async def gated(pull):
    note(pull)
    while not pathlib.Path("open").exists():
        await asyncio.sleep(0.01)
    return 1

def deadly(pull):
    if pull.arm == "a":
        os._exit(9)
    return 1
"""


@pytest.fixture(autouse=True)
def _scoring_module():
    Path("scoring.py").write_text(SCORING)


def new(horizon, policy="uniform"):
    detc(
        "new",
        "study.db",
        "--arms=a,b",
        "--rewards=binary",
        "--horizon",
        horizon,
        "--policy",
        policy,
    )


def scheduler(broker, **options):
    return running(
        *DETC, "run", "study.db", broker.url, "--queue", broker.queue, log="run.log", **options
    )


def worker(broker, function, *flags, **options):
    command = [*DETC, "worker", broker.url, f"scoring:{function}", "--queue", broker.queue, *flags]
    return running(*command, log="worker.log", **options)


def calls():
    return text_of("calls.txt").split()


def assert_finished(process, horizon):
    assert process.wait(90) == 0, text_of("run.log")
    status = detc_async.status("study.db")
    assert (status.state, answered(status)) == ("finished", horizon)
    assert sum(arm.issued for arm in status.arms) == horizon
    assert "Traceback" not in text_of("run.log") + text_of("worker.log")


def test_the_scheduler_is_killed_in_mid_round(broker):
    new(1500, "detc-auto")
    with worker(broker, "quick"):
        with scheduler(broker):
            wait_until(lambda: len(calls()) > 200)
        with scheduler(broker) as second:
            assert_finished(second, 1500)
    assert len(calls()) == 1500


def test_a_worker_is_killed_holding_pulls(broker):
    new(30)
    with scheduler(broker) as run:
        with worker(broker, "gated"):
            held = wait_until(lambda: len(calls()) == 10 and calls())
        with worker(broker, "quick", "--lease=1s"):
            assert_finished(run, 30)
    assert sorted(calls()) == sorted([*set(calls()), *held])


def test_sigterm_finishes_the_pulls_in_hand_and_ctrl_c_says_how_to_resume(broker):
    new(30)
    with scheduler(broker) as run:
        with worker(broker, "gated") as leaving:
            wait_until(lambda: len(calls()) == 10)
            leaving.terminate()
            wait_until(lambda: "Finishing" in text_of("worker.log"))
            Path("open").touch()
            assert leaving.wait(30) == 0
        wait_until(lambda: answered(detc_async.status("study.db")) == len(calls()))
        run.send_signal(signal.SIGINT)
        assert run.wait(30) == 130
    assert len(calls()) == 10
    assert "detc run study.db" in text_of("run.log")


def test_a_pull_that_kills_its_workers_is_set_aside(broker):
    new(2)
    Path("scoring.py").write_text(
        f"{SCORING}\nimport detc_async.backends._queues.orders as w\nw.LAST_ATTEMPT = 2\n"
    )
    with scheduler(broker) as run:
        while run.poll() is None:
            with worker(broker, "deadly", "--lease=0.2s", "--concurrency=1") as doomed:
                wait_until(lambda: doomed.poll() is not None or run.poll() is not None)
    status = detc_async.status("study.db")
    assert (answered(status), status.failed) == (1, 1)
    assert "workers died holding this pull" in detc("status", "study.db").stdout


def test_the_example_worker_needs_only_the_documented_messages(broker):
    example = ROOT / "examples" / "plain_worker.py"
    assert "detc_async" not in example.read_text()
    new(200, "detc-auto")
    with scheduler(broker) as run:
        wait_until(lambda: "Round 1" in text_of("run.log"))
        with running(sys.executable, example, broker.url, broker.queue):
            assert_finished(run, 200)


@contextmanager
def own_redis(port, *options):
    require(shutil.which("redis-server"), "needs redis-server on the PATH")
    ports = () if "--tls-port" in options else ("--port", port)
    with running("redis-server", *ports, "--bind", "127.0.0.1", "--save", "", *options):
        wait_until(lambda: is_listening(port))
        yield


def test_redis_is_restarted_empty():
    broker = Broker("redis", spare_port(), "default")
    new(1000)
    with ExitStack() as stack:
        with own_redis(broker.port):
            stack.enter_context(worker(broker, "quick"))
            run = stack.enter_context(scheduler(broker))
            wait_until(lambda: len(calls()) > 100)
        wait_until(lambda: "Reconnecting" in text_of("run.log"))
        with own_redis(broker.port):
            assert_finished(run, 1000)


def test_redis_in_cluster_mode():
    ports = [spare_port() for _ in range(4)]
    nodes = [redis.Redis(port=port) for port in ports[:2]]
    with ExitStack() as stack:
        for port, bus in zip(ports, ports[2:], strict=False):
            files = ("--cluster-config-file", f"{port}.conf", "--cluster-port", bus)
            stack.enter_context(own_redis(port, "--cluster-enabled", "yes", *files))
        for node, slots in zip(nodes, ((0, 0), (1, 16383)), strict=True):
            stack.enter_context(node).execute_command("CLUSTER", "ADDSLOTSRANGE", *slots)
        nodes[0].execute_command("CLUSTER", "MEET", "127.0.0.1", ports[1], ports[3])
        wait_until(lambda: all(b":ok" in n.execute_command("CLUSTER", "INFO") for n in nodes))
        broker = Broker("redis", ports[0], "default")  # Not the node that has the keys.
        new(200)
        with worker(broker, "quick"), scheduler(broker) as run:
            assert_finished(run, 200)
    assert len(calls()) == 200


@pytest.mark.timeout(300)
def test_rabbitmq_where_quorum_queues_are_the_default_and_rights_are_few():
    with own_rabbitmq() as (port, control):
        control("add_vhost", "strict", "--default-queue-type", "quorum")
        control("set_permissions", "-p", "strict", "guest", ".*", "", ".*")
        url = f"amqp://guest:guest@127.0.0.1:{port}/strict"
        new(50)
        for command in (["run", "study.db", url], ["worker", url, "scoring:quick"]):
            assert "configure, write and read" in detc(*command, status=1).stderr
        control("set_permissions", "-p", "strict", "guest", *[r"^(detc\..*|amq\.default)$"] * 3)
        with running(*DETC, "worker", url, "scoring:quick") as working:
            assert "Lost" not in detc("run", "study.db", url).stderr
            working.terminate()
            assert working.wait(30) == 0
        left = control("list_queues", "-p", "strict", "--silent", "name")
    assert (left.split(), len(calls())) == (["detc.default.pulls"], 50)


@pytest.mark.parametrize("right", ["eval", "xadd", "xack"])
def test_a_missing_right_is_named_before_any_call(right):
    port = spare_port()
    new(10)
    with own_redis(port, "--user", "default", "on", "nopass", "~*", "+@all", f"-{right}"):
        url = f"redis://127.0.0.1:{port}"
        for command in (["run", "study.db", url], ["worker", url, "scoring:quick"]):
            assert "+@stream +@transaction +eval" in detc(*command, status=1).stderr
    assert calls() == []


def test_a_right_that_is_taken_away_ends_both_sides():
    broker = Broker("redis", spare_port(), "default")
    new(100_000)
    with own_redis(broker.port), worker(broker, "quick") as working, scheduler(broker) as run:
        wait_until(calls)
        with redis.Redis(port=broker.port) as client:
            client.execute_command("ACL", "SETUSER", "default", "-@stream")
        assert (run.wait(30), working.wait(30)) == (1, 1)
    assert "Traceback" not in text_of("run.log") + text_of("worker.log")


def test_a_second_signal_ends_a_worker_at_once(broker):
    new(30)
    with scheduler(broker), worker(broker, "gated", "--grace=1h") as leaving:
        wait_until(lambda: len(calls()) == 10)
        leaving.terminate()
        wait_until(lambda: "Finishing" in text_of("worker.log"))
        leaving.terminate()
        assert leaving.wait(30) == 130
    assert "Abandoned 10 calls" in text_of("worker.log")


def test_tls_and_a_password_work_and_the_password_shows_nowhere():
    require(shutil.which("openssl"), "needs openssl on the PATH")
    request = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=localhost"
    subprocess.run(
        ["openssl", *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"],
        check=True,
        capture_output=True,
    )
    port, password = spare_port(), "s3cr3t/p@ss"
    url = f"rediss://127.0.0.1:{port}?ssl_ca_certs=cert.pem"
    in_url = url.replace("//", "//:s3cr3t%2Fp%40ss@")
    tls = ["--port", 0, "--tls-auth-clients", "no"]
    tls += ["--tls-cert-file", "cert.pem", "--tls-key-file", "key.pem"]
    new(20)
    with (
        own_redis(port, "--tls-port", port, *tls, "--requirepass", password),
        running(*DETC, "worker", in_url, "scoring:quick", "--log-level=debug", log="worker.log"),
    ):
        wrong = detc("run", "study.db", url.replace("//", "//:s3cr3t@"), status=1)
        environment = os.environ | {"DETC_BROKER_PASSWORD": password}
        done = detc("run", "study.db", url, "--log-level=debug", env=environment)
    assert answered(detc_async.status("study.db")) == 20
    assert "s3cr3t" not in wrong.stderr + done.stdout + done.stderr + text_of("worker.log")
    assert b"s3cr3t" not in Path("study.db").read_bytes()


@pytest.mark.parametrize("scheme", ["redis", "amqp"])
def test_an_unreachable_broker_is_one_clear_error(scheme):
    new(10)
    url = f"{scheme}://me:s3cr3t@127.0.0.1:{spare_port()}"
    for command in (["run", "study.db", url], ["worker", url, "scoring:quick"]):
        (line,) = detc(*command, status=1).stderr.splitlines()
        assert f"Can't use the broker at {scheme}://127.0.0.1" in line
        assert "s3cr3t" not in line


def test_a_refused_login_is_one_clear_error(broker):
    new(10)
    url = f"{broker.scheme}://nobody:s3cr3t@127.0.0.1:{broker.port}"
    (line,) = detc("run", "study.db", url, status=1).stderr.splitlines()
    assert "password" in line
    assert "s3cr3t" not in line


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("worker redis://127.0.0.1 scoring", "module:function"),
        ("worker redis://127.0.0.1 scoring:absent", "has no attribute 'absent'"),
        ("worker redis://127.0.0.1 absent:f", "No module named 'absent'"),
        ("worker redis://127.0.0.1 scoring:quick --queue a/b", "queue's name"),
        ("worker redis://me:s3cr3t/x@127.0.0.1 scoring:quick", "percent-encoded"),
        ("run study.db ftp://me:s3cr3t@127.0.0.1", "must start with redis://"),
        ("run absent.db redis://127.0.0.1", "no ledger at absent.db"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    said = detc(*arguments.split(), status=2).stderr
    assert message in said
    assert "s3cr3t" not in said

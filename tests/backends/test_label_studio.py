"""Against a real Label Studio. `make test-label-studio` installs one and runs these."""

import json
import os
import random
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

import anyio
import pytest

import detc_async
from detc_async import Pull
from detc_async.backends import LabelStudioBackend
from detc_async.testing import BackendContract

from support import DETC, answered, detc, running, spare_port, text_of, wait_until, write_rows
from support.label_studio import label_studio, proxy_to, result_of

pytestmark = [pytest.mark.xdist_group("label-studio"), pytest.mark.timeout(480)]

TEXTS = {"secret-one": "Plain words 😀", "secret-two": '<b>Bold</b>, "quoted" words'}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with label_studio(tmp_path_factory.mktemp("label-studio")) as found:
        yield found


def new_study(horizon, policy="uniform", rewards="1:5", *more):
    write_rows("arms.csv", ["name", "text"], TEXTS.items())
    options = ["--horizon", horizon, "--rewards", rewards, "--policy", policy, "--seed", 1]
    detc("new", "study.db", "--arms-file", "arms.csv", *options, *more)


def with_token(token):
    return os.environ | {"LABEL_STUDIO_API_KEY": token}


def scheduler(url, token, *options):
    return running(*DETC, "run", "study.db", url, "--poll", "0.2s", *options, env=with_token(token))


@contextmanager
def in_thread(backend):
    stop = threading.Event()
    with ThreadPoolExecutor() as pool:
        job = pool.submit(anyio.run, lambda: detc_async.resume("study.db", backend, stop=stop))
        try:
            yield job
        finally:
            stop.set()
            job.result()


def wait_for_tasks(server, project, count):
    return wait_until(lambda: len(tasks := server.tasks(project)) >= count and tasks)


def totals():
    arms = detc_async.status("study.db").arms
    return sum(a.answered for a in arms), round(sum(a.answered * (a.mean or 0) for a in arms))


def test_a_whole_study_in_a_project_that_it_creates_with_a_restart(server):
    new_study(40, "detc-auto:rounds=4")
    token = server.create("token")["token"]  # A personal access token.
    options = (server.url, token, "--create-project", 'Is it <clear> & worth "$5"?')
    rng = random.Random(0)

    def rate(most=None):
        for task in [task for task in server.tasks(project) if not task["annotations"]][:most]:
            server.annotate(
                task, {"rating": rng.randint(1, 2) + 3 * ("😀" in task["data"]["text"])}
            )

    with scheduler(*options):
        project = wait_until(lambda: re.search(r"/projects/(\d+)", text_of("process.log")))[1]
        wait_for_tasks(server, project, 1)
        rate(2)
        wait_until(lambda: totals()[0] == 2)
    rate(1)  # While no scheduler runs.
    with scheduler(*options) as process:
        wait_until(lambda: rate() or process.poll() is not None)
    assert process.returncode == 0, text_of("process.log")

    status, tasks = detc_async.status("study.db"), server.tasks(project)
    assert (status.state, status.winner, answered(status)) == ("finished", "secret-one", 40)
    assert len(tasks) == len({task["data"]["pull_id"] for task in tasks}) == 40
    assert set(re.findall(r"/projects/(\d+)", text_of("process.log"))) == {project}
    assert "secret" not in json.dumps([tasks, server.get(f"/api/projects/{project}/").json()])
    assert token not in text_of("process.log")
    assert not any(token.encode() in path.read_bytes() for path in Path().glob("study.db*"))


def test_pairs_are_shown_side_by_side_with_no_names(server):
    new_study(12, "uniform", "0:1", "--pairs")
    one_sided = f"{server.url}/projects/{server.project()}"
    refused = detc("run", "study.db", one_sided, status=2, env=with_token(server.token))
    assert "$rival_text" in refused.stderr
    with scheduler(server.url, server.token, "--create-project", "Which is clearer?") as process:
        project = wait_until(lambda: re.search(r"/projects/(\d+)", text_of("process.log")))[1]
        for task in (tasks := wait_for_tasks(server, project, 12)):
            side = "B" if "😀" in task["data"]["rival_text"] else "A"
            server.annotate(task, {"choices": [f"{side} is better"]})
        assert process.wait(60) == 0
    interface = server.get(f"/api/projects/{project}/").json()["label_config"]
    assert interface.index('"$text"') < interface.index('"$rival_text"')
    assert "secret" not in json.dumps(tasks)
    status = detc_async.status("study.db")
    assert (status.winner, status.first_chosen) == ("secret-one", 0.5)


def test_skips_edits_doubles_and_nonsense_over_several_pages(server, monkeypatch):
    monkeypatch.setattr("detc_async.backends._label_studio.client._PAGE_SIZE", 3)
    new_study(8)
    project = server.project()
    backend = LabelStudioBackend(
        f"{server.url}/projects/{project}/data", token=server.token, poll=0.1
    )
    with in_thread(backend) as job:
        skipped, edited, doubled, wild, empty, deleted, *rest = wait_for_tasks(server, project, 8)
        server.annotate(skipped, was_cancelled=True)
        server.annotate(wild, {"rating": 99})
        server.annotate(empty)
        for stars in (2, 5):
            server.annotate(doubled, {"rating": stars})
        edit, delete = (server.annotate(task, {"rating": 1}) for task in (edited, deleted))
        wait_until(lambda: totals() == (3, 4))
        assert detc_async.status("study.db").failed == 3

        server.patch(f"/api/annotations/{edit}/", json={"result": result_of({"rating": 4})})
        wait_until(lambda: totals() == (3, 7))
        for stars, expected in ((99, (2, 3)), (4, (3, 7))):
            server.patch(f"/api/annotations/{edit}/", json={"result": result_of({"rating": stars})})
            wait_until(lambda expected=expected: totals() == expected)
        server.delete(f"/api/annotations/{delete}/")
        wait_until(lambda: totals() == (2, 6))
        server.annotate(skipped, {"rating": 3})
        for task in (deleted, *rest):
            server.annotate(task, {"rating": 5})
        job.result(60)
    assert totals() == (6, 24)
    reasons = " ".join(note["reason"] for note in detc_async.status("study.db").set_aside)
    for words in ("skipped", "99 is outside", "no answer", "a second answer, 5"):
        assert words in reasons
    assert len(server.tasks(project)) == 8


@pytest.mark.parametrize(
    ("control", "value", "options", "worth"),
    [
        ('<Number name="reward" toName="text"/>', {"number": 2.0}, [], 2),
        (
            '<Choices name="reward" toName="text"><Choice value="Dull"/><Choice value="Good"/>'
            '</Choices><Rating name="other" toName="text"/>',
            {"choices": ["Good"]},
            ["--control", "reward", "--map", "Dull=1", "--map", "good=4"],
            4,
        ),
    ],
)
def test_numbers_and_choices_become_rewards(server, control, value, options, worth):
    new_study(2)
    project = server.project(control)
    url = f"{server.url}/projects/{project}"
    for given, advice in [([], "--control"), (options[:2], "--map")] if options else []:
        refused = detc("run", "study.db", url, *given, status=2, env=with_token(server.token))
        assert advice in refused.stderr
    with scheduler(url, server.token, *options) as process:
        for task in wait_for_tasks(server, project, 2):
            server.annotate(task, value)
        assert process.wait(60) == 0
    assert totals() == (2, 2 * worth)


def test_a_round_waits_for_all_raters_and_each_counts(server):
    new_study(2, "uniform", "0:100", "--combine=mean")
    with scheduler(server.url, server.token, "--create-project=How long?", "--raters=3") as process:
        project = wait_until(lambda: re.search(r"/projects/(\d+)", text_of("process.log")))[1]
        settings = server.get(f"/api/projects/{project}/").json()
        assert (settings["maximum_annotations"], "<Number" in settings["label_config"]) == (
            3,
            False,
        )
        first, second = wait_for_tasks(server, project, 2)
        for typed in ("12.05", "12.05", "5.9"):
            server.annotate(first, {"text": [typed]})
        _, edited = (server.annotate(second, {"text": [typed]}) for typed in ("20", "90"))
        wait_until(lambda: totals() == (2, 65))
        server.patch(f"/api/annotations/{edited}/", json={"result": result_of({"text": ["40"]})})
        wait_until(lambda: totals() == (2, 40))
        assert detc_async.status("study.db").outstanding == 1
        server.annotate(second, was_cancelled=True)
        assert process.wait(60) == 0
    assert sorted(arm.mean for arm in detc_async.status("study.db").arms) == pytest.approx([10, 30])


def test_no_task_is_created_twice_whatever_becomes_of_an_import(server):
    new_study(650)
    project, imports, polls = server.project(), [], []

    def meddle(request, forward):
        if "/import" not in request.path:
            polls.append(request.path)
            return 503 if len(polls) in (3, 4) else forward()
        imports.append(request.path)
        if len(imports) <= 2:
            return (429, 502)[len(imports) - 1]  # These never arrive.
        outcome = forward()
        if len(imports) == 4:  # Between importing and noting that.
            process.kill()
        return 500 if len(imports) == 3 else outcome

    with proxy_to(server, meddle) as proxy:
        with scheduler(f"{proxy}/projects/{project}", server.token) as process:
            process.wait(90)
        assert len(server.tasks(project)) == 400
        with scheduler(f"{proxy}/projects/{project}", server.token):
            wait_for_tasks(server, project, 650)
            before = len(polls)
            wait_until(lambda: len(polls) > before + 5)
    ids = [task["data"]["pull_id"] for task in server.tasks(project)]
    assert len(ids) == len(set(ids)) == 650
    assert "Trying again, with backoff" in text_of("process.log")


def test_an_expired_access_token_is_renewed(server):
    new_study(2)
    project, renewals, expire = server.project(), [], threading.Event()
    for old in server.get("/api/token/").json():
        server.post("/api/token/blacklist/", json={"refresh": old["token"]})

    def meddle(request, forward):
        if "refresh" in request.path:
            renewals.append(expire.clear())
        return 401 if expire.is_set() else forward()

    with proxy_to(server, meddle) as proxy:
        token = server.create("token")["token"]
        with in_thread(LabelStudioBackend(f"{proxy}/projects/{project}", token=token, poll=0.1)):
            tasks = wait_for_tasks(server, project, 2)
            expire.set()
            server.annotate(tasks[0], {"rating": 3})
            wait_until(lambda: totals() == (1, 3) and len(renewals) == 2)


def test_mistakes_at_the_start_are_named(server):
    new_study(2)
    project = f"{server.url}/projects/{server.project()}"
    for url, token, status, words in [
        (project, "", 2, "LABEL_STUDIO_API_KEY"),
        (project, "not-the-token", 1, "refused the token"),
        (project, "not.the.token", 1, "refused the token"),
        (f"{server.url}/projects/9999", server.token, 2, "no such Label Studio project"),
        (server.url, server.token, 2, "--create-project"),
        (
            f"http://127.0.0.1:{spare_port()}/projects/1",
            server.token,
            1,
            "Check that it is running",
        ),
    ]:
        said = detc("run", "study.db", url, status=status, env=with_token(token)).stderr
        assert words in said
        assert not token or token not in said


class TestContract(BackendContract):
    large_batch = 30
    patience = 120

    @pytest.fixture(autouse=True)
    def _small_imports(self, server, monkeypatch):
        self.server = server
        monkeypatch.setattr("detc_async.backends._label_studio.backend._IMPORT_SIZE", 10)

    @asynccontextmanager
    async def backend(self, answer):
        server, project, seen = self.server, self.server.project(), set()

        async def annotator():
            while True:
                for task in await anyio.to_thread.run_sync(server.tasks, project):
                    if task["id"] not in seen:
                        seen.add(task["id"])
                        stars = await answer(Pull(task["data"]["pull_id"], "", 0, task["data"]))
                        await anyio.to_thread.run_sync(server.annotate, task, {"rating": stars})
                await anyio.sleep(0.1)

        async with anyio.create_task_group() as tasks:
            tasks.start_soon(annotator)
            yield LabelStudioBackend(
                f"{server.url}/projects/{project}", token=server.token, poll=0.1
            )
            tasks.cancel_scope.cancel()

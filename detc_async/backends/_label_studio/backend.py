"""Sends pulls to a Label Studio project as tasks, exactly once, and polls for annotations."""

import os
import re
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

import anyio

from ..._durations import Duration, to_seconds
from ..._errors import BackendError, InputError, counted, listed, quoted, require_count
from ..._tables.labels import Labels, UnknownLabelError, label_advice
from ..._tables.numbers import NumberReader
from ..._values import Pull, Reply
from .._address import Address
from .._backend import Answer, Backend, Context, Traits
from .annotations import Interpreter
from .client import Client, UncertainError
from .project import SIDE_CHOICES, created_project, reward_control

Task = dict[str, Any]

TOKEN_VARIABLE = "LABEL_STUDIO_API_KEY"
_IMPORT_SIZE = 200
_MOST_OPEN_TASKS = 10_000
# An import that was cut off may still be running on the server. One of our size takes far less.
SETTLE_SECONDS = 3.0
# Each poll looks this far behind the last, for annotations that were being saved during it.
_OVERLAP_SECONDS = 5.0


class LabelStudioBackend(Backend):
    """Puts each pull before annotators, as a task that holds its arm's fields but not its name.

    Args:
        url: A project's page, such as http://localhost:8080/projects/3; or with `question`, the
            server's. It needs the `label-studio` extra.
        token: A personal access token or a legacy one. By default, $LABEL_STUDIO_API_KEY.
        question: Create a simple rating project that asks this, or find the one created before.
        control: The name of the one that gives the reward, if the project has several.
        labels: Each choice's reward.
        raters: How many annotators answer each task. Above 1, `combine` must be mean or max.
        poll: How often to look for annotations.
    """

    def __init__(
        self,
        url: str,
        *,
        token: str | None = None,
        question: str | None = None,
        control: str | None = None,
        labels: Labels | None = None,
        raters: int = 1,
        poll: Duration = 2.0,
    ) -> None:
        require_count("The number of raters", raters)
        self.backend_traits = Traits(raters=raters)
        self._token = (token or os.environ.get(TOKEN_VARIABLE, "")).strip()
        if not re.fullmatch(r"[!-~]+", self._token):
            raise InputError(
                f"Label Studio needs a token. Copy one from its Account & Settings page into "
                f"the environment variable {TOKEN_VARIABLE}."
            )
        address = Address.parse(url, ("http", "https"), credentials=False)
        self._address = replace(address, secrets=(*address.secrets, self._token))
        prefix, _, rest = urlsplit(url).path.partition("/projects")
        project = re.match(r"/(\d+)", rest)
        if bool(project) == bool(question):
            raise InputError(
                "Give a project's URL, such as http://localhost:8080/projects/3; or the server's "
                "URL with --create-project 'How good is this?'."
            )
        self._base = f"{address.shown}{prefix.rstrip('/')}/"
        self._project = int(project[1]) if project else 0
        self._question, self._control = question, control
        self._read = NumberReader(labels={**SIDE_CHOICES, **(labels or {})} if question else labels)
        self._poll = to_seconds(poll, "poll interval")

    @asynccontextmanager
    async def connect(self, context: Context) -> AsyncIterator[None]:
        self._context = context
        if bare := [arm for arm, fields in context.arms.items() if not fields]:
            raise InputError(
                f"Annotators see an arm's fields, never its name, and {listed(bare, 5)} have none. "
                "Create the experiment with --arms-file, and a column such as `text`."
            )
        self._client = Client(self._address, self._base, self._token, context.notify)
        self._created: set[str] = set()
        self._open: set[str] = set()
        self._polled_at: float | None = None
        self._poll_at = 0.0
        try:
            await self._find_project(context)
            if context.resumed_at is not None:
                await anyio.sleep(SETTLE_SECONDS)
            self._client.patient = True
            yield
        finally:
            await self._client.close()

    async def _find_project(self, context: Context) -> None:
        raters = self.backend_traits.raters
        if question := self._question:
            project = await created_project(self._client, context, question, raters, SETTLE_SECONDS)
        else:
            project = await self._client.call("GET", f"api/projects/{self._project}/")
        if project is None:
            raise InputError(f"{self._base} has no such Label Studio project. Check the URL.")
        self._project = project["id"]
        if (offered := project.get("maximum_annotations", raters)) < raters:
            raise InputError(
                f"The project gives each task to {counted(offered, 'annotator')}, so a round would "
                f"wait for {raters} for ever. Raise its maximum_annotations, or lower --raters."
            )
        if context.pairs and "$rival_" not in project.get("label_config", ""):
            raise InputError(
                "This study compares pairs, and the project shows only one side. Show the rival's "
                "fields too, as in $rival_text, or use --create-project."
            )
        if self._question:
            context.notify(f"Send annotators to {self._base}projects/{self._project}")
        control = reward_control(project, self._control)
        unmapped = []
        for choice in project["parsed_label_config"][control].get("labels", ()):
            try:
                self._read(choice)
            except UnknownLabelError:
                unmapped.append(choice)
        if unmapped:
            raise InputError(
                f"The choices of {quoted(control)} need rewards. {label_advice(unmapped)}"
            )
        self._interpreter = Interpreter(control, self._read, context.rewards, raters)

    def room(self) -> int:
        return min(_IMPORT_SIZE, _MOST_OPEN_TASKS - len(self._open))

    async def send(self, pulls: Sequence[Pull]) -> None:
        # The first poll, which comes before any send, has listed every task that exists.
        while fresh := {pull.id: pull for pull in pulls if pull.id not in self._created}:
            tasks = [{"data": self._data_of(pull)} for pull in fresh.values()]
            try:
                await self._import(tasks)
                self._created.update(fresh)
                self._open.update(fresh)
            except UncertainError:  # Importing is not idempotent, so see what arrived.
                await anyio.sleep(SETTLE_SECONDS)
                async for page in self._client.tasks(self._project, self._context.experiment_id):
                    await self._note(page)

    def _data_of(self, pull: Pull) -> dict[str, Any]:
        data = {**pull.fields, "pull_id": pull.id}
        if self._context.pairs:
            del data["rival"]  # Annotators can open a task's data, and this is an arm's name.
        return data

    async def _import(self, tasks: list[dict[str, Any]]) -> None:
        path = f"api/projects/{self._project}"
        outcome = await self._client.call("POST", f"{path}/import", json=tasks, repeatable=False)
        if outcome is not None and "import" in outcome:  # Paid editions import in the background.
            job = f"{path}/imports/{outcome['import']}/"
            while outcome and outcome.get("status") not in ("completed", "failed"):
                await anyio.sleep(self._poll)
                outcome = await self._client.call("GET", job)
        if outcome is None or outcome.get("status") == "failed":
            raise BackendError(f"Label Studio could not import into project {self._project}.")

    async def receive(self, timeout: float) -> Sequence[Reply]:
        if (pause := self._poll_at - time.monotonic()) > 0:
            await anyio.sleep(min(pause, timeout))
            return []
        since = None
        if self._polled_at is not None:
            since = f"{datetime.fromtimestamp(self._polled_at - _OVERLAP_SECONDS, UTC):%FT%T.000Z}"
        began = self._client.server_time  # As of its last response: its own clock, and not later.
        replies: list[Reply] = []
        async for page in self._client.tasks(self._project, self._context.experiment_id, since):
            for task, standing in await self._note(page):
                replies += self._interpreter.replies(task, standing)
        self._polled_at, self._poll_at = began, time.monotonic() + self._poll
        return replies

    async def _note(self, tasks: list[Task]) -> list[tuple[Task, Sequence[Answer]]]:
        """Remember that these tasks exist. Returns those that are our pulls, with their answers."""
        tasks = [task for task in tasks if isinstance(task["data"].get("pull_id"), str)]
        standing = await self._context.answers(task["data"]["pull_id"] for task in tasks)
        ours = []
        for task in tasks:
            if (pull_id := task["data"]["pull_id"]) in standing:
                ours.append((task, standing[pull_id]))
                self._created.add(pull_id)
                is_done = len(task.get("annotations") or ()) >= self.backend_traits.raters
                (self._open.discard if is_done else self._open.add)(pull_id)
        return ours

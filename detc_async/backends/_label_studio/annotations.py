"""What a task's annotations mean for its pull."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from ..._errors import InputError
from ..._experiment.answers import Answer
from ..._tables.grids import cell_text
from ..._tables.label_studio import answers_of
from ..._tables.numbers import NumberReader, UnknownLabelError
from ..._values import Failure, Reply, Reward, RewardRange, Withdrawal

# Saving sets the two timestamps some microseconds apart.
_EDIT_SECONDS = 0.005


class Interpreter:
    def __init__(self, control: str, read: NumberReader, rewards: RewardRange) -> None:
        self._control, self._read, self._rewards = control, read, rewards

    def replies(self, task: Mapping[str, Any], standing: Answer | None) -> Iterator[Reply]:
        """The first valid annotation stands, and follows its edits. Others are second answers."""
        pull_id = task["data"]["pull_id"]
        counted = standing.source if standing and standing.state == "counted" else None
        rewards, fault = [], None
        for annotation in sorted(task.get("annotations") or (), key=lambda found: found["id"]):
            source = str(annotation["id"])
            try:
                revise = _revises(annotation, standing)
                rewards.append(Reward(pull_id, self._value(annotation), source, revise))
            except InputError as error:
                fault = f"task {task['id']}: {error}"
        if counted and counted.isdecimal() and all(r.source != counted for r in rewards):
            yield Withdrawal(pull_id, source=counted)  # It was deleted, or edited into nonsense.
        yield from rewards
        if fault and not rewards:
            # The task may never be shown again, so the round must not wait. A later answer counts.
            yield Failure(pull_id, fault)

    def _value(self, annotation: Mapping[str, Any]) -> float:
        if annotation.get("was_cancelled"):
            raise InputError("skipped by the annotator")
        try:
            value = self._read(cell_text(answers_of(annotation).get(self._control)))
        except UnknownLabelError as error:
            raise InputError(f"{error}; give its value with --map") from None
        if value is None:
            raise InputError("the annotation has no answer")
        if fault := self._rewards.fault(value):
            raise InputError(fault)
        return value


def _revises(annotation: Mapping[str, Any], standing: Answer | None) -> bool:
    """Whether this is the standing answer's own annotation, edited."""
    if standing is None or standing.source != str(annotation["id"]):
        return False
    created, updated = (
        datetime.fromisoformat(annotation[f"{at}_at"]).timestamp() for at in ("created", "updated")
    )
    # A withdrawn one comes back only by an edit that is newer than its withdrawal.
    return updated > (created + _EDIT_SECONDS if standing.state == "counted" else standing.at)

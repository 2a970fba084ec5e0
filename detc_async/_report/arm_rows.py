"""The arms as the page lists them: by estimate, each with its place along one axis."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from .._experiment.plan import Spec
from .._statistics.lead import Lead, is_shown
from . import wording
from .figures import Scale
from .records import ArmStatus, Findings

_UNFOLDED = 8
_MOST_FIELDS = 4
_ROOM_FOR_AN_ARROW = 0.04
_ADDRESS = re.compile(r"https?://[^\s]{1,2000}", re.IGNORECASE)


class Field(NamedTuple):
    name: str
    text: str
    is_link: bool


class Bar(NamedTuple):
    """Places along the axis, in percent."""

    mean: float
    low: float | None
    high: float | None
    is_cut_below: bool
    is_cut_above: bool


class ArmRow(NamedTuple):
    arm: ArmStatus
    figure: str
    interval: str
    chance: str
    why_out: str | None
    lead: str
    """Over the control."""
    fields: list[Field]
    bar: Bar | None


class ArmList(NamedTuple):
    unfolded: list[ArmRow]
    folded: list[ArmRow]
    axis: tuple[str, str] | None
    """The figures at its two ends."""


def by_estimate(status: Findings, most: int | None = None) -> list[ArmStatus]:
    """The best mean first, and arms with none last. Of the `most`, one is always the leader."""
    sign, leader = 1 if status.minimize else -1, status.lead and status.lead.arm
    arms = sorted(
        status.arms, key=lambda arm: (arm.mean is None, sign * (arm.mean or 0), arm.name != leader)
    )
    if most is None:
        return arms
    late = [arm for arm in arms[most:] if arm.name == leader]
    return arms[: most - len(late)] + late


def ranks_agree(status: Findings) -> bool:
    """Ranks make more claims than differences do, so an arm may be beaten and yet be first."""
    first = {arm.name for arm in status.arms if arm.rank == 1}
    beaten = {one.over for one in status.differences if is_shown(one)}
    beaten |= {one.arm for one in status.differences if one.high is not None and one.high < 0}
    return not first & beaten


def arm_list(status: Findings, spec: Spec, most: int) -> ArmList:
    arms, leader = by_estimate(status, most), status.lead and status.lead.arm
    # A lucky arm with few answers may have a better mean than the leader, which must be in view.
    unfolded = max([_UNFOLDED, *(n for n, arm in enumerate(arms, 1) if arm.name == leader)])
    axis = _Axis(arms)
    scale, chances = wording.scale_of(status), wording.chance_cells(status)
    leads = {lead.arm: lead for lead in status.differences}
    out = wording.out_of_play(status)
    rows = [
        ArmRow(
            arm=arm,
            figure=scale.mean(arm.mean),
            interval=scale.interval(arm.low, arm.high),
            chance=chances[arm.name],
            why_out=out.get(arm.name),
            lead=_lead_phrase(leads.get(arm.name), scale),
            fields=fields_of(spec.arms[arm.name]),
            bar=axis.bar(arm),
        )
        for arm in arms
    ]
    labels = (scale.mean(axis.left), scale.mean(axis.right)) if axis.left < axis.right else None
    return ArmList(rows[:unfolded], rows[unfolded:], labels)


def _lead_phrase(lead: Lead | None, scale: Scale) -> str:
    if lead is None or lead.estimate is None:
        return ""
    told = scale.signed(lead.estimate) + (" points" if scale.rates else "")
    if lead.low is None or lead.high is None:
        return told
    return f"{told} ({scale.signed(lead.low)} to {scale.signed(lead.high)})"


class _Axis:
    """It holds the first arms' ranges, and every mean. A wide range further down is cut."""

    def __init__(self, arms: Sequence[ArmStatus]) -> None:
        means = [arm.mean for arm in arms if arm.mean is not None]
        left, right = _extent([*means, *_ends(arms[:_UNFOLDED])])
        least, most = _extent([*means, *_ends(arms)])
        room = _ROOM_FOR_AN_ARROW * (right - left)
        self.left = min([left, *(max(least, mean - room) for mean in means)])
        self.right = max([right, *(min(most, mean + room) for mean in means)])

    def bar(self, arm: ArmStatus) -> Bar | None:
        if arm.mean is None:
            return None
        if arm.low is None or arm.high is None:
            return Bar(self._place(arm.mean), None, None, is_cut_below=False, is_cut_above=False)
        return Bar(
            mean=self._place(arm.mean),
            low=self._place(arm.low),
            high=self._place(arm.high),
            is_cut_below=arm.low < self.left,
            is_cut_above=arm.high > self.right,
        )

    def _place(self, mark: float) -> float:
        width = self.right - self.left
        return round(min(100, max(0, 100 * (mark - self.left) / width)) if width else 50, 1)


def _ends(arms: Sequence[ArmStatus]) -> list[float]:
    return [end for arm in arms for end in (arm.low, arm.high) if end is not None]


def _extent(marks: Sequence[float]) -> tuple[float, float]:
    return min(marks, default=0.0), max(marks, default=0.0)


def fields_of(fields: Mapping[str, Any]) -> list[Field]:
    def filled() -> Iterator[Field]:
        for name, value in fields.items():
            if text := value if isinstance(value, str) else json.dumps(value, ensure_ascii=False):
                yield Field(name, text, bool(_ADDRESS.fullmatch(text)))

    return list(islice(filled(), _MOST_FIELDS))

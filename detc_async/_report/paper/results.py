"""The table of results, before it is given a format."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..._errors import plural
from ..._statistics.lead import Lead
from .. import wording
from ..arm_rows import by_estimate, ranks_agree
from ..figures import Scale, named
from ..question import measure_of
from ..records import ArmStatus, Findings
from ..snapshot import Snapshot

_COLUMNS = ("arm", "rank", "count", "mean", "low", "high")
_LEAD_COLUMNS = ("lead", "lead_low", "lead_high")

Value = str | float | None


class Row(NamedTuple):
    arm: ArmStatus
    lead: Lead | None
    """Over the control."""
    note: str

    @property
    def rank(self) -> int | None:
        """Nothing can be shown to beat an arm with no rewards, and yet it is not first."""
        return None if self.arm.mean is None else self.arm.rank


class Results(NamedTuple):
    rows: list[Row]
    scale: Scale
    control: str | None
    measure: str
    """What a mean is of, as in "mean rating"."""
    direction: str
    is_interim: bool
    all_arms: list[str]
    """Those that have no row too."""
    legend: str
    """The sentences that explain the means, their intervals and the ranks."""

    @property
    def header(self) -> tuple[str, ...]:
        notes = ("note",) if self._has_notes else ()
        return (*_COLUMNS, *(_LEAD_COLUMNS if self.control else ()), *notes)

    @property
    def caption(self) -> str:
        if self.control is None:
            return self.legend
        unit = ", in percentage points" if self.scale.rates else ""
        return (
            f"{self.legend} The lead is how far an arm is ahead of the control, "
            f"{named(self.control, self.all_arms)}{unit}, so above zero is better. It compares "
            "like with like, and may differ from the gap between the means. Its 95% intervals "
            "hold together."
        )

    @property
    def _has_notes(self) -> bool:
        return any(row.note for row in self.rows)

    def values(self) -> Iterator[list[Value]]:
        """With every digit."""
        has_notes = self._has_notes
        for row in self.rows:
            arm = row.arm
            cells: list[Value] = [arm.name, row.rank, arm.answered, arm.mean, arm.low, arm.high]
            yield [*cells, *self._leads(row), *[row.note] * has_notes]

    def texts(self) -> Iterator[list[str]]:
        """With the digits that mean something."""
        has_notes = self._has_notes
        for row in self.rows:
            arm = row.arm
            counts = [f"{row.rank:,}" if row.rank else "–", f"{arm.answered:,}"]
            means = map(self.scale.mean, (arm.mean, arm.low, arm.high))
            leads = map(self.scale.signed, self._leads(row))
            yield [arm.name, *counts, *means, *leads, *[row.note] * has_notes]

    def _leads(self, row: Row) -> Iterable[float | None]:
        if self.control is None:
            return ()
        return (row.lead.estimate, row.lead.low, row.lead.high) if row.lead else [None] * 3


def results_of(snapshot: Snapshot, status: Findings, most: int | None = None) -> Results:
    spec, leads = snapshot.spec, {lead.arm: lead for lead in status.differences}
    suspects = spec.suspects

    def note(arm: ArmStatus) -> str:
        notes = {
            "control": arm.name == spec.control,
            "retired": arm.retired,
            "over a guard’s limit": arm.name in suspects,
        }
        return ", ".join(text for text, holds in notes.items() if holds)

    rows = [Row(arm, leads.get(arm.name), note(arm)) for arm in by_estimate(status, most)]
    scale = wording.scale_of(status)
    # Two digits of an interval's half, as papers have it.
    scale = scale._replace(precision=scale.precision and scale.precision / 2)
    measure = measure_of(spec, status.unit)
    direction = f"{'lower' if spec.minimize else 'higher'} is better"
    legend = (
        f"Each arm’s {measure}{' against all the others' if spec.pairs else ''} ({direction}), "
        f"with its 95% interval and its count of {plural(status.unit)}. An arm’s rank is one more "
        "than the number of arms that are shown to be better."
    )
    if len(rows) < len(status.arms):
        legend += f" Only {len(rows):,} of the {len(status.arms):,} arms are shown, from the top."
    if not ranks_agree(status):
        legend += " Ranks allow for every pair of arms, so they need more evidence than a lead."
    if snapshot.standing.drift:
        legend += " The means are adjusted for drift between rounds."
    if snapshot.data.loss:
        legend += " The arms lack answers unevenly, which may bias the means."
    if not snapshot.finished:
        legend += " These are interim results, as the study has not ended."
    return Results(
        rows=rows,
        scale=scale,
        control=spec.control,
        measure=measure,
        direction=direction,
        is_interim=not snapshot.finished,
        all_arms=list(spec.arms),
        legend=legend,
    )

"""The HTML report. The live page is the same template, refreshed."""

import functools
import time
from datetime import UTC, datetime
from typing import Any

from .._durations import spoken
from .._errors import counted, needs_extra
from . import wording
from .snapshot import Snapshot
from .status import ArmStatus, ranked, status_of
from .timeline import Timeline

with needs_extra("report"):
    import jinja2

_MOST_ARMS = 40
_MOST_SPANS = 24
# Okabe and Ito's palette, which colour-blind readers can tell apart. Further arms are grey.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#c9bd1c")
_GREY = "#9aa0a6"


@functools.cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(spoken=spoken, thousands="{:,}".format, counted=counted)
    return environment.get_template(name)


def render_report(snapshot: Snapshot, script_nonce: str | None = None) -> str:
    """With a nonce, the page keeps itself up to date."""
    status, rounds = status_of(snapshot), snapshot.rounds
    now = time.time()
    timeline = Timeline(_MOST_SPANS)
    for round_ in rounds:
        timeline.opened(round_.opened_at, round_.batch, round_.stage, round_.why, round_.committed)
        # A simulated experiment's clock starts at zero, not at today's date.
        still_open = now if round_.opened_at > now / 2 else round_.opened_at
        timeline.closed(still_open if round_.closed_at is None else round_.closed_at)
    spans = timeline.spans

    arms = ranked(status.arms, status.lead.arm if status.lead else None)[:_MOST_ARMS]
    in_order = status.arms if len(status.arms) <= len(_COLOURS) else arms
    rows, axis = _interval_rows(arms)
    answered = sum(arm.answered for arm in status.arms)
    return template("report.html").render(
        name=snapshot.name,
        status=status,
        state=wording.state_sentence(status),
        lead=wording.lead_sentence(status),
        rows=rows,
        axis=axis,
        colours={arm.name: colour for arm, colour in zip(in_order, _COLOURS, strict=False)},
        grey=_GREY,
        spans=spans,
        began=spans[0].start if spans else 0.0,
        elapsed=spans[-1].end - spans[0].start if spans else 0.0,
        answered=answered,
        gain=status.gain is not None and wording.number(status.gain, sign="+"),
        gain_each=status.gain is not None and wording.number(status.gain / answered, sign="+"),
        failures=wording.failures_sentence(status.failed, status.failures),
        rewards=snapshot.spec.rewards,
        written=f"{datetime.fromtimestamp(now, UTC):%Y-%m-%d %H:%M:%S} UTC",
        nonce=script_nonce,
    )


def _interval_rows(arms: list[ArmStatus]) -> tuple[list[dict[str, Any]], tuple[str, str] | None]:
    """Each arm's figures, with their places in percent along one shared axis."""
    marks = [mark for arm in arms for mark in (arm.low, arm.mean, arm.high) if mark is not None]
    left, width = min(marks, default=0.0), max(marks, default=0.0) - min(marks, default=0.0)

    def place(mark: float | None) -> float | None:
        return None if mark is None else round(100 * (mark - left) / width if width else 50, 2)

    rows = [
        {
            "arm": arm,
            "text": wording.mean_and_interval(arm.mean, arm.low, arm.high),
            "low": place(arm.low),
            "mean": place(arm.mean),
            "high": place(arm.high),
        }
        for arm in arms
    ]
    ends = wording.number(left, width), wording.number(left + width, width)
    return rows, ends if width else None

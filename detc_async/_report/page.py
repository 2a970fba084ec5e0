"""The HTML report. The live page is the same template, refreshed."""

import functools
import json
import re
import shlex
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from .._durations import spoken
from .._errors import counted, needs_extra, printable
from .._experiment.plan import Spec
from .._sets.status import sets_sentence
from . import wording
from .figures import Scale, moment, number
from .guards import guard_cells
from .names import short_names
from .raters import rater_rows
from .records import ArmStatus, ranked
from .snapshot import Snapshot
from .status import status_of
from .timeline import Timeline

with needs_extra("report"):
    import jinja2

_MOST_ARMS = 150
_ARMS_UNFOLDED = 8
_WIDEST_NAME = 40
_MOST_FIELDS = 4
_MOST_RATERS = 200
_ADDRESS = re.compile(r"https?://[^\s]{1,2000}", re.IGNORECASE)
_MOST_SPANS = 24
# HTML allows none of these, and a page may be printed to a terminal, which they would steer.
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")
# Okabe and Ito's palette, which colour-blind readers can tell apart. Further arms are grey.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#c9bd1c")
_GREY = "#9aa0a6"


@functools.cache
def template(name: str, package: str = __package__) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        spoken=spoken, thousands="{:,}".format, counted=counted, number=number
    )
    return environment.get_template(name)


def render_report(snapshot: Snapshot, script_nonce: str | None = None) -> str:
    """With a nonce, the page keeps itself up to date."""
    status, rounds = status_of(snapshot), snapshot.rounds
    now, ratings = time.time(), snapshot.data.ratings
    timeline = Timeline(_MOST_SPANS)
    for round_ in rounds:
        timeline.opened(
            round_.opened_at, +Counter(round_.spent), round_.stage, round_.why, round_.committed
        )
        # A simulated experiment's clock starts at zero, not at today's date.
        still_open = now if round_.opened_at > now / 2 else round_.opened_at
        timeline.closed(still_open if round_.closed_at is None else round_.closed_at)
    spans = timeline.spans

    arms = ranked(status.arms, status.lead.arm if status.lead else None)[:_MOST_ARMS]
    in_order = status.arms if len(status.arms) <= len(_COLOURS) else arms
    rows, axis = _rows(arms, snapshot.spec, wording.scale_of(status), wording.chance_cells(status))
    amend = ["detc", "amend", snapshot.name, "--horizon", str(status.suggested_horizon)]
    page = template("report.html").render(
        name=snapshot.name,
        status=status,
        state=wording.state_sentence(status),
        when=wording.time_sentence(status, now),
        sureness=wording.sureness_sentence(status),
        lead=wording.lead_sentence(status),
        gain=wording.gain_sentence(status),
        calls=wording.calls_sentence(status),
        amend=status.suggested_horizon and shlex.join(amend),
        rows=rows,
        short=short_names(snapshot.spec.arms, _WIDEST_NAME),
        guards=list(map(guard_cells, status.guards[:_MOST_ARMS])),
        raters=rater_rows(ratings, _MOST_RATERS) if ratings and status.raters > 1 else [],
        precision=wording.scale_of(status).precision,
        sets=status.sets and sets_sentence(status.sets),
        unfolded=_ARMS_UNFOLDED,
        axis=axis,
        colours={arm.name: colour for arm, colour in zip(in_order, _COLOURS, strict=False)},
        grey=_GREY,
        spans=spans,
        began=spans[0].start if spans else 0.0,
        elapsed=max(span.end for span in spans) - spans[0].start if spans else 0.0,
        failures=wording.failures_sentence(status.failed, status.failures),
        written=moment(now),
        nonce=script_nonce,
    )
    return _CONTROLS.sub(lambda match: printable(match[0]), page)


def _rows(
    arms: list[ArmStatus], spec: Spec, scale: Scale, chances: Mapping[str, str]
) -> tuple[list[dict[str, Any]], tuple[str, str] | None]:
    """Each arm's figures, with their places in percent along an axis that suits the leaders."""
    marks = [
        mark for arm in arms[:_ARMS_UNFOLDED] for mark in (arm.low, arm.high) if mark is not None
    ]
    marks += [arm.mean for arm in arms if arm.mean is not None]
    left, width = min(marks, default=0.0), max(marks, default=0.0) - min(marks, default=0.0)

    def place(mark: float | None) -> float | None:
        if mark is None:
            return None
        return round(min(100, max(0, 100 * (mark - left) / width)) if width else 50, 1)

    rows = [
        {
            "arm": arm,
            "figure": scale.mean(arm.mean),
            "interval": scale.interval(arm.low, arm.high),
            "chance": chances[arm.name],
            "fields": list(islice(_fields(spec.arms[arm.name]), _MOST_FIELDS)),
            "low": place(arm.low),
            "mean": place(arm.mean),
            "high": place(arm.high),
        }
        for arm in arms
    ]
    return rows, (scale.mean(left), scale.mean(left + width)) if width else None


def _fields(fields: Mapping[str, Any]) -> Iterator[tuple[str, str, bool]]:
    """Each one's name and text, and whether that is a web address."""
    for name, value in fields.items():
        if text := value if isinstance(value, str) else json.dumps(value, ensure_ascii=False):
            yield name, text, bool(_ADDRESS.fullmatch(text))

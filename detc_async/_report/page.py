"""The HTML report. The live page is the same template, refreshed."""

import functools
import re
import shlex
import time
from typing import Literal, NamedTuple

from .._durations import spoken
from .._errors import counted, needs_extra, printable
from .._sets.status import sets_sentence
from . import wording
from .arm_rows import arm_list, by_estimate, fields_of, ranks_agree
from .background import Background
from .figures import moment, number
from .guards import guard_cells
from .head_to_head import first_side_sentence, head_to_head
from .names import short_names
from .paper.methods import has_final_ranges, methods_of
from .question import measure_of, scale_phrase
from .raters import how_to_withdraw, rater_rows
from .snapshot import Snapshot
from .status import status_of
from .timeline import Timeline

with needs_extra("report"):
    import jinja2

_MOST_ARMS = 150
_WIDEST_NAME = 40
_MOST_SPANS = 24
# HTML allows none of these, and a page may be printed to a terminal, which they would steer.
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")
# Okabe and Ito's palette, which colour-blind readers can tell apart. Further arms are grey.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#c9bd1c")
_GREY = "#9aa0a6"

WayIn = Literal["rate", "go", "api"]
"""How people take part: on the rating page, by the study link, or through an app."""


class Owner(NamedTuple):
    """What only the owner's live page knows."""

    ledger: str
    address: str
    """The server's, ending in a slash."""
    way_in: WayIn

    def command(self, name: str, *options: str) -> str:
        return shlex.join(["detc", name, self.ledger, *options])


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


def render_report(
    snapshot: Snapshot,
    background: Background,
    *,
    nonce: str | None = None,
    owner: Owner | None = None,
) -> str:
    """With a script's nonce, the page keeps itself up to date. Only its owner sees raters' ids."""
    spec, duels = snapshot.spec, snapshot.data.compared.duels
    status, rounds, now = wording.as_shown(status_of(snapshot)), snapshot.rounds, time.time()
    timeline = Timeline(_MOST_SPANS)
    for round_ in rounds:
        pulls = +spec.by_arm(round_.spent)
        timeline.opened(round_.opened_at, pulls, round_.stage, round_.why, round_.committed)
        # A simulated experiment's clock starts at zero, not at today's date.
        still_open = now if round_.opened_at > now / 2 else round_.opened_at
        timeline.closed(still_open if round_.closed_at is None else round_.closed_at)
    spans = timeline.spans

    in_order = status.arms
    if len(in_order) > len(_COLOURS):
        in_order = by_estimate(status, len(_COLOURS))
    ledger, asked = owner.ledger if owner else snapshot.name, background.page
    amend = ["detc", "amend", ledger, "--horizon", str(status.suggested_horizon)]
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
        arms=arm_list(status, spec, _MOST_ARMS),
        leader_fields=fields_of(spec.arms[status.lead.arm]) if status.lead else [],
        short=short_names(spec.arms, _WIDEST_NAME),
        guards=list(map(guard_cells, status.guards[:_MOST_ARMS])),
        question=asked and asked.question,
        scale=asked and scale_phrase(asked, spec),
        raters=rater_rows(snapshot, background),
        withdrawing=how_to_withdraw(ledger, has_sets=asked is not None),
        precision=wording.scale_of(status).precision,
        sets=status.sets and sets_sentence(status.sets),
        colours={arm.name: colour for arm, colour in zip(in_order, _COLOURS, strict=False)},
        grey=_GREY,
        spans=spans,
        began=spans[0].start if spans else 0.0,
        elapsed=max(span.end for span in spans) - spans[0].start if spans else 0.0,
        failures=wording.failures_sentence(status.failed, status.failures),
        methods=methods_of(snapshot, background, status),
        has_a_plan=snapshot.standing.progress is not None,
        has_final_ranges=has_final_ranges(snapshot),
        pairs=spec.pairs,
        measure=measure_of(spec, status.unit),
        duels=head_to_head(duels, spec, status),
        first_side=first_side_sentence(duels, spec),
        has_ranks=ranks_agree(status),
        control=spec.control,
        written=moment(now),
        nonce=nonce,
        owner=owner,
        stopped=spec.reason_to_stop,
        is_finishing=snapshot.is_finishing,
    )
    return _CONTROLS.sub(lambda match: printable(match[0]), page)

"""Where an experiment stands."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice

from .._errors import InputError, listed, quoted
from .._experiment.plan import Spec, unit_of
from .._experiment.pulls import SENT
from .._experiment.rounds import Round, Rules, outstanding
from .._statistics.winner import tied_with
from .advice import advice_of
from .caveats import warnings_of
from .guards import guard_statuses
from .notebook import as_html
from .records import ArmStatus, Findings, RoundStatus
from .snapshot import Snapshot
from .verdict import about_items, verdict_of
from .wording import scale_for

_MOST_REASONS = 20


def round_status(round_: Round, spec: Spec, rules: Rules, leased: bool = False) -> RoundStatus:
    return RoundStatus(
        number=round_.number,
        size=max(round_.size, round_.asked_size),
        answered=round_.answered,
        zeroed=round_.tally.count(("zeroed",)),
        outstanding=outstanding(round_, rules, spec.barred),
        closed=round_.closed_at is not None,
        deadline_at=round_.deadline_at,
        why=round_.why,
        committed=round_.committed,
        ends_at=_end_of(round_, rules, leased),
        unit=unit_of(spec, rules, leased),
        stopped=spec.reason_to_stop is not None,
    )


@dataclass(frozen=True, slots=True)
class Status(Findings):
    """Where an experiment stands. Its claims allow for however often you look."""

    def _repr_html_(self) -> str:
        return as_html(self)


def status_of(snapshot: Snapshot, against: str | None = None) -> Status:
    spec, rounds = snapshot.spec, snapshot.rounds
    standing, ratings = snapshot.standing, snapshot.data.ratings
    winner, shown, lead, arms = standing.winner, standing.is_shown, standing.lead, _arms(snapshot)
    odds = None if standing.counts_only_answerers else standing.evidence.odds
    against = spec.control if against is None else known_arm(spec, against)
    differences = [] if against is None else standing.differences(against)
    if not standing.may_claim:  # A range that leaves out zero is a claim too.
        lead = lead and replace(lead, low=None, high=None)
        differences = [replace(one, low=None, high=None) for one in differences]
    active = {arm: standing.totals[arm] for arm in spec.eligible}
    is_close = lead is not None and lead.arm in active and not (shown or standing.drift)
    tied = tied_with(lead.arm, active) if lead and is_close else []
    unspent = spec.horizon - sum(sum(r.spent.values()) for r in rounds) if spec.horizon else 0
    advice, gain = advice_of(snapshot, unspent), odds and odds.gain
    committed = snapshot.chosen is not None and rounds[-1].committed is not None
    ends = [_end_of(r, snapshot.rules, snapshot.leased) for r in rounds if r.closed_at is None]
    return Status(
        state="finished" if snapshot.finished else "committed" if committed else "waiting",
        round=len(rounds),
        outstanding=sum(outstanding(round_, snapshot.rules, spec.barred) for round_ in rounds),
        winner=winner,
        arms=arms,
        lead=lead,
        shown_better=shown,
        verdict=verdict_of(snapshot, tied, scale_for(arms, str(spec.rewards))),
        gain=gain.estimate if gain and not gain.low <= 0 <= gain.high else None,
        why=rounds[-1].why if rounds else "",
        policy=repr(snapshot.policy),
        horizon=spec.horizon,
        failed=sum(round_.failed for round_ in rounds),
        set_aside=[{"pull_id": pull_id, "reason": reason} for pull_id, reason in snapshot.notes],
        minimize=spec.minimize,
        tied=tied,
        failures=dict(islice(snapshot.failures.items(), _MOST_REASONS)),
        warnings=list(warnings_of(snapshot)),
        shortfall=odds.shortfall if odds else None,
        pulls_to_settle=advice.pulls_to_settle,
        gain_low=gain.low if gain else None,
        gain_high=gain.high if gain else None,
        advice=advice.text,
        suggested_horizon=advice.horizon,
        unspent=max(0, unspent),
        come_back_at=min(filter(None, ends), default=None),
        decide_by=snapshot.decide_by,
        changes=[f"{_when(change.after_round)}: {change}" for change in snapshot.changes],
        rewards=str(spec.rewards),
        about=about_items(snapshot),
        sets=snapshot.sets,
        guards=list(guard_statuses(spec)),
        calls=snapshot.calls,
        unit=snapshot.unit,
        raters=ratings.raters if ratings else 0,
        first_chosen=duels.first_chosen if (duels := snapshot.data.compared.duels) else None,
        differences=differences,
    )


def known_arm(spec: Spec, arm: str) -> str:
    if not isinstance(arm, str) or arm not in spec.arms:
        raise InputError(f"There is no arm {quoted(arm)}. The arms are {listed(spec.arms)}.")
    return arm


def _arms(snapshot: Snapshot) -> list[ArmStatus]:
    standing = snapshot.standing
    issued: Counter[str] = Counter()
    handed: Counter[str] = Counter()
    for round_ in snapshot.rounds:
        issued.update(snapshot.spec.by_arm(round_.spent))
        handed.update(snapshot.spec.by_arm(round_.tally.by_arm(SENT)))
    handed.subtract(snapshot.zeros_never_shown)
    odds = None if standing.counts_only_answerers else standing.evidence.odds
    chances = odds.chance_best if odds else {}
    return [
        ArmStatus(
            name=arm,
            issued=issued[arm],
            answered=seen.count,
            mean=standing.means[arm].value,
            low=standing.means[arm].low,
            high=standing.means[arm].high,
            handed_out=handed[arm],
            chance_best=chances.get(arm),
            retired=arm in snapshot.spec.retired,
            rank=standing.ranks[arm],
        )
        for arm, seen in standing.totals.items()
    ]


def _end_of(round_: Round, rules: Rules, leased: bool) -> float | None:
    # Under `zero`, the deadline is only the next window's end, unless all went out together.
    is_staggered = rules.on_timeout == "zero" and (leased or "issued" in round_.tally)
    deadline = None if rules.on_timeout == "reissue" or is_staggered else round_.deadline_at
    end = min(round_.ends_at, deadline or math.inf)
    return end if round_.closed_at is None and end < math.inf else None


def _when(after_round: int) -> str:
    return f"In or after round {after_round:,}" if after_round else "Before the first round"

"""Where an experiment stands."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from .._errors import InputError, listed, quoted
from .._experiment import Standing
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
        unit=unit_of(spec, rules),
        stopped=spec.reason_to_stop is not None,
    )


@dataclass(frozen=True, slots=True)
class Status(Findings):
    """Where an experiment stands. Its intervals stay valid however often you look."""

    def _repr_html_(self) -> str:
        return as_html(self)


def status_of(snapshot: Snapshot, against: str | None = None) -> Status:
    spec, rounds = snapshot.spec, snapshot.rounds
    standing, ratings = snapshot.standing, snapshot.data.ratings
    winner, shown = standing.winner, standing.is_shown
    lead, odds = standing.lead, standing.evidence.odds
    arms = _arms(snapshot, standing)
    active = {arm: standing.totals[arm] for arm in spec.eligible}
    tied = tied_with(lead.arm, active) if lead and not shown and lead.arm in active else []
    unspent = spec.horizon - sum(sum(r.spent.values()) for r in rounds) if spec.horizon else 0
    advice, gain = advice_of(snapshot, standing, shown, unspent), odds and odds.gain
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
        verdict=verdict_of(snapshot, standing, winner, tied, shown),
        gain=gain.estimate if gain and not gain.low <= 0 <= gain.high else None,
        why=rounds[-1].why if rounds else "",
        policy=repr(snapshot.policy),
        horizon=spec.horizon,
        failed=sum(round_.failed for round_ in rounds),
        set_aside=[{"pull_id": pull_id, "reason": reason} for pull_id, reason in snapshot.notes],
        minimize=spec.minimize,
        tied=tied,
        failures=dict(islice(snapshot.failures.items(), _MOST_REASONS)),
        warnings=list(warnings_of(snapshot, standing)),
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
        differences=[] if against is None else standing.differences(known_arm(spec, against)),
    )


def known_arm(spec: Spec, arm: str) -> str:
    if not isinstance(arm, str) or arm not in spec.arms:
        raise InputError(f"There is no arm {quoted(arm)}. The arms are {listed(spec.arms)}.")
    return arm


def _arms(snapshot: Snapshot, standing: Standing) -> list[ArmStatus]:
    issued: Counter[str] = Counter()
    handed: Counter[str] = Counter()
    for round_ in snapshot.rounds:
        issued.update(snapshot.spec.by_arm(round_.spent))
        handed.update(snapshot.spec.by_arm(round_.tally.by_arm(SENT)))
    handed.subtract(snapshot.zeros_never_shown)
    chances = standing.evidence.odds.chance_best if standing.evidence.odds else {}
    return [
        ArmStatus(
            *(
                arm,
                issued[arm],
                seen.count,
                standing.means[arm].value
                if snapshot.spec.pairs
                else seen.mean
                if seen.count
                else None,
            ),
            *standing.means[arm][1:],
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

"""Records a report on a guard, and changes a guard's limit."""

from collections import Counter
from collections.abc import Iterable, Sequence

from .._errors import InputError, counted, listed, quoted
from .._experiment.changes.amending import amend
from .._experiment.changes.guarding import why_suspect
from .._experiment.outbox import outbox_of
from .._experiment.plan.amendments import Amendment
from .._experiment.plan.spec import Spec, unit_of
from .._experiment.pulls.life import SENT
from .._experiment.pulls.spans import runs_of
from .._guards.limits import Guard, parse_guards
from .._ledger.experiment import LedgerExperiment
from .._tables.names import folded
from .._values import Failure, Score, Withdrawal
from ..policies._policy import require_able
from .results import Results, Row
from .statuses import LIVE


def guard_named(spec: Spec, name: str) -> Guard:
    if found := [guard for guard in spec.guards if folded(guard.name) == folded(str(name))]:
        return found[0]
    others = f"Its guards are {listed(guard.name for guard in spec.guards)}."
    fix = "Add one first, as in: detc amend FILE --guard 'unsubscribed<1%'"
    raise InputError(f"The study has no guard {quoted(name)}. {others if spec.guards else fix}")


def record_report(
    experiment: LedgerExperiment, name: str, results: Results, now: float, *, revise: bool
) -> Counter[str]:
    """Use it in a transaction. Reports add up, so each may be cumulative or not."""
    store, counts = experiment.store, results.counts.copy()
    guard = guard_named(experiment.spec, name)
    events = Counter(guard.events)
    for reply in results.replies:
        if (pull := experiment.ids.number_of(reply.pull_id or "")) is None or isinstance(
            reply, Failure
        ):
            raise InputError("A guard's report holds rewards of 1 or 0, and withdrawals.")
        value = reply.value if isinstance(reply, Score) else None
        results.add(
            pull, Row(value, None, "rejected" if isinstance(reply, Withdrawal) else "pending")
        )
    for chunk in results.chunks():
        yes = [n for n, rows in chunk.items() if any(r.value and r.review in LIVE for r in rows)]
        others = chunk.keys() - yes
        no = [n for n in others if revise or any(row.review == "rejected" for row in chunk[n])]
        store.expect(list(chunk))
        # Whoever it happened to was shown their pull, unless the ledger would know of that.
        if not outbox_of(experiment).stores_first:
            experiment.hand_out(runs_of(n for n in yes if not store.spans_between(n, n + 1)), now)
        yes = [pull for pull in yes if store.spans_between(pull, pull + 1)]
        added = store.set_guard_events(guard.name, yes, happened=True)
        dropped = store.set_guard_events(guard.name, no, happened=False)
        events.update(map(experiment.arm_of, added))
        events.subtract(map(experiment.arm_of, dropped))
        repeated = sum(map(len, chunk.values())) - len(added) - len(dropped)
        counts.update(new=len(added), withdrawn=len(dropped), repeated=repeated)

    guard = guard._replace(events=+events)
    if not results.withdraws:  # That only corrects an earlier report.
        people, end = Counter[str](), 0
        for round_ in store.rounds():
            people.update(round_.tally.by_arm(SENT))
            end = max(end, round_.untouched_from)
        guard = guard._replace(people=people, reported_at=now, reported_to=end)
    _save(experiment, [guard])
    experiment.notify(
        f"The reports on {quoted(guard.name)} now count {events.total():,} among "
        f"{counted(sum(guard.people.values()), unit_of(experiment.spec, experiment.rules))}.",
        now,
    )
    for told in _recall_the_choice(experiment, now):
        experiment.notify(told, now)
    return counts


def set_guards(experiment: LedgerExperiment, given: Iterable[str], now: float) -> list[str]:
    """Add guards, or give them other limits. Returns what changed, in sentences."""
    known = {folded(guard.name): guard for guard in experiment.spec.guards}
    wanted = [
        known.get(folded(new.name), new)._replace(limit=new.limit) for new in parse_guards(given)
    ]
    if not (changed := [guard for guard in wanted if guard not in known.values()]):
        return []
    require_able(experiment.policy, "replan", "have a guard, as it can't go on with fewer arms")
    done = latest.number if (latest := experiment.store.latest()) else 0
    changes = [Amendment(now, done, "guard", None, f"{g.name}<{g.percent}") for g in changed]
    experiment.store.amend(changes, {})
    _save(experiment, changed)
    return [*map(str, changes), *_recall_the_choice(experiment, now)]


def _save(experiment: LedgerExperiment, changed: Sequence[Guard]) -> None:
    guards = {guard.name: guard for guard in (*experiment.spec.guards, *changed)}
    experiment.store.save_guards(list(guards.values()))
    experiment.refresh()


def _recall_the_choice(experiment: LedgerExperiment, now: float) -> list[str]:
    """After the commit no decision is to come, so a harmful choice is retired at once."""
    spec, chosen = experiment.spec, experiment.chosen()
    if chosen is None or chosen in spec.eligible or chosen in spec.retired:
        return []
    return amend(experiment, {}, [chosen], None, now, why_suspect(spec, chosen))

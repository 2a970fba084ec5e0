"""Turns the counters that format 2 kept for each round into its tally. No reward changes."""

import json
import math
import sqlite3
from collections import Counter
from itertools import groupby
from operator import itemgetter
from typing import Any

from .._experiment.rounds import Batch
from .._tables.names import evened
from .._values import Totals, id_text, totals_without

_SAME = (
    *("number", "first_pull", "batch", "first_item", "opened_at", "stage", "why", "committed"),
    *("leave", "pending", "size", "reopenings", "started_at", "deadline_at", "closed_at"),
    *("close_reason", "unseen"),
)


def derive_tallies(db: sqlite3.Connection) -> None:
    experiment = db.execute("SELECT seed, raters, within FROM experiment").fetchone()
    if experiment is None:  # A new ledger.
        return
    seed, raters, within = experiment
    never_shown: Counter[str] = Counter()
    cursor = db.execute("SELECT * FROM old_rounds ORDER BY number")
    columns = [column[0] for column in cursor.description]
    for row in cursor:
        old = dict(zip(columns, row, strict=True))
        asked = json.loads(old["batch"])
        batch = Batch(
            number=old["number"],
            first=old["first_pull"],
            asked=asked,
            asked_size=sum(asked.values()),
            size=old["size"],
            first_item=old["first_item"],
        )
        phantoms = _zeroed_but_never_shown(db, batch, seed) if old["zeros"] != "{}" else Counter()
        never_shown += phantoms
        totals = _answer_totals(old)
        has_others = raters > 1 or old["failed"] or old["withdrawn"] or old["requeued"]
        tally = _states_by_answers(db, batch, seed, raters) if has_others else {}
        answered = Counter({arm: seen.count for arm, seen in totals.items()})
        tally["answered"] = answered - tally.get("part_answered", Counter())
        tally["zeroed"] = +Counter(json.loads(old["zeros"]))
        sent = Counter(json.loads(old["handed"])) + phantoms
        tally["handed_out"] = sent - sum(tally.values(), Counter())
        tally["returned"] = +Counter(json.loads(old["returned"]))
        extra = Counter(json.loads(old["extra"]))
        tally["issued"] = Counter(asked) + extra - sent - tally["returned"]
        extra.subtract(tally["returned"])
        change = {arm: count for arm, count in extra.items() if count}
        new = {name: old[name] for name in _SAME} | _clock(old, within)
        new |= {
            "tally": json.dumps({state: counts for state, counts in tally.items() if counts}),
            "answer_totals": json.dumps(totals),
            "totals_at_close": None if old["timely"] == "{}" else old["timely"],
            "items_used": 0 if batch.first_item is None else batch.first_item + max(asked.values()),
            "untouched_from": old["out_to"],
            "answered": answered.total(),
            "failed": tally.get("failed", Counter()).total(),
            "redone": tally.get("requeued", Counter()).total(),
            "returned": tally["returned"].total(),
            "budget_change": json.dumps(change) if change else None,
        }
        marks = ", ".join("?" * len(new))
        db.execute(f"INSERT INTO rounds ({', '.join(new)}) VALUES ({marks})", [*new.values()])
    db.execute("UPDATE experiment SET zeros_never_shown = ?", (json.dumps(never_shown),))


def respell_sources(db: sqlite3.Connection) -> None:
    """Format 2 kept 101 and 101.0 apart."""
    db.create_function("id_text", 1, id_text)
    for table in ("answers", "further_answers"):
        db.execute(f"UPDATE {table} SET source = id_text(source) WHERE source GLOB '*[.,]0*'")


def even_keys(db: sqlite3.Connection) -> None:
    """Format 2 kept the name before an address as part of the key."""
    db.create_function("evened", 1, evened)
    db.execute("UPDATE recipients SET key = evened(key) WHERE key GLOB '*>' OR key GLOB 'mailto:*'")


def name_raters(db: sqlite3.Connection) -> None:
    """A lease's participant gave the answer that is kept under their session, or their name."""
    for table in ("answers", "further_answers"):
        named = db.execute(
            f"UPDATE {table} SET rater = id_text(participant) FROM leases"
            f" WHERE leases.pull = {table}.pull"
            " AND source = id_text(coalesce(session, participant))"
        )
        if named.rowcount:
            db.execute("UPDATE experiment SET has_raters = 1")


def _answer_totals(old: dict[str, Any]) -> dict[str, Totals]:
    """Format 2's totals held the zeros too."""
    zeros = json.loads(old["zeros"])
    totals = {arm: Totals(*seen) for arm, seen in json.loads(old["totals"]).items()}
    totals |= {arm: totals_without(totals[arm], Totals(n)) for arm, n in zeros.items() if n}
    return {arm: seen for arm, seen in totals.items() if seen.count}


def _clock(old: dict[str, Any], within: float | None) -> dict[str, float | None]:
    """`cut_at` was the end of the round's time, or before its clock started, that time negated."""
    if (cut_at := old["cut_at"]) is None:
        return {}
    if cut_at < 0:
        return {"time_share": -cut_at}
    redo_until = old["opened_at"] + (within or 0.0) if old["closed_at"] is not None else None
    return {"time_share": cut_at - old["opened_at"], "ends_at": cut_at, "redo_until": redo_until}


def _zeroed_but_never_shown(db: sqlite3.Connection, batch: Batch, seed: int) -> Counter[str]:
    query = (
        "SELECT first_pull, end_pull FROM hand_outs WHERE end_pull > ? AND end_pull <= ? AND at = ?"
    )
    found: Counter[str] = Counter()
    for first, end in db.execute(query, (batch.first, batch.end, -math.inf)):
        found.update(batch.arms_between(first, end, seed))
    return found


def _states_by_answers(
    db: sqlite3.Connection, batch: Batch, seed: int, raters: int
) -> dict[str, Counter[str]]:
    """The pulls that lack raters, or are requeued, failed or withdrawn, as format 2 told them."""
    part = "SELECT pull, state FROM {} WHERE pull >= :first AND pull < :end"
    query = f"{part.format('answers')} UNION ALL {part.format('further_answers')} ORDER BY 1"
    found: dict[str, Counter[str]] = {}
    rows = db.execute(query, {"first": batch.first, "end": batch.end})
    for pull, its in groupby(rows, itemgetter(0)):
        kinds = [kind for _, kind in its]
        if "counted" in kinds:
            lacks_raters = kinds.count("counted") < raters and "skipped" not in kinds
            state = "part_answered" if lacks_raters else None
        else:
            state = next((s for s in ("requeued", "failed", "withdrawn") if s in kinds), None)
        if state:
            found.setdefault(state, Counter())[batch.arm_of(pull, seed)] += 1
    return found

"""Works out what format 1 did not record: who was shown what, and why pulls failed.

Every pull counts as handed out when its round opened or, in a ledger with leases, when it was
first leased. No reward changes.
"""

import json
import math
import sqlite3
from collections import Counter

from .._experiment.pulls import PullIds
from .._experiment.rounds import Batch

_FAILED = "failed: "


def derive_hand_outs(db: sqlite3.Connection) -> None:
    experiment = db.execute("SELECT id, id_key, seed, deadline FROM experiment").fetchone()
    if experiment is None:  # A new ledger.
        return
    id_, key, seed, deadline = experiment
    (leased,) = db.execute("SELECT EXISTS (SELECT * FROM leases)").fetchone()
    rows = db.execute("SELECT number, first_pull, size, batch, opened_at, zeroed FROM rounds")
    for number, first, size, batch, opened_at, zeroed in rows.fetchall():
        round_ = Batch(
            number=number,
            first=first,
            asked=json.loads(batch),
            asked_size=size,
            size=size,
            first_item=None,
        )
        spans = _leased_spans(db, round_) if leased else [(first, round_.end, opened_at)]
        _save(db, round_, spans, seed, zeroed)
    db.execute(
        "UPDATE rounds SET withdrawn = (SELECT count(*) FROM answers WHERE state = 'withdrawn'"
        " AND pull >= first_pull AND pull < first_pull + size) WHERE reopenings"
    )
    if leased:
        db.execute(
            "UPDATE rounds SET deadline_at = started_at + ? WHERE closed_at IS NULL", (deadline,)
        )

    ids = PullIds(id_, key)
    notes = db.execute("SELECT pull_id, reason FROM set_aside ORDER BY rowid").fetchall()
    db.executemany(
        "UPDATE answers SET reason = ? WHERE pull = ? AND state = 'failed'",
        [
            (reason.removeprefix(_FAILED), ids.number_of(pull_id))
            for pull_id, reason in notes
            if reason.startswith(_FAILED)
        ],
    )


def _leased_spans(db: sqlite3.Connection, round_: Batch) -> list[tuple[int, int, float]]:
    """Whoever answered a pull was shown it, even with no lease."""
    return db.execute(
        "SELECT pull, pull + 1, min(at) FROM ("
        " SELECT pull, taken_at AS at FROM leases WHERE pull >= ?1 AND pull < ?2 UNION ALL"
        " SELECT pull, at FROM answers WHERE pull >= ?1 AND pull < ?2"
        ") GROUP BY pull ORDER BY pull",
        (round_.first, round_.end),
    ).fetchall()


def _save(
    db: sqlite3.Connection,
    round_: Batch,
    spans: list[tuple[int, int, float]],
    seed: int,
    zeroed: bool,
) -> None:
    handed: Counter[str] = Counter()
    for first, end, _ in spans:
        handed.update(round_.arms_between(first, end, seed))
    started_at = min((at for _, _, at in spans), default=None)
    zeros: Counter[str] = Counter()
    if zeroed:
        query = "SELECT pull FROM answers WHERE pull >= ? AND pull < ?"
        answered = db.execute(query, (round_.first, round_.end))
        zeros = Counter(round_.asked) - Counter(round_.arm_of(pull, seed) for (pull,) in answered)
        starts = [round_.first, *(end for _, end, _ in spans)]
        ends = [*(first for first, _, _ in spans), round_.end]
        spans = spans + [(a, b, -math.inf) for a, b in zip(starts, ends, strict=True) if a < b]
    db.executemany(
        "INSERT INTO hand_outs VALUES (?, ?, ?, ?, ?)",
        [(end, first, round_.number, at, zeroed) for first, end, at in spans],
    )
    out_to = max((end for _, end, _ in spans), default=0)
    db.execute(
        "UPDATE rounds SET handed = ?, zeros = ?, out = ?, out_to = ?, started_at = ?"
        " WHERE number = ?",
        (json.dumps(handed), json.dumps(zeros), handed.total(), out_to, started_at, round_.number),
    )

"""The commands of a study run by files: `new`, `next`, `record` and `close-round`."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from .._durations import spoken
from .._errors import InputError
from ..events import Event, RoundClosed, SetAside
from . import options as o
from .guidance import advise, deliver
from .terminal import command_line, remark, show, show_json

_CONFLICTS_SHOWN = 5


def new(
    ledger: o.Ledger,
    arms: o.ArmNames = None,
    arms_file: Annotated[
        Path | None,
        o.option("--arms-file", "FILE", "A table with a `name` column; the others become fields."),
    ] = None,
    horizon: Annotated[str | None, o.option("--horizon", "T", "The budget of pulls.")] = None,
    rewards: Annotated[
        str, o.option("--rewards", "KIND", "binary, real, or a range such as 1:5.")
    ] = "real",
    policy: Annotated[
        str, o.option("--policy", "NAME[:key=value,...]", "See `detc policies`.")
    ] = "detc-auto",
    seed: Annotated[int | None, o.option("--seed", "S", "Default: a random one.")] = None,
    quorum: o.Quorum = None,
    deadline: o.Deadline = None,
    on_timeout: o.OnTimeout = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
) -> None:
    """Create the ledger of a live experiment. It never overwrites.

    \b
    Example:
      detc new study.db --arms short,long --horizon 2000 --rewards 1:5
    """
    from .._experiment.spec import FATES, Rules, Spec
    from .._ledger.ledger import Ledger
    from .._tables.arms_file import read_arms
    from .._values import RewardRange
    from ..policies._policy import as_policy, fitted, warning_for

    if (arms is None) == (arms_file is None):
        raise InputError("Give the arms one way: --arms a,b or --arms-file FILE.")
    spec = Spec.new(
        read_arms(arms_file, o.hints(encoding, sheet)) if arms_file else o.names(arms or ""),
        None if horizon is None else o.horizon(horizon),
        RewardRange.parse(rewards.strip().lower()),
        seed,
    )
    chosen = as_policy(policy)
    ready = fitted(chosen, len(spec.arms), spec.horizon, spec.rewards.half, None)
    rules = Rules().changed(spec.rewards, quorum, deadline, o.timeout_choice(on_timeout))
    try:
        Ledger.create(ledger, spec, rules, ready)
    except FileExistsError:
        raise InputError(
            f"{ledger} already exists, and was not changed. Choose another name, "
            f"or see where it stands: {command_line('status', ledger)}"
        ) from None
    if warning := warning_for(ready, spec.horizon, None):
        remark(f"Warning: {warning}")
    budget = f"{spec.horizon:,} pulls" if spec.horizon else "no horizon"
    show(
        f"Created {ledger}: {len(spec.arms):,} arms, {budget}, {spec.rewards} rewards, {chosen!r}."
    )
    if rules.deadline:
        show(f"After {spoken(rules.deadline)}, unanswered pulls {FATES[rules.on_timeout]}.")
    remark(f"Next: get the first batch with {command_line('next', ledger)} > batch.csv")


def next_batch(
    ledger: o.Ledger,
    limit: Annotated[int | None, o.option("--limit", "N", "Print at most N pulls.")] = None,
    offset: Annotated[
        int, o.option("--offset", "N", "Skip the first N unanswered pulls: those already out.")
    ] = 0,
    output: Annotated[
        Path | None, o.option("--output", "FILE", "Write a .csv or .xlsx file instead.", "-o")
    ] = None,
) -> None:
    """Print the unanswered pulls as CSV: the same ones if asked twice.

    If the last round is closed, this decides the next one.

    \b
    Example:
      detc next study.db > batch.csv
    """
    from .._errors import require_count
    from .._ledger.opening import open_study
    from .._study.pulls import batch_table

    require_count("--offset", offset, least=0)
    if limit is not None:
        require_count("--limit", limit)
    if output:
        o.require_writable(output)
    with open_study(ledger) as study:
        round_ = study.store.latest()
        if study.recorded.version or round_ is None or round_.closed_at is not None:
            study.adopt()
            study.emit = _mention_deadline
            round_ = study.advance(time.time())
        with study.store.transaction(write=False):
            deliver(output, *batch_table(study, round_, offset, limit))
        if round_ is not None:
            left = max(0, round_.outstanding - offset)
            listed = min(left, limit or left)
            remark(f"Round {round_.number:,}: {listed:,} of {round_.size:,} pulls. {round_.why}")
            if listed < left:
                more = command_line("next", ledger, "--limit", limit, "--offset", offset + listed)
                remark(f"For more before you record these: {more}")
        advise(study, handed_out=True)


def _mention_deadline(event: Event) -> None:
    if isinstance(event, RoundClosed) and event.reason == "deadline":
        answered = f"{event.answered:,} of {event.size:,} answered"
        remark(f"Round {event.round:,} closed at its deadline, with {answered}.")


def record(
    ledger: o.Ledger,
    results: Annotated[
        Path,
        typer.Argument(
            metavar="RESULTS",
            help="A CSV, TSV, JSON, JSON Lines or xlsx file; - for standard input.",
        ),
    ],
    id_column: Annotated[str, o.option("--id-column", "NAME", "The pulls' ids.")] = "pull_id",
    reward_column: Annotated[str, o.option("--reward-column", "NAME", "The rewards.")] = "reward",
    status_column: Annotated[
        str | None,
        o.option("--status-column", "NAME", "Withdraw rejected, returned and expired work."),
    ] = None,
    labels: o.Labels = None,
    revise: Annotated[bool, o.option("--revise", None, "Replace earlier answers.")] = False,
    skip_bad: Annotated[
        bool, o.option("--skip-bad", None, "Record the good rows even if some are bad.")
    ] = False,
    dry_run: Annotated[bool, o.option("--dry-run", None, "Report, and change nothing.")] = False,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    decimal: o.DecimalMark = None,
    as_json: o.AsJson = False,
) -> None:
    """Read rewards from a file. Recording the same rows again is safe.

    \b
    Example:
      detc record study.db results.csv --reward-column rating --map 'Very good=5'
    """
    from .._ledger.opening import open_study
    from .._study.importing import record_results
    from .._study.results import Columns, read_results
    from .._tables.numbers import parse_labels

    columns = Columns(id_column, reward_column, status_column)
    conflicts: list[str] = []

    def note_conflict(event: Event) -> None:
        if isinstance(event, SetAside) and len(conflicts) < _CONFLICTS_SHOWN:
            conflicts.append(f"{event.pull_id} has {event.reason}.")

    with open_study(ledger) as study:
        if str(results) == "-" and sys.stdin.isatty():
            remark("Paste the rows, with their header, then press Ctrl-D.")
        hints = o.hints(encoding, sheet, decimal)
        rows = read_results(study, results, columns, parse_labels(labels or ()), hints)
        if rows.faults and not skip_bad:
            raise rows.refusal()
        study.emit = note_conflict
        counts = record_results(study, rows, time.time(), revise=revise, dry_run=dry_run)

        if as_json:
            show_json(counts)
        else:
            shown = [f"{n:,} {kind}" for kind, n in counts.items() if n or kind not in _RARE]
            show(f"{'Would record' if dry_run else 'Recorded'}: {', '.join(shown)}.")
        for line in (*(f"Skipped {fault}" for fault in rows.faults[:_CONFLICTS_SHOWN]), *conflicts):
            remark(line)
        if conflicts and not revise:
            remark("To replace the earlier answers, record the file again with --revise.")
        if dry_run:
            remark("Next: nothing was changed; to record it, run this again without --dry-run.")
        else:
            advise(study)


_RARE = ("revised", "bad")


def close_round(ledger: o.Ledger) -> None:
    """Go on without the stragglers. If they answer later, they still count.

    \b
    Example:
      detc close-round study.db
    """
    from .._ledger.opening import open_study

    with open_study(ledger) as study:
        if round_ := study.close_round(time.time()):
            rest = " The rest count as zero." if round_.zeroed else ""
            answered = "" if round_.zeroed else f", {round_.answered:,} answered"
            show(f"Closed round {round_.number:,}: {round_.size:,} pulls{answered}.{rest}")
        else:
            show("No round is open.")
        advise(study)

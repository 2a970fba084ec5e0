"""A paragraph on how the study was run, for its owner to copy. It names no rater."""

from collections.abc import Iterator
from importlib.metadata import PackageNotFoundError, version

from ..._errors import counted, plural
from ..background import Background
from ..figures import named
from ..head_to_head import first_side_sentence
from ..question import is_graded, measure_of, scale_phrase
from ..records import Findings
from ..snapshot import Snapshot

_MOST_CHANGES = 8
_POLICIES = {
    "uniform": "which splits them evenly",
    "best-arm": "which gives later rounds to the arms that may still be best",
    "detc-auto": "which compares the arms and then gives the rest to the leader",
}
_LEE = "the extra missing ones (Lee’s bounds)"
_COMBINED = {"mean": "their mean", "max": "the highest", "sum": "their sum"}


def methods_of(snapshot: Snapshot, background: Background, status: Findings) -> str:
    parts = (
        _task(snapshot, background),
        _people(snapshot, background, status),
        _exclusions(snapshot, background, status),
        _design(snapshot, status),
        _test(snapshot),
        _intervals(snapshot),
    )
    return " ".join(sentence for part in parts for sentence in part)


def has_final_ranges(snapshot: Snapshot) -> bool:
    """Whether each arm's range is for this one look. Otherwise they are confidence sequences."""
    return snapshot.finished and snapshot.standing.progress is not None


def _task(snapshot: Snapshot, background: Background) -> Iterator[str]:
    spec, page, rewards = snapshot.spec, background.page, snapshot.spec.rewards
    items = ""
    if page:
        items = f" on {counted(snapshot.samples_of_an_arm, 'item')}"
    elif spec.items:
        some = f"{used:,} of " if (used := _items_used(snapshot)) < spec.items else ""
        items = f" on {some}{counted(spec.items, 'item')}"
    how = " in pairs" if spec.pairs else ""
    yield f"We compared {len(spec.arms):,} variants (arms){how}{items}, using {_software()}."
    if page:
        shown = f"two {plural(page.kind)}" if spec.pairs else f"one {page.kind}"
        above = f", below a reference {page.reference_kind}" if page.reference_kind else ""
        yield (
            f"Raters were shown {shown} at a time, with no arm’s name{above}. They were asked "
            f"“{page.question}” and answered {scale_phrase(page, spec)}."
        )
    elif spec.pairs and not is_graded(spec):
        yield "Each answer chose one of the two, or a tie."
    else:
        ends = f" from {rewards.low:g} to {rewards.high:g}" if rewards.bounded else ""
        yield f"Each answer was {'0 or 1' if rewards.binary else f'a number{ends}'}."
    if not spec.pairs:
        yield f"{'Lower' if spec.minimize else 'Higher'} was better."
    elif is_graded(spec):
        yield "A grade above the middle favoured the side shown first."
    if spec.combine in _COMBINED:
        yield f"Where a {snapshot.unit} had several answers, we took {_COMBINED[spec.combine]}."


def _items_used(snapshot: Snapshot) -> int:
    compared = snapshot.data.compared
    if compared.duels and compared.duels.judgments:
        return len(set(compared.duels.judgments.item.tolist()))
    return len({item for own in (compared.scores or {}).values() for item in own})


def _software() -> str:
    try:
        return f"detc-async {version('detc-async')}"
    except PackageNotFoundError:  # It runs from a folder, and was never installed.
        return "detc-async"


def _people(snapshot: Snapshot, background: Background, status: Findings) -> Iterator[str]:
    counted_in = counted(sum(round_.rewarded for round_ in snapshot.rounds), status.unit)
    by_whom = f" by {counted(status.raters, 'rater')}" if status.raters else ""
    ratings = snapshot.data.ratings
    if by_whom and ratings and (unnamed := int((ratings.rater < 0).sum())):
        by_whom += f" and by others, as {counted(unnamed, 'answer')} named no rater"
    yield f"The results rest on {counted_in}{by_whom}."
    if background.page and background.page.consent:
        yield "Each rater agreed to a consent form before starting, and the time was recorded."
    if not snapshot.finished:
        yield "The study had not ended when this was written."


def _exclusions(snapshot: Snapshot, background: Background, status: Findings) -> Iterator[str]:
    if status.sets and (background.checks or status.sets.screened_out):
        screened = counted(status.sets.screened_out, "rater")
        yield f"Checks with known answers were mixed in, and screened out {screened}."
    if status.sets and (stalled := status.sets.could_not_load):
        yield f"Samples did not load for {counted(stalled, 'rater')}, who stopped early."
    if withdrawn := sum(background.withdrawn.values()):
        kept = {rater.id for rater in background.raters}
        gone = background.withdrawn.keys() - kept - {None}
        whose = ""
        if gone and status.raters:
            whose = f", including all those of {counted(len(gone), 'rater')}"
        yield f"In all, we excluded {counted(withdrawn, 'answer')}{whose}."
    else:
        yield "No answer was withdrawn."
    if status.failed:
        yield f"We gave up on {counted(status.failed, status.unit)} that failed."
    if silent := sum(round_.silent for round_ in snapshot.rounds):
        yield f"We left out {counted(silent, status.unit)} with no answer."
    if zeroed := sum(round_.tally.count(("zeroed",)) for round_ in snapshot.rounds):
        yield f"We counted {counted(zeroed, status.unit)} with no answer as zero."


def _design(snapshot: Snapshot, status: Findings) -> Iterator[str]:
    spec, policy = snapshot.spec, snapshot.policy
    how = "" if policy.is_own or policy.name not in _POLICIES else f", {_POLICIES[policy.name]}"
    budget = f", from a budget of {spec.horizon:,}" if spec.horizon else ""
    yield (
        f"{plural(status.unit).capitalize()} were allotted in "
        f"{counted(status.round, 'round')}{budget}, by {'our own' if policy.is_own else 'the'} "
        f"policy {status.policy}{how}."
    )
    if spec.pairs:
        yield "Each pair was planned equally often in both orders."
        yield from filter(None, [first_side_sentence(snapshot.data.compared.duels, spec)])
    if spec.control is not None:
        share = f", and was set to keep {100 * spec.holdout:g}% of each round" * bool(spec.holdout)
        yield f"{named(spec.control, spec.arms)} was the control{share}."
    if spec.margin:
        yield f"A difference of up to {spec.margin:g} was declared too small to matter."
    for guard in spec.guards:
        limit = f"{100 * guard.limit:g}%"
        yield f"An arm could not win if its rate of “{guard.name}” was probably over {limit}."
    if changes := status.changes:
        yield "The plan was amended."
        yield from changes[:_MOST_CHANGES]
        if len(changes) > _MOST_CHANGES:
            yield f"It had {counted(len(changes) - _MOST_CHANGES, 'more change')}."


def _test(snapshot: Snapshot) -> Iterator[str]:
    compared = snapshot.data.compared
    if compared.duels:
        yield (
            "We fitted Bradley–Terry strengths, with a normal prior and a term for being shown "
            f"first. An arm’s {measure_of(snapshot.spec, snapshot.unit)} is estimated from them, "
            "against all the others alike. Variances are clustered by any raters and items that "
            "recur, and widened if the preferences are not in one order. Where two arms’ own "
            "record contradicted the fit, it was used instead."
        )
    elif compared.raters:
        yield (
            "Arms were compared in a linear mixed model, fitted by restricted maximum likelihood, "
            "that allows for each rater’s leniency and their taste for each arm."
        )
    elif compared.scores is not None:
        yield "Any two arms were compared on the items that both had."
    else:
        yield "Arms were compared within rounds, so that a shift common to a round cancels."
    if snapshot.standing.progress:
        yield (
            "An arm was called better only if it passed a two-sided test against every other arm "
            "in play. The threshold allows for interim looks and for extensions, and spends most "
            "of a 5% chance of a false claim at the planned end."
        )
    else:
        yield (
            "An arm was called better only if confidence sequences put it ahead of every other arm "
            "in play, which allows a 5% chance of a false claim over all looks."
        )
    yield "The test is asymptotic."
    if snapshot.data.loss:
        yield (
            "As the arms lacked answers unevenly, a lead also had to survive the least favourable "
            f"values of {'those that were missing' if compared.duels else _LEE}."
        )


def _intervals(snapshot: Snapshot) -> Iterator[str]:
    if snapshot.standing.drift:
        yield "Rewards drifted between rounds, so the means are adjusted for the rounds."
    if has_final_ranges(snapshot):
        yield (
            "Each mean has its own 95% interval, which is wider than usual to allow for adaptive "
            "sampling and the winner’s luck."
        )
    else:
        yield "The means’ intervals are confidence sequences that hold together at 95%."
    if snapshot.data.compared.raters:
        yield "The intervals also allow for the choice of raters."
    yield "The ranks are corrected for multiple comparisons, and hold together at 95%."

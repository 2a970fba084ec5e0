"""`detc new`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

from .._durations import spoken, to_seconds
from .._errors import InputError, counted, quoted
from . import options as o
from .guidance import mention, people_sentence, policy_again
from .terminal import command_line, remark, show


def new(
    ledger: o.Ledger,
    arms: o.ArmNames = None,
    arms_file: Annotated[
        Path | None,
        o.option("--arms-file", "FILE", "A table with a `name` column; the others become fields."),
    ] = None,
    samples: Annotated[
        Path | None,
        o.option("--samples", "PATH", "For a rating page: a folder for each arm, or a table."),
    ] = None,
    question: Annotated[
        str | None, o.option("--question", "TEXT", "What raters are asked.")
    ] = None,
    horizon: Annotated[
        str | None, o.option("--horizon", "T", "The budget: how many ratings, people or calls.")
    ] = None,
    rewards: Annotated[
        str, o.option("--rewards", "KIND", "binary, real, or a range such as 1:5.")
    ] = "real",
    policy: Annotated[
        str | None,
        o.option(
            "--policy",
            "NAME[:key=value,...]",
            "From `detc policies`, or module:function. Default: detc-auto.",
        ),
    ] = None,
    within: o.Within = None,
    recipients: Annotated[
        Path | None, o.option("--recipients", "FILE", "A table of people, who get one pull each.")
    ] = None,
    key: o.Key = None,
    guard: o.Guards = None,
    control: o.Control = None,
    holdout: o.Holdout = None,
    margin: o.Margin = None,
    pairs: o.Pairs = False,
    deadline: o.Deadline = None,
    items: Annotated[
        Path | None,
        o.option("--items", "FILE", "Score the arms on these: a table with a row for each."),
    ] = None,
    label: Annotated[
        list[str] | None, o.option("--label", "N=TEXT", "What a rating means: '1=Bad'. Repeats.")
    ] = None,
    instructions: Annotated[
        Path | None, o.option("--instructions", "FILE", "Text that raters read before they start.")
    ] = None,
    checks: Annotated[
        Path | None,
        o.option("--checks", "PATH", "Samples whose rating is known, as in checks/1-2/noise.wav."),
    ] = None,
    reference: Annotated[
        Path | None,
        o.option("--reference", "PATH", "What each item is judged against: a folder, or a table."),
    ] = None,
    consent: Annotated[
        Path | None, o.option("--consent", "FILE", "Text that raters agree to before they start.")
    ] = None,
    markdown: Annotated[
        bool, o.option("--markdown", None, "Render the rating page's texts as Markdown.")
    ] = False,
    seed: Annotated[int | None, o.option("--seed", "S", "Default: a random one.")] = None,
    minimize: o.Minimize = False,
    combine: Annotated[
        str, o.option("--combine", "HOW", "Several answers to a pull: first, mean, max or sum.")
    ] = "first",
    quorum: o.Quorum = None,
    on_timeout: o.OnTimeout = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
) -> None:
    """Create a study, in a ledger that will hold all of it. It never overwrites.

    \b
    Example:
      detc new study.db --arms short,long --horizon 2000 --rewards 1:5
    """
    from .. import Study
    from .._experiment.plan import CHOICE
    from .._experiment.rounds import FATES
    from .own_policy import policy_named, with_all_it_needs

    if sum(way is not None for way in (arms, arms_file, samples)) != 1:
        raise InputError("Give the arms one way: --arms a,b or --arms-file FILE or --samples PATH.")
    settings: dict[str, Any] = {
        "combine": combine.lower(),
        **o.timing(quorum, deadline, on_timeout, within),
    }
    with Study.create(
        ledger,
        policy and with_all_it_needs(policy_named(policy)),
        arms=None if samples else arms_file or o.names(arms or ""),
        horizon=None if horizon is None else o.horizon(horizon),
        rewards=(rewards := rewards.strip().lower()),
        seed=seed,
        minimize=minimize or None,
        items=items,
        recipients=recipients,
        key=key,
        guards=guard or (),
        control=control and control.strip(),
        holdout=holdout,
        margin=margin,
        pairs=pairs,
        samples=samples,
        question=question,
        labels=_labels(label or []),
        instructions=instructions,
        checks=checks,
        reference=reference,
        consent=consent,
        markdown=markdown,
        encoding=encoding,
        sheet=sheet,
        on_event=mention,
        **settings,
    ) as study:
        found = study.status()
    budget = f"up to {counted(found.horizon, found.unit)}" if found.horizon else "no set budget"
    lower = " Lower rewards are better." if found.minimize else ""
    show(f"Created {ledger}, to compare {len(found.arms):,} arms with {budget}.")
    answers = "ratings" if samples else "rewards"
    if pairs and study.rewards == CHOICE:
        answers, rewards = "comparisons", "a win, a loss or a tie"
    show(f"Its {answers} are {rewards}, and its policy is {found.policy}.{lower}")
    if samples and found.horizon:
        from .._study.opening import open_experiment

        experiment = open_experiment(ledger)
        with closing(experiment.store):
            show(people_sentence(experiment))
    if samples and not (label or pairs) and rewards != "binary":
        remark("Raters see bare numbers. To say which end is good, make it again with --label.")
    if study.deadline:
        since = "they go out" if study.on_timeout == "zero" else "their round starts"
        wait, fate = spoken(study.deadline), FATES[study.on_timeout]
        show(f"Those with no answer {wait} after {since} {fate}.")
    elif study.on_timeout == "zero":
        show("When you close a round, those with no answer count as zero.")
    if within:
        show(
            f"It decides within {spoken(to_seconds(within, 'time'))} of the first batch going out."
        )
    if recipients and rewards == "real" and study.on_timeout != "zero":
        remark("Warning: to count clicks, make this again with --rewards binary before you send.")
    if guard:
        show("After each round, record each guard's report with `detc record` and --guard NAME.")
    if policy is None and not pairs:
        remark(
            "This policy earns the most as it learns. If you only want the winner, make the study "
            "again, under a new name, with --policy best-arm."
        )
    if samples:
        return remark(f"Next: let raters in with {command_line('serve', ledger)}")
    first = command_line("next", ledger, *policy_again(study))
    return remark(f"Next: get the first batch with {first} > batch.csv")


def _labels(given: list[str]) -> dict[float, str]:
    labels: dict[float, str] = {}
    for label in given:
        number, _, text = label.partition("=")
        try:
            rating = float(number)
        except ValueError:
            text = ""
        if not text.strip() or rating in labels:
            raise InputError(
                f"{quoted(label)} is not a label for a new rating. Write each as --label '1=Bad'."
            )
        labels[rating] = text.strip()
    return labels

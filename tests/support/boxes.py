"""Generated studies, and the rules for what their status may say. benchmarks/box.py plays more."""

import io
import random
import re
from collections import defaultdict
from contextlib import redirect_stdout
from itertools import count

from detc_async import DetcError, Study
from detc_async._cli.status import show_status
from detc_async.backends import Failure, Rating

POLICIES = ["best-arm"] * 3 + ["uniform", "detc-auto"] * 2 + ["best-arm:stop_early=true", "base"]
EXTRAS = ["items", "raters", "drift", "lost", "dropped", "retired", "added", "control", "margin"]


def played(seed, ledger):
    """A study of a random kind, stopped at a random point: its status, and the text of that."""
    rng = random.Random(seed)
    policy, rewards = rng.choice(POLICIES), rng.choice(["binary", "1:5", "real"])
    arms = [f"arm{n}" for n in range(rng.choice([2, 2, 3, 4, 8, 20]))]
    extras = {extra for extra in EXTRAS if rng.random() < 0.13 and policy != "base"}
    each, spread = rng.choice([3, 20, 60, 150]), rng.choice([0, 0.1, 0.3, 0.8])
    settings = {"horizon": each * len(arms), "minimize": rng.random() < 0.2}
    if "items" in extras and policy != "detc-auto":
        settings["items"] = list(range(each * rng.choice([1, 3])))
    if "control" in extras:
        settings["control"] = arms[0]
    if "margin" in extras:
        settings["margin"] = 0.1 if rewards == "binary" else 0.3
    rewards = "1:5" if policy == "base" else rewards
    luck, turns = defaultdict(lambda: rng.gauss(0, 1)), count()
    level, per_rater = rng.choice([-1.6, 0, 1]), rng.choice([5, 20, 200])

    def reply(pull):
        rater = f"r{next(turns) // per_rater}" if "raters" in extras else None
        value = level + spread * luck[pull.arm] + 0.5 * luck[pull.item or ""] + rng.gauss(0, 1)
        value += 0.5 * luck[rater] + 0.2 * luck[rater, pull.arm] if rater else 0
        value += 0.7 * luck[pull.round, "round"] if "drift" in extras else 0
        if "lost" in extras and pull.arm == arms[1] and value < level:
            return Failure(pull.id, "refused")
        scaled = {"binary": value > 0, "1:5": min(5, max(1, round(3 + value))), "real": value}
        return Rating(pull.id, float(scaled[rewards]), rater=rater)

    settings |= {"arms": arms, "rewards": rewards, "seed": seed, "on_event": lambda _: None}
    with Study.create(ledger, policy, **settings) as study:
        last_round = rng.choice([1, 2, 99, 99, 99])
        for number in range(1, last_round + 1):
            if not (pulls := study.next()):
                break
            share = 0.8 if "dropped" in extras else 1
            share = rng.choice([0.3, 1]) if number == last_round else share
            study.record([reply(pull) for pull in pulls if rng.random() < share])
            if number < last_round and not study.current_round().closed:
                study.close_round()
            if number == 1 and "retired" in extras:
                study.amend(retire_arms=[rng.choice(arms)])
            if number == 1 and "added" in extras and "items" not in settings:
                study.amend(add_arms=["new"])
        with redirect_stdout(io.StringIO()) as text:
            show_status(study, as_json=False)
        status = study.status()
        return status, text.getvalue(), list(faults(status, text.getvalue(), study))


def faults(status, text, study):
    """What may not stand together."""
    lead, shown, verdict = status.lead, status.shown_better, status.verdict
    by_name = {arm.name: arm for arm in status.arms}
    in_play = [arm for arm in status.arms if not arm.retired]
    sign = -1 if status.minimize else 1
    says = {phrase for phrase in PHRASES if phrase in text}
    for first, second in NEVER_TOGETHER:
        if {first, second} <= says:
            yield f"{first!r} beside {second!r}"
    yield from (f"it says {found[0]!r}" for found in NEVER.finditer(text))
    if lead is None:
        return
    if shown != (lead.low is not None and lead.low > 0):
        yield "the lead's range disagrees with the verdict"
    if len(in_play) > 1 and shown != ("and it is shown to be better" in verdict):
        yield "the verdict's words disagree with it"
    if shown and any(arm.rank == 1 for arm in in_play if arm.name != lead.arm):
        yield "an arm shares first place with the one that is shown"
    if not shown and re.search(r"chance that .* is (over 99|9[6-9])%", text):
        yield "a near certainty is not shown"
    means = [sign * arm.mean for arm in in_play if arm.mean is not None]
    if re.search("did best|leads", verdict) and sign * by_name[lead.arm].mean < max(means):
        yield "another arm has a better mean than the one that did best"
    for one in (lead, *status.differences):
        figures = [one.low, one.estimate, one.high]
        if None not in figures and figures != sorted(figures):
            yield "an estimate is outside its range"
    for arm in status.arms:
        if arm.low is not None and not arm.low - 1e-9 <= arm.mean <= arm.high + 1e-9:
            yield "a mean is outside its range"
        if not arm.answered and arm.chance_best:
            yield "an untried arm has a chance"
    listed = [by_name[name].mean for name in re.findall(r"^(arm\d+|new) ", text, re.M)]
    known = [sign * mean for mean in listed[: len(by_name)] if mean is not None]
    if known != sorted(known, reverse=True):
        yield "the arms are not listed by estimate"
    if ("would take about" in status.advice or "With about" in status.advice) != bool(
        status.suggested_horizon
    ):
        yield "the advice and its command disagree"
    if status.suggested_horizon:
        try:
            study.amend(horizon=status.suggested_horizon)
            yield from [] if study.next() else ["the advice brings no more pulls"]
        except DetcError as error:
            yield f"the advice is refused: {error}"


NEVER_TOGETHER = [
    ("not shown to be better", "over 99%"),
    ("not shown to be better", "its true lead is likely"),
    ("and it is shown to be better", "could be anywhere from"),
    ("and it is shown to be better", "stronger test"),
    ("and it is shown to be better", "would take"),
    ("did best", " about level"),
    (" leads", " about level"),
    ("did best", "behind “"),
    ("will do", "too small"),
    ("will do", "would take"),
    ("Finished after", "Keep going"),
    ("Finished after", "stronger test"),
]
PHRASES = {phrase for pair in NEVER_TOGETHER for phrase in pair}
NEVER = re.compile(
    r"\b(None|nan|inf)\b|(?<![\d.,])1 (percentage points|trials|ratings|scores)|-0\.0*(?![\d.])"
    r"|(?<![\d.])0(\.0*)? (percentage points )?(behind|ahead)|1\.0 to 5\.0|\.\."
    r"|from (?P<same>\d+)% to about (?P=same)%"
)

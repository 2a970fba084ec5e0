"""What a study of pairs needs of its plan, and how its pairs go through the items."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from hashlib import shake_128

from ..._errors import InputError, quoted
from ..._pairs import MOST_ARMS_IN_PAIRS, arms_of_pair
from ..._values import RewardRange
from ...policies._pairs import PAIR_RULES
from ...policies._policy import Configured
from ..rounds.round import Round
from ..rounds.rules import Rules
from .spec import Spec

CHOICE = RewardRange(0.0, 1.0)
"""The first is better at 1, and the second at 0. A tie is 0.5."""


def with_pairs(spec: Spec) -> Spec:
    rewards = spec.rewards if spec.rewards.bounded and not spec.rewards.binary else CHOICE
    paired = replace(spec, pairs=True, rewards=rewards)
    require_pairable(paired)
    return paired


def require_few_enough(arms: int) -> None:
    if arms > MOST_ARMS_IN_PAIRS:
        raise InputError(
            f"Pairs take at most {MOST_ARMS_IN_PAIRS} arms, not {arms:,}. Score them one "
            "at a time first, and then compare the best in pairs."
        )


def require_pairable(spec: Spec) -> None:
    require_few_enough(len(spec.arms))
    if clashing := [name for name, count in Counter(spec.own_fields).items() if count > 1]:
        raise InputError(
            f"With pairs, {quoted(clashing[0])} is a field of the arm that is shown second. "
            "Rename the arms' own field of that name."
        )


def require_sense_with_pairs(spec: Spec, rules: Rules, policy: Configured) -> None:
    reasons = {
        f"{policy.name} judges each arm alone. Use {' or '.join(PAIR_RULES)}.": (
            policy.is_own or policy.name not in PAIR_RULES
        ),
        "a recipient gets one variant, and not two. Leave out --recipients.": spec.audience_size,
        "silence would count as a win for the second. Use --on-timeout drop or reissue.": (
            rules.on_timeout == "zero"
        ),
        "the reward already says which is better. Leave out --minimize.": spec.minimize,
        "a guard can't tell which arm did the harm. Leave out --guard.": spec.guards,
        "no pull is one arm's alone, so there is no holdout. Leave out --holdout.": spec.holdout,
        f"the {spec.combine} of several answers would favour the first. Use --combine mean.": (
            spec.combine in ("max", "sum")
        ),
    }
    if reason := next((reason for reason, applies in reasons.items() if applies), None):
        raise InputError(f"With pairs, {reason}")


def items_taken(rounds: Iterable[Round]) -> Counter[str]:
    """How many items each ordered pair has used up."""
    taken: Counter[str] = Counter()
    for round_ in rounds:
        taken.update(round_.asked)
    return taken


def item_starts(spec: Spec, batch: Iterable[str], taken: Mapping[str, int]) -> dict[str, int]:
    """Each pair starts at an item of its own, so that even a small round meets many of them.

    Its other order starts halfway round, as a judge says much the same on one item in both.
    """
    starts = {}
    for key in batch:
        first, second = arms_of_pair(key)
        name = "\0".join([str(spec.seed), *sorted((first, second))])
        lot = int.from_bytes(shake_128(name.encode()).digest(8))
        starts[key] = (lot + (first > second) * (spec.items // 2) + taken.get(key, 0)) % spec.items
    return starts

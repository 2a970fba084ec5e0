"""What an experiment is: its arms, its horizon and its rewards."""

import secrets
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, get_args

from ..._errors import InputError, listed, quoted, require_count
from ..._guards.decisions import reason_to_stop, suspects
from ..._guards.limits import Guard
from ..._json_values import as_json, is_encodable
from ..._pairs import all_pairs, arms_of_pair, pair_key
from ..._values import MOST_ARMS, Pull, RewardRange
from ..pulls.answers import Combine
from ..rounds.rules import Rules

LONGEST_HORIZON = 10**18
# Every table and task that carries a pull has these columns beside its arm's fields.
RESERVED_FIELDS = ("pull_id", "arm", "round")

Arms = Iterable[str] | Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True, slots=True, kw_only=True)
class Spec:
    """What an experiment is. Only an amendment changes its arms and its horizon."""

    arms: Mapping[str, Mapping[str, Any]]
    horizon: int | None
    rewards: RewardRange
    seed: int
    id: str
    id_key: bytes
    minimize: bool
    combine: Combine
    first_plan: tuple[int, int]
    """The number of arms and the horizon at creation. The verdict's test is tuned to them."""
    retired: frozenset[str] = frozenset()
    items: int = 0
    audience_size: int = 0
    """How many people there are to give a pull each, or 0 if there is no such limit."""
    guards: tuple[Guard, ...] = ()
    control: str | None = None
    """The arm that stands for what the owner does today."""
    holdout: float = 0.0
    """The share of every round that the control keeps, until it is retired."""
    margin: float | None = None
    """A difference that is too small to matter to the owner."""

    pairs: bool = False
    """Whether each pull shows two arms. Rounds then count pulls by `pair_key`, and not by arm."""
    barred: frozenset[str] = field(init=False, compare=False)
    """What may not go out: the retired arms, or every pair that holds one."""

    def __post_init__(self) -> None:
        barred = self.retired
        if self.pairs and self.retired:
            barred = frozenset(all_pairs(self.arms)).difference(all_pairs(self.active))
        object.__setattr__(self, "barred", barred)

    @classmethod
    def new(
        cls,
        arms: Arms,
        horizon: int | None,
        rewards: RewardRange,
        seed: int | None,
        minimize: bool = False,
        combine: Combine | None = None,
    ) -> "Spec":
        fields = checked_arms(arms)
        if combine not in (None, *get_args(Combine)):
            raise InputError(
                f"To combine answers, choose first, mean, max or sum, not {quoted(combine)}."
            )
        if combine == "sum" and rewards.binary:
            raise InputError(
                "A sum of yes and no is neither. Use --combine max, or --rewards real."
            )
        horizon = None if horizon is None else checked_horizon(horizon, len(fields))
        return cls(
            arms=fields,
            horizon=horizon,
            rewards=rewards,
            seed=secrets.randbits(62) if seed is None else checked_seed(seed),
            # Not from the seed: ids must differ between experiments, and be unguessable.
            id=f"p{secrets.token_hex(5)}",
            id_key=secrets.token_bytes(32),
            minimize=minimize,
            combine=combine or "first",
            first_plan=(len(fields), horizon or 0),
        )

    @property
    def active(self) -> list[str]:
        return [arm for arm in self.arms if arm not in self.retired]

    def arms_in(self, key: str) -> tuple[str, ...]:
        """The arm, or the two, that a round counts under this name."""
        return arms_of_pair(key) if self.pairs else (key,)

    def keys_of(self, arms: Iterable[str]) -> list[str]:
        """All that pulls can show of these arms."""
        return all_pairs(arms) if self.pairs else list(arms)

    def key_of(self, pull: Pull) -> str:
        return pair_key(pull.arm, pull.rival or "") if self.pairs else pull.arm

    def fields_of(self, key: str) -> Mapping[str, Any]:
        if not self.pairs:
            return self.arms[key]
        arm, rival = arms_of_pair(key)
        theirs = {f"rival_{name}": value for name, value in self.arms[rival].items()}
        return {**self.arms[arm], "rival": rival, **theirs}

    def by_arm(self, counts: Mapping[str, int]) -> Counter[str]:
        """Counts of pulls, by each arm that they show."""
        if not self.pairs:
            return Counter(counts)
        found: Counter[str] = Counter()
        for key, count in counts.items():
            found.update(dict.fromkeys(arms_of_pair(key), count))
        return found

    def by_first_arm(self, counts: Mapping[str, int]) -> dict[str, int]:
        """Counts of pulls, by their `arm`."""
        if not self.pairs:
            return dict(counts)
        found: Counter[str] = Counter()
        for key, count in counts.items():
            found[arms_of_pair(key)[0]] += count
        return dict(found)

    @property
    def shares_items(self) -> bool:
        """Whether a round's arms all meet the same items. Pairs each go through them alone."""
        return bool(self.items) and not self.pairs

    @property
    def most_on_items(self) -> int:
        """How many pulls the items have room for, or 0 if there are none."""
        return self.items * len(self.arms) * (len(self.arms) - 1 if self.pairs else 1)

    @property
    def own_fields(self) -> list[str]:
        """What a pull carries of its arms."""
        names = list(dict.fromkeys(name for fields in self.arms.values() for name in fields))
        return [*names, "rival", *(f"rival_{name}" for name in names)] if self.pairs else names

    @property
    def field_names(self) -> set[str]:
        """The columns that a pull has before any item or person adds theirs."""
        return {*RESERVED_FIELDS, *self.own_fields}

    @property
    def suspects(self) -> dict[str, str]:
        """The active arms that are probably over a guard's limit, each with its figures."""
        return suspects(self.guards, self.active) if self.guards else {}

    @property
    def reason_to_stop(self) -> str | None:
        return reason_to_stop(self.guards, self.active) if self.guards else None

    @property
    def eligible(self) -> list[str]:
        """The arms that may win."""
        left_out = self.suspects
        return [arm for arm in self.active if arm not in left_out] or self.active

    @property
    def values(self) -> RewardRange:
        """What a pull's reward may be. A mean of yes and no lies between them."""
        if self.combine == "sum":
            return RewardRange()
        return (
            RewardRange(0.0, 1.0)
            if self.rewards.binary and self.combine == "mean"
            else self.rewards
        )


def unit_of(spec: Spec, rules: Rules, leased: bool = False) -> str:
    """The owner's word for one pull. They are `leased` if people come and take them."""
    if spec.pairs:
        return "comparison"
    if rules.audience.unit:
        return rules.audience.unit
    if spec.items:
        return "score"
    is_a_scale = spec.rewards.low >= 1 and spec.rewards.high <= 10
    return "rating" if is_a_scale else "visitor" if leased else "trial"


def silence_warning(spec: Spec, rules: Rules) -> str | None:
    """Plain words for a study in which no answer is better than any answer."""
    rewards = spec.rewards
    flatters = spec.minimize or rewards.high <= 0
    if rules.on_timeout != "zero" or rewards.binary or not flatters:
        return None
    return (
        f"{'Lower' if spec.minimize else 'Higher'} is better and silence counts as zero, so an arm "
        "that is never answered looks best. Unless silence really is 0, use --on-timeout drop, or "
        "record a poor reward for it."
    )


def checked_arms(arms: Arms, least: int = 2) -> dict[str, dict[str, Any]]:
    """Each arm's name, with its fields."""
    if isinstance(arms, str | set | frozenset) or not isinstance(arms, Iterable):
        raise InputError(
            f"Give the arms as a list of names, such as ['a', 'b'], not {quoted(arms)}."
        )
    if hasattr(arms, "columns"):  # Iterating a data frame would give its columns' names.
        raise InputError("Give a data frame of arms as frame.set_index('name').to_dict('index').")
    names = list(arms)
    for name in names:
        if not isinstance(name, str) or not name.strip() or not is_encodable(name):
            raise InputError(f"An arm's name must be text, and not blank. Rename {quoted(name)}.")
    if not least <= len(names) <= MOST_ARMS:
        raise InputError(
            f"An experiment needs at least two arms, and at most {MOST_ARMS:,}; "
            f"this one has {len(names):,}. Give one name for each variant."
        )
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"Arm names are repeated: {listed(repeated)}. Give each arm its own.")
    if not isinstance(arms, Mapping):
        return {name: {} for name in names}
    return {name: _checked_fields(name, arms[name]) for name in names}


def _checked_fields(name: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(fields, Mapping):
        raise InputError(f"The fields of {quoted(name)} must be a dict, as in {{'text': 'Hi'}}.")
    if reserved := [key for key in fields if key in RESERVED_FIELDS]:
        raise InputError(
            f"An arm's field can't be named {reserved[0]!r}: every pull has one. Rename it."
        )
    return as_json(fields, f"The fields of {quoted(name)} hold")


def checked_horizon(horizon: float, arms: int) -> int:
    whole = isinstance(horizon, Integral) or (isinstance(horizon, float) and horizon.is_integer())
    if not whole or horizon > LONGEST_HORIZON:
        raise InputError(
            f"The horizon is a whole number of pulls, at most 1e18, not {quoted(horizon)}."
        )
    if horizon < arms:
        raise InputError(
            f"A horizon of {int(horizon):,} is too small to try each of {arms:,} arms once. "
            f"Give at least {arms:,}."
        )
    return int(horizon)


def checked_seed(seed: int) -> int:
    whole = int(seed) if isinstance(seed, Integral) else seed
    require_count("The seed", whole, least=0)
    if whole >= 2**63:
        raise InputError("The seed must be below 2**63. Give a smaller one.")
    return whole

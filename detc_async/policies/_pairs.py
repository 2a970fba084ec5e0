"""`best-arm` and `uniform` for pairs. docs/pairs.md explains them.

They count in meetings: a meeting is one pull of a pair in each order.
"""

from collections import Counter
from collections.abc import Callable, Coroutine, Iterator
from functools import partial
from typing import Any

import numpy as np

from .._bandit import Bandit, PlanningBandit, PolicyFunction
from .._pairs import arms_of_pair, pair_key
from .._statistics.estimates import Floats
from .._statistics.strengths import Record, fit_strengths
from ._policy import Configured
from ._steps import limits_of, rounds_left, why_again

_DRAWS = 2000
# Even a hopeless arm keeps this much of an even chance, as the model may be wrong about it.
_LEAST_CHANCE = 0.002


async def _uniform(bandit: Bandit) -> None:
    while bandit.remaining and limits_of(bandit).waits != 0 and len(bandit.arms) > 1:
        if not (batch := _batch(bandit, _evenly(bandit, bandit.remaining), bandit.remaining)):
            return
        await bandit.pull(batch)


async def _best_arm(bandit: Bandit, *, rounds: int, min_batch: int, stop_early: bool) -> None:
    assert isinstance(bandit, PlanningBandit)
    arms = bandit.arms
    while bandit.remaining and (left := rounds_left(bandit, rounds)) > 0 and len(arms) > 1:
        size = max(-(-bandit.remaining // left), min_batch, 0 if bandit.history else 2 * len(arms))
        size = bandit.remaining if bandit.remaining - size < max(2, min_batch) else size + size % 2
        record = Record.of(_every_arm(bandit), bandit.history, bandit.rewards)
        if not record.met.any():
            shares = _evenly(bandit, size)
            why = f"Nothing was known yet, so each of the {len(arms):,} arms got an equal share."
        else:
            chances = _chances_of_being_best(bandit, record)
            leader, *rivals = (arms[place] for place in (-chances).argsort(kind="stable"))
            if stop_early and (is_shown := bandit.limits.is_shown) and is_shown(leader):
                return
            shares = np.outer(chances, chances)
            rivals = [arm for arm in rivals if chances[arms.index(arm)] > 0.05] or rivals[:1]
            why = why_again(leader, rivals, "it takes more to be sure that {} is not better")
        if not (batch := _batch(bandit, shares, size)):
            return
        await bandit.pull(batch, why=why)


PAIR_RULES: dict[str, Callable[..., Coroutine[Any, Any, None]]] = {
    "best-arm": _best_arm,
    "uniform": _uniform,
}


def for_pairs(policy: Configured) -> PolicyFunction:
    return partial(PAIR_RULES[policy.name], **policy.parameters)


def _every_arm(bandit: Bandit) -> list[str]:
    """Those in play come first. A retired arm's comparisons still tell of the others."""
    return list(dict.fromkeys([*bandit.arms, *(arms_of_pair(key)[0] for key in bandit.pulls)]))


def _chances_of_being_best(bandit: Bandit, record: Record) -> Floats:
    arms, fitted = len(bandit.arms), fit_strengths(record)
    noise = np.random.default_rng(bandit.rng.getrandbits(63)).standard_normal((_DRAWS, arms))
    draws = fitted.strength[:arms] + noise @ np.linalg.cholesky(fitted.inverse[:arms, :arms]).T
    chances = np.bincount(draws.argmax(axis=1), minlength=arms) / _DRAWS
    is_untried = (record.met + record.met.T).sum(axis=1)[:arms] == 0
    return np.maximum(chances, np.where(is_untried, chances.max(), _LEAST_CHANCE / arms))


def _evenly(bandit: Bandit, size: int) -> Floats:
    """With too few pulls for every pair, the arms stand in a ring and meet their neighbours.

    So each arm is shown as often as any other, and all are linked.
    """
    arms = len(bandit.arms)
    seats, (for_each, spare) = (
        bandit.rng.sample(range(arms), arms),
        divmod(-(-size // 2), arms * (arms - 1) // 2),
    )
    meetings, distance = np.zeros((arms, arms)), 0
    while spare:
        distance += 1
        ring = [(seats[seat], seats[(seat + distance) % arms]) for seat in range(arms)]
        ring = ring[: arms // 2] if 2 * distance == arms else ring
        for pair in ring if len(ring) <= spare else _spread_out(ring, spare):
            meetings[pair] = meetings[pair[::-1]] = 1
            spare -= 1
    return for_each + meetings + 1e-9


def _spread_out(ring: list[tuple[int, int]], count: int) -> Iterator[tuple[int, int]]:
    """So many of its pairs, each time the one whose arms have been taken least."""
    taken: Counter[int] = Counter()
    for _ in range(count):
        ring.remove(pair := min(ring, key=lambda one: taken[one[0]] + taken[one[1]]))
        taken.update(pair)
        yield pair


def _batch(bandit: Bandit, shares: Floats, size: int) -> dict[str, int]:
    """`size` pulls in these shares, as far as the items allow. Only an odd last one has no twin."""
    arms, limits = bandit.arms, limits_of(bandit)
    firsts, seconds = np.triu_indices(len(arms), 1)
    pairs = [(arms[a], arms[b]) for a, b in zip(firsts.tolist(), seconds.tolist(), strict=True)]
    room = np.full(len(pairs), np.inf)
    if limits.items is not None:
        taken = limits.items_taken
        used = [max(taken.get(pair_key(a, b), 0), taken.get(pair_key(b, a), 0)) for a, b in pairs]
        room = limits.items - np.array(used, dtype=float)
    meetings = _whole(shares[firsts, seconds], room, -(-size // 2), bandit.rng.random())
    batch = {}
    for place in np.flatnonzero(meetings).tolist():
        first, second = pairs[place]
        batch[pair_key(first, second)] = batch[pair_key(second, first)] = int(meetings[place])
    if sum(batch.values()) > size:
        batch[bandit.rng.choice(list(batch))] -= 1
    return batch


def _whole(shares: Floats, room: Floats, total: int, luck: float) -> Floats:
    """Whole numbers in these shares. What has no room goes to the others, and chance rounds."""
    if room.sum() <= total:
        return room
    is_full = room <= 0
    while True:
        free = np.where(is_full, 0.0, shares)
        wanted = np.where(is_full, room, free / free.sum() * (total - room[is_full].sum()))
        if not (is_over := wanted > room).any():
            break
        is_full |= is_over
    whole = np.floor(wanted + 1e-6)
    ends = np.floor(np.maximum(wanted - whole, 0).cumsum() + 0.001 + 0.998 * luck)
    return np.asarray(whole + np.diff(np.minimum(ends, total - whole.sum()), prepend=0))

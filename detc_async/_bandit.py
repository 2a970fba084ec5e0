"""What a policy sees and awaits, and the player that steps it with no event loop."""

import operator
import random
import sys
from collections.abc import Callable, Coroutine, Generator, Iterable, Mapping, Sequence
from itertools import islice
from numbers import Integral
from typing import Any, Final, NamedTuple

from ._errors import PolicyError, listed, quoted
from ._stray_awaits import is_for_want_of_a_loop, refusal_for_want_of_a_loop, refusal_of_awaited
from ._values import NO_REWARDS, RewardRange, Totals, totals_without

Observation = tuple[int, Mapping[str, Totals]]
"""A round's number, and its totals as they now stand."""
_Tally = tuple[int, dict[str, Totals]]
"""A round's number, and the totals of the rounds from that one on."""


class Request:
    """A batch, on its way from a policy to whoever plays it."""

    __slots__ = ("batch", "committed", "first_item", "leave", "stage", "why")
    kind: Final = "policy"

    def __init__(
        self,
        batch: dict[str, int],
        stage: str | None,
        why: str,
        committed: str | None = None,
        leave: int = 0,
    ) -> None:
        self.batch = batch
        self.stage = stage
        self.why = why
        self.committed = committed
        self.leave = leave
        self.first_item: int | None = None

    def __await__(self) -> Generator["Request", None, None]:
        yield self


class _HorizonReached(BaseException):
    """Ends a policy that trims its batches. Not an Exception, so that no policy swallows it."""


class Bandit:
    """A policy's whole world. Read its attributes, and await `pull` and `commit`.

    Attributes:
        arms: The names of the arms that may be pulled.
        horizon: The budget of pulls, or None if the experiment runs until it is stopped.
        remaining: The pulls left.
        spent: The pulls asked for so far.
        pulls: The pulls asked for so far, by arm.
        pending: The pulls that are still waited for, by arm. Only `leave` leaves any.
        totals: Every reward so far, by arm.
        history: Each round's totals, by arm. A late reward shows up in its own round.
        binary: Whether rewards were declared to be 0 or 1.

    Higher is always better here. Where the experiment minimizes, rewards arrive turned round:
    negated, or for binary ones, with 0 and 1 exchanged.
    """

    def __init__(
        self,
        arms: Sequence[str],
        horizon: int | None,
        rewards: RewardRange,
        seed: int,
        tallies: list[_Tally],
    ) -> None:
        self.arms = tuple(arms)
        self.horizon = horizon
        self.remaining = sys.maxsize if horizon is None else horizon
        self.spent = 0
        self.pulls = dict.fromkeys(self.arms, 0)
        self.pending = dict.fromkeys(self.arms, 0)
        self.totals = dict.fromkeys(self.arms, NO_REWARDS)
        self.history: list[Mapping[str, Totals]] = []
        self.binary = rewards.binary
        self._seed = seed
        self._rng: tuple[int, random.Random] | None = None
        self._tallies = tallies
        tallies.append((1, self.totals))

    @property
    def rng(self) -> random.Random:
        """The only randomness that a policy may use. It follows from the seed and the round."""
        done = len(self.history)
        if self._rng is None or self._rng[0] != done:
            self._rng = (done, random.Random(self._seed << 64 | done))
        return self._rng[1]

    def tally(self) -> Mapping[str, Totals]:
        """Start fresh totals by arm: a live view of the rewards of all rounds from here on."""
        totals = dict.fromkeys(self.arms, NO_REWARDS)
        self._tallies.append((len(self.history) + 1, totals))
        return totals

    async def pull(
        self,
        batch: Mapping[str, int],
        *,
        stage: str | None = None,
        why: str = "",
        trim: bool = False,
        leave: int = 0,
    ) -> dict[str, Totals]:
        """Ask for a batch, wait for its round to close, and return the round's totals by arm.

        Fewer rewards than pulls may come back, or none. `stage` and `why` are shown to people.
        A batch past the horizon is an error. With `trim` it is cut to fit instead, and once
        nothing is left the policy simply ends.

        With `leave`, go on as soon as at most that many pulls, of all rounds, are still out.
        """
        if leave and (not isinstance(leave, Integral) or leave < 0):
            raise PolicyError(f"leave is a whole number of pulls, 0 or more, not {quoted(leave)}.")
        counts = self._checked(batch)
        size = sum(counts.values())
        if not size:
            raise PolicyError("The policy asked for an empty batch. Ask for at least one pull.")
        if size > self.remaining:
            if not trim:
                raise PolicyError(
                    f"The policy overspent: it asked for {size:,} pulls with {self.remaining:,} "
                    "of the horizon left. Keep within bandit.remaining, or pass trim=True."
                )
            if not self.remaining:
                raise _HorizonReached
            counts = apportion(counts, self.remaining)
        await Request(counts, stage, why, None, int(leave))
        seen = dict.fromkeys(batch, NO_REWARDS)
        seen.update(self.history[-1])
        return seen

    async def commit(self, arm: str, *, stage: str | None = None, why: str = "") -> None:
        """Give the rest of the horizon to one arm. This is the policy's last act."""
        if self.horizon is None:
            raise PolicyError("The policy committed, but there is no horizon to fill. Give one.")
        await Request(self._checked({arm: self.remaining}), stage, why, committed=arm)

    def _checked(self, batch: Mapping[str, int]) -> dict[str, int]:
        counts = {}
        try:
            for arm, count in batch.items():
                if arm not in self.pulls:
                    raise PolicyError(
                        f"The policy named an unknown arm, {quoted(arm)}. "
                        f"The arms are {listed(self.arms)}."
                    )
                if (whole := operator.index(count)) > 0:
                    counts[arm] = whole
                elif whole:
                    raise TypeError
        except (AttributeError, TypeError):
            raise PolicyError(
                f"The policy asked for {quoted(batch)}. "
                "A batch maps each arm's name to a whole number of pulls, 0 or more."
            ) from None
        return counts


class Limits(NamedTuple):
    """What binds the built-in policies that plan their rounds, besides the horizon."""

    waits: int | None = None
    """How many more rounds there is time to wait for, under `within`."""
    items: int | None = None
    """How many items no round has used. With pairs, how many there are."""
    catch_ups: int = 0
    """How many rounds scored an added arm on old items. They are not among those planned."""
    is_shown: Callable[[str], bool] | None = None
    """Whether the verdict would show this arm to be better, where totals can't tell."""
    items_taken: Mapping[str, int] = {}
    """With pairs: how many items each has used up."""


class PlanningBandit(Bandit):
    """A bandit as the built-in policies see it. With pairs, its totals are by `pair_key`."""

    limits = Limits()
    rewards: RewardRange
    first_plan: tuple[int, int]
    """The number of arms and the horizon at creation."""


PolicyFunction = Callable[[Bandit], Coroutine[Any, Any, None]]


def apportion(weights: Mapping[str, int], size: int) -> dict[str, int]:
    """Share `size` pulls in proportion to `weights`, by largest remainder. Zeros are left out."""
    whole = sum(weights.values())
    shares = {arm: divmod(weight * size, whole) for arm, weight in weights.items()}
    spare = size - sum(share for share, _ in shares.values())
    lucky = set(sorted(shares, key=lambda arm: -shares[arm][1])[:spare])
    return {arm: count for arm, (share, _) in shares.items() if (count := share + (arm in lucky))}


class Player:
    """Steps a policy one decision at a time. The scheduler, replay and Monte Carlo all use it."""

    def __init__(
        self,
        policy: PolicyFunction,
        arms: Sequence[str],
        horizon: int | None,
        rewards: RewardRange,
        seed: int,
        flip: bool = False,
    ) -> None:
        """With `flip`, the policy sees rewards turned round, so that it seeks the lowest."""
        self._tallies: list[_Tally] = []
        self.bandit = bandit = PlanningBandit(arms, horizon, rewards, seed, self._tallies)
        bandit.rewards, bandit.first_plan = rewards, (len(arms), horizon or 0)
        self._had_pending = False
        self._flip = flip
        self._policy = policy
        self._coroutine: Coroutine[Any, Any, None] | None = None

    @property
    def totals(self) -> dict[str, Totals]:
        """Every reward that it has observed, the right way up."""
        return self._flipped(self.bandit.totals) if self._flip else self.bandit.totals

    @property
    def history(self) -> Iterable[Mapping[str, Totals]]:
        """Each round's totals, the right way up."""
        history = self.bandit.history
        return map(self._flipped, history) if self._flip else history

    def _flipped(self, totals: Mapping[str, Totals]) -> dict[str, Totals]:
        top = float(self.bandit.binary)
        return {arm: seen._replace(sum=top * seen.count - seen.sum) for arm, seen in totals.items()}

    def decide(self) -> Request | None:
        """The policy's next batch, or None if it has ended."""
        if self._coroutine is None:
            self._coroutine = self._start()
        try:
            request = self._coroutine.send(None)
        except (StopIteration, _HorizonReached):
            return None
        except RuntimeError as error:
            if not is_for_want_of_a_loop(error):
                raise
            raise refusal_for_want_of_a_loop(error) from None
        if type(request) is not Request:
            raise refusal_of_awaited(request)
        return request

    def issue(self, batch: Mapping[str, int]) -> None:
        """Note that a batch went out, as the next round."""
        bandit = self.bandit
        for arm, count in batch.items():
            bandit.pulls[arm] += count
            bandit.spent += count
            bandit.remaining -= count
        bandit.history.append(_UNANSWERED)

    def take_back(self, counts: Mapping[str, int]) -> None:
        """Return pulls that never went out to the budget."""
        bandit = self.bandit
        for arm, count in counts.items():
            bandit.pulls[arm] -= count
            bandit.spent -= count
        if bandit.horizon is not None:  # A returned pull may go out after its place was spent.
            bandit.remaining = max(0, bandit.horizon - bandit.spent)

    def set_pending(self, pending: Mapping[str, int]) -> None:
        if pending or self._had_pending:
            self._had_pending = bool(pending)
            self.bandit.pending.update({arm: pending.get(arm, 0) for arm in self.bandit.pending})

    def observe(self, observations: Iterable[Observation]) -> None:
        """Show the policy new or changed totals of rounds already issued."""
        history = self.bandit.history
        for number, seen in observations:
            if self._flip:
                seen = self._flipped(seen)
            before, history[number - 1] = history[number - 1], seen
            for since, tally in self._tallies:
                if number < since:
                    continue
                if before:
                    _amend(tally, before, seen, islice(history, since - 1, None))
                else:
                    for arm, totals in seen.items():
                        tally[arm] = tally[arm].plus(totals)

    def rewind(self) -> None:
        """Drop the running coroutine. The next decision starts the policy on the history."""
        if self._coroutine is not None:
            self._coroutine.close()
            self._coroutine = None

    def _start(self) -> Coroutine[Any, Any, None]:
        coroutine = self._policy(self.bandit)
        if not isinstance(coroutine, Coroutine):
            raise PolicyError("A policy must be an `async def` function that takes the bandit.")
        return coroutine


def _amend(
    tally: dict[str, Totals],
    before: Mapping[str, Totals],
    after: Mapping[str, Totals],
    rounds: Iterable[Mapping[str, Totals]],
) -> None:
    """Follow a change to a round that was already counted."""
    stale = set()
    for arm in before.keys() | after.keys():
        old, new = before.get(arm, NO_REWARDS), after.get(arm, NO_REWARDS)
        if new.count > old.count:
            tally[arm] = totals_without(tally[arm], old).plus(new)
        elif new != old:  # Subtracting a wild reward would leave only rounding error.
            stale.add(arm)
            tally[arm] = NO_REWARDS
    for seen in rounds if stale else ():
        for arm in stale.intersection(seen):
            tally[arm] = tally[arm].plus(seen[arm])


_UNANSWERED: Mapping[str, Totals] = {}

"""The work that a worker has taken: what it calls, what it must wait with, and what is done."""

import logging
import random
import time
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..._logging import log
from ..._values import Pull, RewardRange
from .._calls.errors import reason_of
from .._calls.pool import CallPool
from .._reply_buffer import ReplyBuffer
from . import messages
from .broker import Broker, Claims, Delivery, Finished

# A pull that was in hand at two deaths may be what kills workers. Suspects start one at a time, in
# random order, and each that gets through lets one more run beside the next. The long suspected
# run alone, so that the innocent do get through, and in the end they are given up.
_SUSPECT_ATTEMPT = 3
_ALONE_ATTEMPT = 7
LAST_ATTEMPT = 12
_REMEMBERED_REWARDS = 20_000
_ANY_NUMBER = RewardRange()


@dataclass(slots=True)
class _Taken:
    order: messages.Order
    deliveries: list[Delivery]
    since: float = field(default_factory=time.monotonic)
    started: bool = False


class Orders:
    """The `Owner` of a worker's calls. It does no I/O: what must be sent is left in `done`."""

    calls: CallPool

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self.held: dict[int, Delivery] = {}
        self.done: ReplyBuffer[Finished] = ReplyBuffer()
        self.taken = 0
        self.error: Exception | None = None
        self.contested: dict[str, _Taken] = {}
        """Redelivered pulls, which a worker whose connection was cut may still be on."""
        self._accepted: dict[str, _Taken] = {}
        self._suspects: list[Pull] = []
        self._on_trial: dict[str, int] = {}
        self._acquitted = 0
        # A pull that comes again, as after a scheduler's restart, is not paid for twice here.
        self._rewards: OrderedDict[str, float] = OrderedDict()
        self._unsent: dict[bytes, str] = {}

    def take(self, delivery: Delivery) -> None:
        self.held[id(delivery)] = delivery
        try:
            order = messages.decode_pull(delivery.body, self._broker.reply_prefix)
        except messages.UnreadableError as error:
            self.notify(f"Dropped a message from the queue: {error}.")
            return self.done.put(Finished(delivery))
        pull_id, taken = order.pull.id, _Taken(order, [delivery])
        if (value := self._rewards.get(order.key)) is not None:
            self._finish(taken, messages.encode_reward(pull_id, value))
        elif twin := self._accepted.get(pull_id) or self.contested.get(pull_id):
            twin.deliveries.append(delivery)
        elif delivery.attempt > 1 and self._broker.redelivers_live_work:
            self.contested[pull_id] = taken
        else:
            self._accept(taken)
        return None

    def settle(self, asked: Sequence[str], claims: Claims, quiet_since: float) -> None:
        """Act on what other workers say of contested pulls."""
        for pull_id in asked:
            if (taken := self.contested.get(pull_id)) is None:
                continue
            if (value := claims.rewards.get(taken.order.key)) is not None:
                self._finish(self.contested.pop(pull_id), messages.encode_reward(pull_id, value))
            elif taken.order.key in claims.working:
                taken.since = time.monotonic()
            elif taken.since <= quiet_since:
                self._accept(self.contested.pop(pull_id))

    def drop_contested(self) -> None:
        """After a cut the broker deals them out anew, and two workers must not both wait on one."""
        while self.contested:
            for delivery in self.contested.popitem()[1].deliveries:
                self.held.pop(id(delivery), None)

    def claims(self, keys: Sequence[str]) -> Claims:
        working = {taken.order.key for taken in self._accepted.values()}
        if keys:
            known = {key: self._rewards[key] for key in keys if key in self._rewards}
            return Claims(working.intersection(keys), set(), known)
        holding = {taken.order.key for taken in self.contested.values()}
        return Claims(working, holding.union(self._unsent.values()), {})

    def _accept(self, taken: _Taken) -> None:
        pull, attempt = taken.order.pull, taken.deliveries[0].attempt
        self._accepted[pull.id], taken.since = taken, time.monotonic()
        if attempt > LAST_ATTEMPT:
            self.failed(pull, RuntimeError(f"{LAST_ATTEMPT} workers died holding this pull"))
        elif attempt >= _SUSPECT_ATTEMPT:
            self._suspects.insert(random.randint(0, len(self._suspects)), pull)
        else:
            self.calls.put(pull)

    def try_suspects(self) -> None:
        """Call this just after replies are sent, as the next suspect may be our last."""
        on_trial = self._on_trial
        for pull_id in [pull_id for pull_id in on_trial if pull_id not in self._accepted]:
            del on_trial[pull_id]
            self._acquitted += 1
        while self._suspects and len(on_trial) <= self._acquitted:
            if (taken := self._accepted.get(self._suspects[-1].id)) is not None:
                attempt = taken.deliveries[0].attempt
                if on_trial and max(attempt, *on_trial.values()) >= _ALONE_ATTEMPT:
                    return
                on_trial[taken.order.pull.id] = attempt
                self.calls.put(taken.order.pull)
            self._suspects.pop()

    def longest_without_a_slot(self) -> float:
        taken = (pull := self.calls.last_untried()) and self._accepted.get(pull.id)
        return time.monotonic() - taken.since if taken and not taken.started else 0.0

    def give_back_surplus(self) -> None:
        while pull := self.calls.last_untried():
            self.calls.waiting.pop()
            self._give_back(self._accepted.pop(pull.id))

    def give_back_unstarted(self) -> None:
        """At a stop. A contested pull is left for the broker, which then marks it so again."""
        for pull_id, taken in list(self._accepted.items()):
            if not taken.started or not self.calls.in_hand:
                self._give_back(self._accepted.pop(pull_id))

    def _give_back(self, taken: _Taken) -> None:
        """As a new message: one that is merely let go counts as another worker's death."""
        *older, latest = taken.deliveries
        self._unsent[latest.body] = taken.order.key
        self.done.put(Finished(latest, self._broker.pulls, latest.body))
        for delivery in older:
            self.done.put(Finished(delivery))

    def sent(self, count: int) -> None:
        for delivery, _, body in self.done.items[:count]:
            self.held.pop(id(delivery), None)
            self._unsent.pop(body, None)
        del self.done.items[:count]

    def _finish(self, taken: _Taken, body: bytes) -> None:
        self._unsent[body] = taken.order.key
        for delivery in taken.deliveries:
            self.done.put(Finished(delivery, taken.order.reply_to, body))

    def starts(self, pull: Pull) -> bool:
        if (taken := self._accepted.get(pull.id)) is not None:
            taken.started = True
            self.taken += 1
        return taken is not None

    def answered(self, pull: Pull, value: float) -> None:
        if fault := _ANY_NUMBER.fault(value):
            return self.failed(pull, ValueError(fault))
        body = messages.encode_reward(pull.id, value)
        if (taken := self._accepted.pop(pull.id, None)) is None:  # From a call that had timed out.
            reply_to = self._broker.reply_prefix + pull.id.partition("-")[0]
            return self.done.put(Finished(None, reply_to, body))
        self._rewards[taken.order.key] = value
        if len(self._rewards) > _REMEMBERED_REWARDS:
            self._rewards.popitem(last=False)
        return self._finish(taken, body)

    def failed(self, pull: Pull, error: Exception) -> None:
        if (taken := self._accepted.pop(pull.id, None)) is not None:
            reason = self._broker.address.scrubbed(reason_of(error))
            log(logging.WARNING, "pull failed", pull_id=pull.id, reason=reason)
            self._finish(taken, messages.encode_failure(pull.id, reason))

    def halted(self, error: Exception) -> None:
        self.error = self.error or error

    def notify(self, message: str) -> None:
        log(logging.WARNING, self._broker.address.scrubbed(message))

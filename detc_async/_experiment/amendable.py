"""An experiment whose plan can change: its arms, horizon, guards and rules."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from .._durations import spoken
from .._errors import counted, quoted
from .._guards.decisions import harmful
from .._guards.limits import Guard, guard_named, newly_set
from .._guards.reports import with_events
from ..policies._policy import Configured, require_able
from .changes import closing, redoing
from .changes.amending import about_new_arms, require_sense
from .changes.catching_up import count_catch_ups, paid_for
from .changes.decider import Decider
from .changes.new_rules import follow_new_rules
from .experiment import Experiment
from .plan.amendments import Amendment, amended
from .plan.recorded_policy import RecordedPolicy
from .plan.spec import unit_of
from .pulls.life import SENT
from .rounds.audience import Audience
from .rounds.rules import Rules
from .store import PlanStore

_NO_ARMS: Mapping[str, Mapping[str, Any]] = MappingProxyType({})


class AmendableExperiment(Experiment):
    """Each amendment needs a transaction around it, and returns what changed, in sentences."""

    store: PlanStore

    def __init__(self, store: PlanStore, audience: Audience) -> None:
        with store.transaction(write=False):
            spec, self._recorded = store.definition()
            rules = replace(store.rules(), audience=audience)
            super().__init__(spec, rules, store, self._recorded.described())
            self._plan_version = store.plan_version()
        self.decider, self.overturned_round = None, self._plan_version.overturned_round

    @property
    def recorded_policy(self) -> RecordedPolicy:
        return self._recorded

    def refresh(self) -> None:
        """Processes that share a store follow the rules and the plan that were set last."""
        if (rules := self.store.rules()) != self.rules:
            self.rules = replace(rules, audience=self.audience)
        if (version := self.store.plan_version()) != self._plan_version:
            self._plan_version, self.overturned_round = version, version.overturned_round
            self.spec, self._recorded = self.store.definition()
            self.policy, self.reason_to_stop = self._recorded.described(), self.spec.reason_to_stop
            if (decider := self.decider) is not None:
                decider.forget()
                policy = decider.policy if self.policy.is_own else self.policy
                self.decider = Decider(policy, self.spec, self.store)

    def decide_with(self, policy: Configured) -> None:
        recorded = self._recorded
        self.decider = Decider(policy, self.spec, self.store)
        with self.store.transaction(write=False):
            self.decider.catch_up()  # So that a changed policy is caught before anything is sent.
        if (current := RecordedPolicy.of(policy)) != recorded and recorded == self._recorded:
            self.store.save_policy(current)
            self._recorded, self.policy = current, current.described()

    def change_rules(self, rules: Rules) -> None:
        """Change the rules, and with them what the open round waits for."""
        if rules == (before := self.rules):
            return
        with self.store.transaction():
            self.store.save_rules(rules)
            self.refresh()
            follow_new_rules(self, before, self.policy)

    def amend(
        self,
        now: float,
        *,
        add: Mapping[str, Mapping[str, Any]] = _NO_ARMS,
        retire: Sequence[str] = (),
        horizon: int | None = None,
        why_retired: Mapping[str, str] = MappingProxyType({}),
    ) -> list[str]:
        store, old, done = self.store, self.spec, self._rounds_done()
        new = amended(old, self.policy, add, retire, horizon)
        retired = [arm for arm in new.arms if arm in new.retired - old.retired]
        changes = [Amendment(now, done, "add", None, arm) for arm in add]
        changes += [Amendment(now, done, "retire", why_retired.get(arm), arm) for arm in retired]
        if new.horizon != old.horizon:
            changes.append(Amendment(now, done, "horizon", old.horizon, new.horizon))
        if not changes:
            return []
        rounds = self.all_rounds() if add or old.shares_items else []
        paid = paid_for(self, rounds) if add or len(old.arms) > old.first_plan[0] else None
        require_sense(self, new, add, paid)

        chosen, latest = self.chosen(), store.latest()
        only_retires = not add and new.horizon == old.horizon
        is_open_again = not only_retires or chosen in retired
        told = self._record(changes, {arm: new.arms[arm] for arm in add})
        if add:
            closing.call_off_commit(self, now)
        closing.follow_retirement(self, now)
        if chosen in retired:  # The control's part of the commit would be compared with nothing.
            closing.call_off_commit(self, now)
        has_budget = self.budget_left() > 0
        if has_budget and (is_open_again or not (chosen or store.ending().is_final)):
            told += self._make_room(bool(add), only_retires, now)
        if add:
            told += about_new_arms(self, list(add), rounds, paid)
        if is_open_again or (has_budget and not chosen):
            store.undo_ending(done if is_open_again and latest and latest.committed else None)
        self.refresh()
        return told

    def _make_room(self, has_new_arm: bool, only_retires: bool, now: float) -> Iterator[str]:
        """Add rounds, and time, if too few are left."""
        policy, store, done = self.policy, self.store, self._rounds_done()
        least, rounds = policy.algorithm.least_rounds[has_new_arm], policy.parameters.get("rounds")
        needed = done - count_catch_ups(self) + least
        if done and least and rounds and rounds < needed and not only_retires:
            longer = policy.algorithm.with_parameters({**policy.parameters, "rounds": needed})
            store.save_policy(RecordedPolicy.of(longer))
            yield from self._record([Amendment(now, done, "rounds", rounds, needed)])
        elif not self._is_out_of_time(now, with_this_round=not (rounds or only_retires)):
            return
        if (within := self.rules.within) and done:
            store.save_rules(replace(self.rules, within_from=done + 1))
            yield f"The time to decide, {spoken(within)}, starts again with the next round."

    def _is_out_of_time(self, now: float, with_this_round: bool) -> bool:
        """A policy with no rounds to add may have given all the time to the one that is open."""
        if with_this_round and self._rounds_done() >= max(
            self.policy.waits, self.rules.within_from
        ):
            return True
        is_decided = self.store.ending().is_final or self.chosen()
        return bool(is_decided) or now >= (self.decide_by() or now + 1)

    def resize_audience(self, size: int, horizon: int, now: float) -> list[str]:
        """This may lower the horizon. It changes no decision that has been made."""
        spec, done = self.spec, self._rounds_done()
        changes = [Amendment(now, done, "list", spec.audience_size, size)]
        if horizon != spec.horizon:
            changes.append(Amendment(now, done, "horizon", spec.horizon, horizon))
        return self._record(changes)

    def redo_failed(self, now: float) -> Iterator[str]:
        rounds = self.store.rounds_with_failures()
        if redone := sum(redoing.redo_failed(self, round_, now) for round_ in rounds):
            yield f"{counted(redone, 'failed pull')} will go out again."
        if left := sum(round_.failed for round_ in rounds):
            yield (
                f"{counted(left, 'failed pull')} will not go out again, as their arm is "
                "retired or their recipient was removed. `detc export` lists them."
            )

    def set_guards(self, given: Iterable[str], now: float) -> list[str]:
        """Add guards, or give them other limits."""
        if not (changed := newly_set(self.spec.guards, given)):
            return []
        require_able(self.policy, "replan", "have a guard, as it can't go on with fewer arms")
        done, old = self._rounds_done(), {g.name: g.spelling for g in self.spec.guards}
        told = self._record(
            [Amendment(now, done, "guard", old.get(g.name, ""), g.spelling) for g in changed]
        )
        return told + self._save_guards(changed, now)

    def record_guard_report(
        self,
        name: str,
        happened: Sequence[int],
        taken_back: Sequence[int],
        now: float,
        *,
        is_correction: bool,
    ) -> tuple[int, int]:
        """Returns how many events were new, and how many were dropped. Reports add up.

        Unless it only corrects an earlier report, it covers every pull that has gone out.
        """
        guard = guard_named(self.spec.guards, name)
        added = self.store.set_guard_events(guard.name, happened, happened=True)
        dropped = self.store.set_guard_events(guard.name, taken_back, happened=False)
        guard = with_events(guard, map(self.arm_of, added), map(self.arm_of, dropped))
        if not is_correction:
            people, end = Counter[str](), 0
            for round_ in self.store.rounds():
                people.update(round_.tally.by_arm(SENT))
                end = max(end, round_.untouched_from)
            guard = guard._replace(people=people, reported_at=now, reported_to=end)
        among = counted(sum(guard.people.values()), unit_of(self.spec, self.rules))
        count = f"The reports on {quoted(guard.name)} now count {sum(guard.events.values()):,}"
        for told in (f"{count} among {among}.", *self._save_guards([guard], now)):
            self.notify(told, now)
        return len(added), len(dropped)

    def _save_guards(self, changed: Sequence[Guard], now: float) -> list[str]:
        """After the commit no decision is to come, so a harmful choice is retired at once."""
        guards = {guard.name: guard for guard in (*self.spec.guards, *changed)}
        self.store.save_guards(list(guards.values()))
        self.refresh()
        spec, chosen = self.spec, self.chosen()
        if chosen is None or chosen in spec.eligible or chosen in spec.retired:
            return []
        return self.amend(now, retire=[chosen], why_retired=spec.suspects)

    def _heed_guards(self, now: float) -> None:
        """They act only if more pulls are to come, so that answers on their way are still taken."""
        reasons = harmful(self.spec.guards, self.spec.active)
        if not (reasons or self.reason_to_stop):
            return
        must_decide, unsent = self.must_decide(), set[str]()
        for round_ in self.awaited_rounds():
            is_drawn = self.audience.lacking(round_, self.spec.barred) is not None
            waiting = self.awaited_states(round_) & {"issued", "requeued"}
            unsent.update(round_.asked if is_drawn else round_.tally.by_arm(waiting))
        if self.reason_to_stop:
            if must_decide or unsent - self.spec.barred:
                self.require_not_stopped()
            return
        has_more_rounds = self.budget_left() > 0 and not self.is_finished()
        going = [arm for arm in reasons if must_decide or has_more_rounds or arm in unsent]
        for told in self.amend(now, retire=going, why_retired=reasons):
            self.notify(told, now)

    def _record(
        self, changes: Sequence[Amendment], added: Mapping[str, Any] = _NO_ARMS
    ) -> list[str]:
        self.store.amend(changes, added)
        self.refresh()
        return list(map(str, changes))

    def _rounds_done(self) -> int:
        return latest.number if (latest := self.store.latest()) else 0

"""What the study is: its arms, rules and policy, their amendments, and its ending."""

import json
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

from .._experiment.plan.amendments import OF_NUMBERS, Amendment
from .._experiment.plan.spec import Spec
from .._experiment.rounds.rules import Rules
from .._experiment.store import Ending
from .._guards.limits import Guard
from .._values import RewardRange
from ..policies._policy import Configured, absent_policy, named_policy
from . import faults, sql
from .statements import Row, Statements, dump
from .tables import Tables

_rules_row = attrgetter(*sql.RULES)


class RecordedPolicy(NamedTuple):
    name: str
    version: int
    parameters: dict[str, Any]
    constants: dict[str, float]

    @classmethod
    def of(cls, policy: Configured) -> "RecordedPolicy":
        algorithm = policy.algorithm
        return cls(policy.name, algorithm.version, {**policy.parameters}, {**algorithm.constants})

    def described(self) -> Configured:
        """A user's own policy is only described: it can't be called."""
        return (
            named_policy(self.name, self.parameters) if self.version else absent_policy(self.name)
        )


def fill_plan(db: Statements, spec: Spec, rules: Rules, policy: Configured) -> None:
    fixed = (spec.id, spec.id_key, spec.horizon, str(spec.rewards), spec.seed, spec.minimize)
    more = (spec.combine, spec.items, spec.audience_size)
    db.insert(sql.EXPERIMENT, [(*fixed, *more, *_rules_row(rules))])
    db.run(sql.SAVE_GUARDS, guards=dump(spec.guards))
    _add_arms(db, spec.arms)
    _put_policy(db, 1, RecordedPolicy.of(policy))


class PlanTables(Tables):
    def forget(self) -> None:
        super().forget()
        self._head_row: Row | None = None

    def _head(self) -> Row:
        if self._head_row is None:
            self._head_row = self.db.rows(sql.READ_HEAD)[0]
        return self._head_row

    def _change(self, statement: str, **values: object) -> None:
        self.db.run(statement, **values)
        self._head_row = None

    def definition(self) -> tuple[Spec, Rules, RecordedPolicy]:
        with self.transaction(write=False):
            try:
                (row,) = self.db.rows(sql.READ_SPEC)
                id_, key, horizon, rewards, seed, minimize, combine, items, recipients = row
                arms = {name: json.loads(fields) for name, fields in self.db.rows(sql.READ_ARMS)}
                ((name, version, parameters, constants),) = self.db.rows(sql.READ_POLICY)
                policy = RecordedPolicy(name, version, *map(json.loads, (parameters, constants)))
                declared = RewardRange.parse(rewards)
            except (TypeError, ValueError):
                raise faults.damaged(self.path) from None
            changes = self.amendments()
            added = sum(change.kind == "add" for change in changes)
            first_horizon = next((c.old for c in changes if c.kind == "horizon"), horizon)
            spec = Spec(
                *(arms, horizon, declared, seed, id_, key, bool(minimize), combine),
                (len(arms) - added, first_horizon or 0),
                frozenset(change.new for change in changes if change.kind == "retire"),
                *(items, recipients),
                tuple(Guard(*guard) for guard in json.loads(self._head()[2])),
            )
            return spec, self.rules(), policy

    def rules(self) -> Rules:
        return Rules(*self._head()[5:])

    def save_rules(self, rules: Rules) -> None:
        self._change(sql.SAVE_RULES, **dict(zip(sql.RULES, _rules_row(rules), strict=True)))

    def amendments(self) -> list[Amendment]:
        """PostgreSQL has no column for both numbers and names, so numbers may come as text."""
        found = map(Amendment._make, self.db.rows(sql.READ_AMENDMENTS))
        return [
            one._replace(old=int(one.old), new=int(one.new)) if one.kind in OF_NUMBERS else one
            for one in found
        ]

    def plan_version(self) -> tuple[int, int | None, str]:
        """How many amendments there were, the round whose commit was overturned, and the guards."""
        return self._head()[:3]

    def save_guards(self, guards: Sequence[Guard]) -> None:
        self._change(sql.SAVE_GUARDS, guards=dump(guards))

    def guard_events(self, first: int, end: int) -> set[tuple[int, str]]:
        return set(self.db.rows(sql.GUARD_EVENTS_BETWEEN, first=first, end=end))

    def set_guard_events(self, guard: str, pulls: Sequence[int], happened: bool) -> list[int]:
        """Returns the pulls for which that is news."""
        rows = self.db.rows(sql.GUARD_EVENTS_AMONG, pulls=list(pulls), guard=guard)
        known = {pull for (pull,) in rows}
        news = [pull for pull in pulls if (pull in known) != happened]
        if happened:
            self.db.insert(sql.GUARD_EVENTS, [(pull, guard) for pull in news])
        else:
            self.db.run(sql.DROP_GUARD_EVENTS, pulls=news, guard=guard)
        return news

    def amend(self, changes: Sequence[Amendment], added: Mapping[str, Any]) -> None:
        _add_arms(self.db, added)
        for change in changes:
            self._change(sql.ADD_AMENDMENT, **change._asdict())
            if change.kind == "horizon":
                self._change(sql.SAVE_HORIZON, horizon=change.new)
            elif change.kind == "list":
                self._change(sql.SAVE_LIST_SIZE, recipients=change.new)

    def undo_ending(self, overturned_round: int | None) -> None:
        """After an amendment, the policy has more to decide."""
        self._change(sql.UNDO_ENDING, overturned=overturned_round)

    def save_policy(self, policy: RecordedPolicy) -> None:
        """Note the version and constants that decide from the next round on."""
        with self.transaction():
            _put_policy(self.db, self.db.value(sql.NEXT_ROUND_NUMBER), policy)

    def ending(self) -> Ending:
        ended, winner = self._head()[3:5]
        return Ending(bool(ended), winner)

    def end(self, winner: str | None) -> None:
        self._change(sql.END, winner=winner)


def _add_arms(db: Statements, arms: Mapping[str, Any]) -> None:
    for name, fields in arms.items():
        db.run(sql.ADD_ARM, name=name, fields=dump(fields))


def _put_policy(db: Statements, first_round: int, policy: RecordedPolicy) -> None:
    row = (first_round, *policy[:2], dump(policy.parameters), dump(policy.constants))
    db.insert(sql.POLICIES, [row])

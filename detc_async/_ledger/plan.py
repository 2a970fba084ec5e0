"""What the study is: its arms, rules and policy, their amendments, and its ending."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from .._experiment import Ending, PlanVersion
from .._experiment.plan import OF_NUMBERS, Amendment, RecordedPolicy, Spec
from .._experiment.rounds import Rules
from .._guards.limits import Guard
from .._values import RewardRange
from ..policies._policy import Configured
from . import faults, sql
from .statements import Statements, dump
from .tables import Tables

_SPEC_FIELDS = {"recipients": "audience_size"}
"""Where a column's name is not its field's."""


def fill_plan(db: Statements, spec: Spec, rules: Rules, policy: Configured) -> None:
    stored = {column: getattr(spec, _SPEC_FIELDS.get(column, column)) for column in sql.SPEC}
    stored |= {"rewards": str(spec.rewards)} | _stored_rules(rules)
    db.insert(sql.EXPERIMENT, [[stored[column] for column in sql.EXPERIMENT.columns]])
    db.run(sql.SAVE_GUARDS, guards=dump(spec.guards))
    _add_arms(db, spec.arms)
    _put_policy(db, 1, RecordedPolicy.of(policy))


class PlanTables(Tables):
    def forget(self) -> None:
        super().forget()
        self._head_row: dict[str, Any] | None = None

    def _head(self) -> dict[str, Any]:
        if self._head_row is None:
            self._head_row = dict(zip(sql.HEAD, self.db.rows(sql.READ_HEAD)[0], strict=True))
        return self._head_row

    def _change(self, statement: str, **values: object) -> None:
        self.db.run(statement, **values)
        self._head_row = None

    def definition(self) -> tuple[Spec, RecordedPolicy]:
        with self.transaction(write=False):
            try:
                (row,) = self.db.rows(sql.READ_SPEC)
                stored = {_SPEC_FIELDS.get(n, n): v for n, v in zip(sql.SPEC, row, strict=True)}
                stored["rewards"] = RewardRange.parse(stored["rewards"])
                stored |= {name: bool(stored[name]) for name in ("minimize", "pairs")}
                arms = {name: json.loads(fields) for name, fields in self.db.rows(sql.READ_ARMS)}
                ((name, version, parameters, constants),) = self.db.rows(sql.READ_POLICY)
                policy = RecordedPolicy(name, version, *map(json.loads, (parameters, constants)))
            except (TypeError, ValueError):
                raise faults.damaged(self.path) from None
            changes = self.amendments()
            added = sum(change.kind == "add" for change in changes)
            first_horizon = next((c.old for c in changes if c.kind == "horizon"), stored["horizon"])
            spec = Spec(
                arms=arms,
                first_plan=(len(arms) - added, first_horizon or 0),
                retired=frozenset(change.new for change in changes if change.kind == "retire"),
                guards=tuple(Guard(*guard) for guard in json.loads(self._head()["guards"])),
                **stored,
            )
            return spec, policy

    def rules(self) -> Rules:
        head = self._head()
        return Rules(**{name: head[name] for name in sql.RULES})

    def save_rules(self, rules: Rules) -> None:
        self._change(sql.SAVE_RULES, **_stored_rules(rules))

    def amendments(self) -> list[Amendment]:
        """PostgreSQL has no column for both numbers and names, so numbers may come as text."""
        found = map(Amendment._make, self.db.rows(sql.READ_AMENDMENTS))
        return [
            one._replace(old=int(one.old), new=int(one.new)) if one.kind in OF_NUMBERS else one
            for one in found
        ]

    def plan_version(self) -> PlanVersion:
        head = self._head()
        return PlanVersion(
            amendments=head["amendments"],
            overturned_round=head["amended_in"],
            guards=head["guards"],
        )

    def save_guards(self, guards: Sequence[Guard]) -> None:
        self._change(sql.SAVE_GUARDS, guards=dump(guards))

    def guard_events(self, first: int, end: int) -> set[tuple[int, str]]:
        return set(self.db.rows(sql.GUARD_EVENTS_BETWEEN, first=first, end=end))

    def set_guard_events(self, guard: str, pulls: Sequence[int], happened: bool) -> list[int]:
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
        head = self._head()
        return Ending(is_final=bool(head["ended"]), winner=head["winner"])

    def end(self, winner: str | None) -> None:
        self._change(sql.END, winner=winner)


def _stored_rules(rules: Rules) -> dict[str, Any]:
    return {name: getattr(rules, name) for name in sql.RULES}


def _add_arms(db: Statements, arms: Mapping[str, Any]) -> None:
    for name, fields in arms.items():
        db.run(sql.ADD_ARM, name=name, fields=dump(fields))


def _put_policy(db: Statements, first_round: int, policy: RecordedPolicy) -> None:
    row = (first_round, policy.name, policy.version)
    db.insert(sql.POLICIES, [(*row, dump(policy.parameters), dump(policy.constants))])

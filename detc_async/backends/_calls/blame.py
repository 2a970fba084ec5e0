"""Tells a pull's own failure from an outage, by whether other calls work meanwhile."""

import math
import time
from dataclasses import dataclass
from typing import Literal

from ..._values import Pull

# This many pulls that fail in a row are an outage, unless so many fail that it could be chance.
_OUTAGE_PULLS = 3
_CHANCE = 1e-4
# How long a failure is probed when there is no other pull to compare it with.
_LONE_SECONDS = 10.0

Verdict = Literal["retry", "park", "outage", "fail"]


@dataclass(slots=True, eq=False)
class Job:
    pull: Pull
    started: bool = False
    over: bool = False
    tries: int = 0
    failing_since: float = math.inf
    at_fault: bool = False
    """It failed again although a call in between had worked."""
    error: Exception | None = None


class Blame:
    def __init__(self, retries: int, patience: float) -> None:
        self._retries, self._patience = retries, patience
        self.successes = 0
        self._worked_at = -math.inf
        """When the latest call that worked began."""
        self._streak: set[Job] = set()
        self._at_fault = 0
        self._known_faults: set[type] = set()
        self._arm_works: dict[str, bool] = {}
        """False for an arm that has only failed while others worked. It shows no outage."""

    def worked(self, job: Job, called_at: float) -> None:
        self.successes += 1
        self._at_fault -= job.at_fault
        self._arm_works[job.pull.arm] = True
        if called_at > self._worked_at:
            self._worked_at = called_at
        if self._streak:
            self._streak = {other for other in self._streak if other.failing_since > called_at}

    def may_be_blameless(self, job: Job) -> bool:
        """Whether no call has worked since it began to fail, so that it may not be to blame."""
        return self._worked_at < job.failing_since and self._arm_works.get(job.pull.arm, True)

    def pardon(self, job: Job) -> None:
        """After an outage it gets its tries back.

        If its arm has never worked, that may have been the whole outage. So its next failure is its
        own, and does not pause all calls again.
        """
        job.tries = 0
        if self._arm_works.get(job.pull.arm):
            job.failing_since = math.inf

    def judge(self, job: Job, error: Exception, is_passing: bool, paused: bool) -> Verdict:
        """ "park" is to wait and see how other pulls do, before its last try is spent."""
        now = time.monotonic()
        job.error, job.failing_since = error, min(job.failing_since, now)
        job.tries += 1
        doubtful = self.successes and self._patience and self.may_be_blameless(job)
        if doubtful:
            self._streak.add(job)
        elif self.successes and not job.at_fault:
            job.at_fault, self._at_fault = True, self._at_fault + 1
            self._arm_works.setdefault(job.pull.arm, False)
        if doubtful and (paused or self._is_outage(job, is_passing)):
            job.tries -= 1
            return "outage"
        lone_seconds = min(_LONE_SECONDS, self._patience)
        is_known = type(error) in self._known_faults
        if doubtful and not is_known and now < job.failing_since + lone_seconds:
            return "retry" if job.tries < self._retries else "park"
        if job.tries <= self._retries:
            return "retry"
        if job.at_fault:
            self._known_faults.add(type(error))
        return "fail"

    def _is_outage(self, job: Job, is_passing: bool) -> bool:
        if is_passing and job.tries > self._retries:
            return True
        share = self._at_fault / (self._at_fault + self.successes)
        return len(self._streak) >= _OUTAGE_PULLS and share ** len(self._streak) < _CHANCE

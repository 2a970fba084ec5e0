"""Leases, with a task beside them that opens places and withdraws returned work."""

import math
from collections.abc import AsyncIterator, Container, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, Protocol

import anyio

from ..._durations import Duration, to_seconds
from ..._errors import InputError, LedgerError, counted, quoted
from ..._sets.desk import Demand, SetReview
from ..._values import Approval, Reply, Withdrawal
from .._backend import Context
from .._backoff import backoff
from .._leases import LeaseBackend
from .client import Client, StudyState, TroubleError

_GONE = ("RETURNED", "TIMED OUT", "SCREENED OUT", "REJECTED")
_APPROVED = ("APPROVED", "PARTIALLY APPROVED")
_DONE = ("AWAITING REVIEW", *_APPROVED)
_AT_WORK = ("RESERVED", "ACTIVE")
_ENDED = ("AWAITING REVIEW", "COMPLETED")
_UNPUBLISHED = ("UNPUBLISHED", "SCHEDULED", "PUBLISHING")
# Their answer is in the survey tool, and may be recorded days later. Nobody else gets their pull.
_UNTIL_RECORDED = 365 * 86_400.0
# Who timed out is a quitter, whose ratings count. Who returned has taken their consent back.
_REVIEWS: dict[str, SetReview] = {
    **dict.fromkeys(_GONE, "rejected"),
    **dict.fromkeys(_DONE, "approved"),
    **dict.fromkeys(_AT_WORK, "at work"),
    "TIMED OUT": "left",
}
# A set that was cut short, or screened out, may still have used its place.
_SPARE_SETS = 1.5
_STOPPED_AT = "prolific stopped at"
_WAS_GONE = "prolific turned down "
_REPEATS = (
    "The study on Prolific allows several submissions from one person, but each person is counted "
    "once here, so those places would be paid for in vain. Allow only one submission there."
)
_NO_SESSION = (
    "A rater came with no SESSION_ID, so a return or a rejection of theirs would go unseen. Check "
    "that the study's URL on Prolific ends in &SESSION_ID={{%SESSION_ID%}}."
)
_FIRST_LOOK_SECONDS = 5.0
_LOOK_SECONDS = 0.25
_LONGEST_PAUSE = 300.0


class Sets(Protocol):
    """A rating page, where a place is a set."""

    async def review(self, reviews: Mapping[str, SetReview], renewal: float) -> Demand: ...

    async def smallest_set(self) -> int: ...


class ProlificBackend(LeaseBackend):
    """It keeps no state: each look works the total out afresh, so a repeat adds nothing."""

    def __init__(
        self, study_id: str, poll: Duration, dry_run: bool, sets: Sets | None = None, **leasing: Any
    ) -> None:
        super().__init__(**leasing)
        if leasing["repeat"] or leasing["when_full"] == "leader":
            raise InputError(
                "On Prolific each place is paid for, and must be one counted pull. "
                "Leave out --repeat, and choose --when-full wait or share."
            )
        self._client, self._sets = Client(study_id), sets
        self._poll, self._dry_run = to_seconds(poll, "poll time"), dry_run
        self._renewal = max(to_seconds(leasing["lease"], "lease"), 4 * self._poll)
        self._handled: dict[str, str] = {}
        self._said: dict[str, str | None] = {}
        self._is_new = True
        self._stored: anyio.Event | None = None
        self._unstored = 0

    @asynccontextmanager
    async def connect(self, context: Context) -> AsyncIterator[None]:
        if (horizon := context.horizon) is None:
            raise InputError("To open places on Prolific, the study needs a horizon.")
        async with self._client.http:
            with anyio.move_on_after(_FIRST_LOOK_SECONDS), suppress(TroubleError):  # Told later.
                if (await self._client.study()).allows_repeats:
                    raise InputError(_REPEATS)
            async with super().connect(context), anyio.create_task_group() as tasks:
                tasks.start_soon(self._keep_in_step, context, await self._limit(context, horizon))
                yield
                tasks.cancel_scope.cancel()
            if context.finished:
                with anyio.move_on_after(_FIRST_LOOK_SECONDS), suppress(TroubleError):
                    await self._tell_of_open_places(context)

    async def _tell_of_open_places(self, context: Context) -> None:
        statuses, study = await self._client.submissions(), await self._client.study()
        free = study.places - sum(status not in _GONE for status in statuses.values())
        if free > 0 and study.status == "ACTIVE":
            context.notify(
                f"The study has ended, but Prolific still offers {counted(free, 'place')}. Stop it "
                "there, as whoever takes one would be turned away."
            )

    async def _limit(self, context: Context, horizon: int) -> int:
        most = horizon
        if self._sets:
            most = math.ceil(_SPARE_SETS * horizon / await self._sets.smallest_set())
        told = (
            f"Prolific: this may raise the study to {counted(most, 'place')} in all, and no more."
        )
        if self._dry_run:
            told += " This is a dry run: it only says what it would do."
        context.notify(told)
        return most

    async def _keep_in_step(self, context: Context, most: int) -> None:
        pauses = backoff(self._poll, max(self._poll, _LONGEST_PAUSE))
        while True:
            rounds = set(context.open_rounds)
            try:
                await self._look(context, most)
            except (TroubleError, LedgerError) as error:
                told = (
                    f"{str(error).rstrip('.')}. The study link still works, and this tries again."
                )
                self._say(context, "trouble", told)
                await anyio.sleep(max(getattr(error, "pause", 0.0), next(pauses)))
                continue
            if self._said.pop("trouble", None):
                context.notify("Prolific answers again.")
                pauses = backoff(self._poll, max(self._poll, _LONGEST_PAUSE))
            with anyio.move_on_after(self._poll):
                while set(context.open_rounds) == rounds:  # noqa: ASYNC110  # It has no event.
                    await anyio.sleep(_LOOK_SECONDS)

    async def _look(self, context: Context, most: int) -> None:
        statuses = await self._client.submissions()
        for odd in set(statuses.values()) - {*_GONE, *_DONE, *_AT_WORK}:
            told = f"Prolific gave the unknown status {quoted(odd)}. That work keeps its place."
            self._say(context, odd, told)
        if self._sets:
            admitted, wanted = await self._follow_sets(context, self._sets, statuses)
        else:
            admitted, wanted = await self._follow_leases(context, statuses)
        staying = [session for session, status in statuses.items() if status not in _GONE]
        # Those at work with no pull are on their way to one of the wanted.
        used = sum(s in admitted or statuses[s] in _DONE for s in staying)
        study, total = await self._client.study(), min(most, used + wanted)
        was_stopped = await self._was_stopped(context, study, statuses)
        obstacle = _obstacle(study, was_stopped) if wanted else None
        may_raise = obstacle is None
        if may_raise and study.status == "UNPUBLISHED":
            obstacle = "The study is not published on Prolific. When you are ready, press Publish."
        if used + wanted > most <= study.places:
            other_way = "" if self._sets else ", or go on with `detc close-round`"
            obstacle = (
                f"The round needs more people, but all {counted(most, 'place')} are open. Add more "
                f"on Prolific{other_way}. After an amendment, restart this."
            )
        self._say(context, "study", obstacle)
        may_be_excess, self._is_new = self._is_new, self._is_new and not wanted
        is_excess = may_be_excess and wanted and study.places > used + wanted
        if is_excess and not (self.backend_traits.adds_pulls or self._sets):
            context.notify(
                f"Prolific has {counted(study.places, 'place')} open, and {total:,} are needed so "
                "far. The others would be kept waiting, unless you give --when-full share."
            )
        if wanted and total > study.places and may_raise:
            change = f"the places on Prolific from {study.places:,} to {total:,}."
            if not self._dry_run:
                await self._client.set_places(total)
            self._say(context, "places", f"{'Would raise' if self._dry_run else 'Raised'} {change}")

    async def _follow_leases(
        self, context: Context, statuses: Mapping[str, str]
    ) -> tuple[Container[str], int]:
        """The sessions that have been given work, and how many more people are wanted."""
        seconds = dict.fromkeys(_GONE, 0.0) | dict.fromkeys(_DONE, _UNTIL_RECORDED)
        renewals = {s: seconds.get(w, self._renewal) for s, w in statuses.items()}
        places = await context.renew(renewals)
        if await self._follow_reviews(context, statuses, places.pull_ids):
            places = await context.renew(renewals)  # Restored work is no longer wanted.
        return places

    async def _follow_sets(
        self, context: Context, sets: Sets, statuses: Mapping[str, str]
    ) -> tuple[Container[str], int]:
        # Each verdict is followed once, so that it does not undo one from an export.
        reviews = {
            session: _REVIEWS.get(status, "at work")
            for session, status in statuses.items()
            if status in _AT_WORK or not (self._dry_run or self._handled.get(session) == status)
        }
        demand = await sets.review(reviews, self._renewal)
        self._handled = {s: status for s, status in statuses.items() if s in demand.sessions}
        if demand.withdrawn:
            context.notify(f"Withdrew {counted(demand.withdrawn, 'set')}: returned or rejected.")
        self._say(context, "sessions", _NO_SESSION if demand.unmatched else None)
        return demand.sessions, demand.wanted

    async def _was_stopped(
        self, context: Context, study: StudyState, statuses: Mapping[str, str]
    ) -> bool:
        """A study ends by itself once every place is done. If it ends sooner, its owner stopped it.

        That is kept in the ledger, as those who were still at work may go on to fill it.
        """
        was_stopped = (await context.kept()).get(_STOPPED_AT) == study.places
        done = sum(status not in (*_GONE, *_AT_WORK) for status in statuses.values())
        if study.status in _ENDED and done < study.places and not was_stopped:
            # The last of them may have finished since the submissions were read.
            statuses = await self._client.submissions()
            done = sum(status not in (*_GONE, *_AT_WORK) for status in statuses.values())
        is_stopped = study.status in _ENDED and (was_stopped or done < study.places)
        if is_stopped != was_stopped:
            await context.keep({_STOPPED_AT: study.places if is_stopped else None})
        return is_stopped

    async def _follow_reviews(
        self, context: Context, statuses: Mapping[str, str], pull_ids: Mapping[str, str]
    ) -> bool:
        """Withdraw and restore work to match. Returns whether the ledger changed."""
        changed = [s for s in pull_ids if self._handled.get(s) != statuses[s]]
        stored = await context.answers(pull_ids[session] for session in changed)
        # An owner may pay someone, which approves them, and still have withdrawn their answer.
        gone_before = await context.kept() if changed else {}
        replies: list[Reply] = []
        for session in changed:
            pull_id, status = pull_ids[session], statuses[session]
            taken_back = [
                a for a in stored[pull_id] if (a.state, a.source) == ("withdrawn", session)
            ]
            if status in _GONE and not taken_back:
                replies.append(Withdrawal(pull_id, source=session))
            elif status in _DONE and taken_back and _WAS_GONE + session in gone_before:
                replies.append(Approval(pull_id, session))
        marks = {_WAS_GONE + session: True for session in changed if statuses[session] in _GONE}
        if marks and not self._dry_run:
            await context.keep(marks)
        self._handled |= {session: statuses[session] for session in changed}
        if gone := sum(isinstance(reply, Withdrawal) for reply in replies):
            verb = "Would withdraw" if self._dry_run else "Withdrew"
            context.notify(
                f"{verb} {counted(gone, 'submission')}: returned, timed out or rejected."
            )
        if self._dry_run or not replies:
            return False
        self._stored, self._unstored = anyio.Event(), len(replies)
        for reply in replies:
            self._news.put(reply)
        await self._stored.wait()
        if approved := [reply.source for reply in replies if isinstance(reply, Approval)]:
            await context.keep({f"{_WAS_GONE}{session}": None for session in approved})
        return True

    async def receive(self, timeout: float) -> Sequence[Reply]:
        replies = await super().receive(timeout)
        self._unstored -= len(replies)
        return replies

    async def acknowledge(self) -> None:
        if self._stored and not self._unstored:
            self._stored.set()

    def _say(self, context: Context, topic: str, message: str | None) -> None:
        """Once, until there is something else to say on the topic."""
        if message and self._said.get(topic) != message:
            context.notify(message)
        self._said[topic] = message


def _obstacle(study: StudyState, was_stopped: bool) -> str | None:
    """Why no place may be added, if there is a reason."""
    if study.allows_repeats:
        return _REPEATS
    if was_stopped:
        return (
            "The study was stopped on Prolific before it was filled, so no place is added. To go "
            "on, add a place there yourself, which opens it again."
        )
    if study.status == "PAUSED":
        return (
            "The study is paused on Prolific, whose page for it says why. To go on, see to that "
            "and press Start. Until then, no place is added."
        )
    if study.status in ("ACTIVE", *_ENDED, *_UNPUBLISHED):
        return None
    return f"The study is {quoted(study.status)} on Prolific, so no place is added."

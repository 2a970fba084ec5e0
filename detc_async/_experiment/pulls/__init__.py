"""One pull: its id, its place in a batch, its answers and its life."""

from .answers import MOST_ANSWERS, Answer, Answers, AnswerState, Combine, reward_of
from .ids import PullIds
from .life import REDONE, SENT, State, Tally, state_by_answers, state_of
from .shuffle import ByItem
from .sources import given_source, is_nameless, made_up_source
from .spans import Span, runs_of

__all__ = [
    "MOST_ANSWERS",
    "REDONE",
    "SENT",
    "Answer",
    "AnswerState",
    "Answers",
    "ByItem",
    "Combine",
    "PullIds",
    "Span",
    "State",
    "Tally",
    "given_source",
    "is_nameless",
    "made_up_source",
    "reward_of",
    "runs_of",
    "state_by_answers",
    "state_of",
]

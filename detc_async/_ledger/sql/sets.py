"""The statements on a rating page's samples, sets and screens."""

from ..statements import Into
from . import BETWEEN, next_number

# The rating page's samples. One with no arm is a check, or is shown beside another.

_SAMPLE = (
    *("arm", "accepted", "item", "context", "text", "folder", "file", "media_type", "hash"),
    *("reference", "loser"),
)
SAMPLES = Into("samples", ("number", "place", *_SAMPLE))
_CHECKS = "accepted IS NOT NULL AND replaced = 0"
SAVE_PAGE = "UPDATE experiment SET page = :page"
READ_PAGE = "SELECT page FROM experiment"
NEXT_SAMPLE_NUMBER = f"SELECT {next_number('number', 'samples')}"
REPLACE_CHECKS = f"UPDATE samples SET replaced = 1 WHERE {_CHECKS}"
READ_SAMPLE = f"SELECT {', '.join(_SAMPLE)} FROM samples WHERE number = :number"
IS_REPLACED = "SELECT replaced FROM samples WHERE number = :number"
SAMPLES_IN_USE = f"""SELECT number, {", ".join(_SAMPLE)} FROM samples
    WHERE replaced = 0 ORDER BY number"""
COUNT_ITEMS = "SELECT count(*) FROM samples WHERE arm = (SELECT min(arm) FROM samples)"
COUNT_CHECKS = f"SELECT count(*) FROM samples WHERE {_CHECKS}"
_LEAST_SHOWN = """SELECT shown, place, number, item FROM samples WHERE {} AND replaced = 0
    ORDER BY shown, place, number LIMIT :most"""
LEAST_SHOWN_OF_ARM = _LEAST_SHOWN.format("arm = :arm")
LEAST_SHOWN_CHECKS = _LEAST_SHOWN.format("accepted IS NOT NULL")
NOTE_SHOWN = "UPDATE samples SET shown = shown + 1 WHERE number = :number"
PAIRINGS_OF_LEAST_SHOWN = f"""SELECT own.number, other.number, own.place, own.shown + other.shown,
        coalesce(here.shown, 0), coalesce(back.shown, 0)
    FROM ({LEAST_SHOWN_OF_ARM}) AS own
    JOIN samples AS other ON other.arm = :rival AND other.place = own.place
    LEFT JOIN pairings AS here ON here.sample = own.number AND here.rival = other.number
    LEFT JOIN pairings AS back ON back.sample = other.number AND back.rival = own.number
    ORDER BY own.place"""
NOTE_PAIRING = """INSERT INTO pairings (sample, rival, shown) VALUES (:sample, :rival, 1)
    ON CONFLICT (sample, rival) DO UPDATE SET shown = pairings.shown + 1"""

# Raters' sets, and their screens

_SET = (
    *("number", "participant", "session", "state", "ratings_left", "checks_left", "started_at"),
    *("expires_at", "ended_at", "consented_at"),
)
_SCREEN = (
    *("set_number", "position", "token", "sample", "pull", "shown_at", "outcome", "seconds"),
    *("rating", "rival", "is_swapped"),
)
_SHOWN = "screens JOIN samples ON sample = number"
_RIVALS_ARM = "(SELECT other.arm FROM samples AS other WHERE other.number = rival)"
SETS = Into("sets", _SET, "number")
SCREENS = Into("screens", _SCREEN, "set_number, position")


def _sets(where: str) -> str:
    return f"SELECT {', '.join(_SET)} FROM sets WHERE {where} ORDER BY number + 0"


ALL_SETS = _sets("TRUE")
SET_BY_NUMBER = _sets("number = :number")
SET_OF = _sets("participant = :participant")
SET_IN_SESSION = _sets("session = :session")
EXPIRED_SETS = _sets("state = 'open' AND expires_at <= :now")
NEXT_SET_NUMBER = f"SELECT {next_number('number', 'sets')}"
COUNT_OPEN_SETS = "SELECT count(*), coalesce(sum(ratings_left), 0) FROM sets WHERE state = 'open'"
SCREENS_OF_SET = f"""SELECT {", ".join(_SCREEN)} FROM screens
    WHERE set_number = :number ORDER BY position"""
# For each set: its last screen that was answered, and its last that did not load.
LAST_POSITIONS = """SELECT set_number, max(position) FILTER (WHERE outcome IN ('rated', 'passed')),
    max(position) FILTER (WHERE outcome = 'broken') FROM screens GROUP BY set_number"""
SCREEN_BY_TOKEN = f"SELECT {', '.join(_SCREEN)} FROM screens WHERE token = :token"
SEEN_BY_SET = f"""SELECT number, arm, rival, {_RIVALS_ARM}, place, item,
    coalesce(outcome, '') = 'broken' FROM {_SHOWN}
    WHERE set_number = :number AND coalesce(outcome, '') != 'replaced'"""
ARMS_SHOWN = f"SELECT arm, {_RIVALS_ARM} FROM {_SHOWN} WHERE {BETWEEN} ORDER BY pull"
ITEMS_SHOWN = f"SELECT pull, place, item, seconds FROM {_SHOWN} WHERE {BETWEEN} ORDER BY pull"
CONSENTS = f"""SELECT pull, consented_at FROM screens JOIN sets ON set_number = number
    WHERE {BETWEEN} AND consented_at IS NOT NULL"""
CHECK_RECORDS = f"SELECT number, failed, met FROM samples WHERE {_CHECKS} ORDER BY number + 0"
NOTE_CHECK = "UPDATE samples SET met = met + 1, failed = failed + :failed WHERE number = :number"

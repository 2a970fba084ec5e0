"""The statements on leases, on the visitors who were shown an arm without one, and on aliases."""

from ..statements import Into
from . import BETWEEN

_LEASE = ("rowid", "participant", "pull", "session", "taken_at", "expires_at")
LEASES = Into("leases", _LEASE, "participant, pull")
SIGHTINGS = Into("sightings", ("participant", "arm"), "participant")
ALIASES = Into("aliases", ("name", "is_anonymous"), "name")


def _leases(where: str) -> str:
    # The sum keeps a database from going through the whole table for the sake of its order.
    return f"SELECT {', '.join(_LEASE)} FROM leases WHERE {where} ORDER BY rowid + 0"


LEASES_ON = _leases("pull IN :pulls")
LEASES_BETWEEN = _leases(BETWEEN)
LEASES_IN = _leases("session IN :sessions")
LEASES_AFTER = _leases("rowid > :mark")
# Each participant's last lease, and the arm that they were shown without one.
HISTORY_OF = f"""SELECT {", ".join(_LEASE)}, NULL FROM leases WHERE rowid IN (
        SELECT max(rowid + 0) FROM leases WHERE participant IN :names GROUP BY participant)
    UNION ALL SELECT NULL, participant, NULL, NULL, NULL, NULL, arm FROM sightings
    WHERE participant IN :names"""
REMOVE_LEASE = "DELETE FROM leases WHERE participant = :participant AND pull = :pull"
LAST_LEASE_NUMBER = "SELECT coalesce(max(rowid), 0) FROM leases"
LAST_PULL_LENT = f"SELECT max(pull) FROM leases WHERE {BETWEEN}"
COUNT_VISITORS = """SELECT (SELECT count(*) FROM leases),
    (SELECT count(*) FROM sightings WHERE why = 'full')"""
SIGHTINGS_BY_CAUSE = "SELECT why, count(*) FROM sightings GROUP BY why"
COUNT_SECOND_ANSWERS = """SELECT count(DISTINCT pull) FROM further_answers
    WHERE state = 'conflicting' AND rater IS NOT NULL"""

ALIASES_OF = "SELECT name, holder, is_anonymous FROM aliases WHERE name IN :names"
NAMES_UNDER = "SELECT name FROM aliases WHERE holder IN :names"
ALIASES_AFTER = "SELECT name FROM aliases WHERE number > :number"
MOVE_ALIASES = "UPDATE aliases SET holder = :new, number = :number WHERE holder = :old"
VERSION_OF_NAMES = """SELECT (SELECT coalesce(max(number), 0) FROM aliases),
    (SELECT coalesce(max(erasures), 0) FROM experiment)"""

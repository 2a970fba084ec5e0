"""The statements that find someone's name wherever it is stored, and take it out."""

_ANSWER_TABLES = ("answers", "further_answers")

TABLES_WITH_NAMES = (
    *("leases", "sightings", "aliases", "sets", "recipients", "set_aside", "kept"),
    *_ANSWER_TABLES,
)


def _answers(where: str) -> str:
    columns = "coalesce(rater, source), pull"
    return " UNION ".join(
        f"SELECT {columns} FROM {table} WHERE {where}" for table in _ANSWER_TABLES
    )


LEASES_OF = "SELECT participant, pull, session FROM leases WHERE participant IN :names"
SIGHTED_AMONG = "SELECT participant FROM sightings WHERE participant IN :names"
SETS_OF = "SELECT participant, session FROM sets WHERE participant IN :names"
PULLS_RATED_BY = _answers("rater IN :names")
PULLS_RATED_BY_OR_FROM = _answers("rater IN :names OR (rater IS NULL AND source IN :names)")
ALL_NOTES = "SELECT rowid, reason FROM set_aside"

# A lease keeps its row, as processes follow the table by its numbers. A pull has one with no name.
ERASE_NAME = (
    """DELETE FROM leases WHERE participant = '' AND pull IN (
        SELECT pull FROM leases WHERE participant = :name)""",
    "UPDATE leases SET participant = '', session = NULL WHERE participant = :name",
    "DELETE FROM sightings WHERE participant = :name",
    "DELETE FROM aliases WHERE name = :name",
)
RENAME_SET = "UPDATE sets SET participant = :new, session = NULL WHERE participant = :name"
DROP_NOTES = "DELETE FROM set_aside WHERE rowid IN :numbers"
COUNT_ERASURE = "UPDATE experiment SET erasures = erasures + 1"
ERASURES = "SELECT erasures, erasures_wiped FROM experiment"
NOTE_WIPED = "UPDATE experiment SET erasures_wiped = :count WHERE erasures_wiped < :count"

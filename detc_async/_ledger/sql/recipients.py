"""The statements on a list of recipients."""

from ..statements import Into
from . import BETWEEN

RECIPIENTS = Into("recipients", ("pull", "key", "cells"))
SAVE_RECIPIENT_COLUMNS = "UPDATE experiment SET recipient_columns = :columns"
RECIPIENT_COLUMNS = "SELECT recipient_columns FROM experiment"
RECIPIENTS_BETWEEN = f"SELECT pull, cells FROM recipients WHERE {BETWEEN}"
# An evened key has no capitals, so none can be taken for one of these.
FORGOTTEN = "FORGOTTEN-"
ANY_FORGOTTEN = (
    f"SELECT 1 FROM recipients WHERE key > '{FORGOTTEN}' AND key < '{FORGOTTEN}g' LIMIT 1"
)
ID_KEY = "SELECT id_key FROM experiment"
ALL_KEYS = "SELECT key FROM recipients"
PEOPLE = Into("recipients", ("pull", "key", "cells", "is_removed"), "pull")
_PEOPLE = "SELECT pull, key, cells, is_removed FROM recipients"
PEOPLE_BY_KEY = f"{_PEOPLE} WHERE key IN :keys"
PEOPLE_AT = f"{_PEOPLE} WHERE pull IN :pulls"
PULLS_BY_KEY = "SELECT key, pull FROM recipients WHERE key IN :keys"
DROP_PEOPLE_FROM = "DELETE FROM recipients WHERE pull >= :first"
ENDS_OF_LIST = """SELECT (SELECT min(pull) FROM recipients), (SELECT max(pull) + 1 FROM recipients),
    coalesce((SELECT first_pull + size FROM rounds ORDER BY number DESC LIMIT 1), 0)"""
REMOVED_BETWEEN = f"SELECT pull FROM recipients WHERE is_removed = 1 AND {BETWEEN} ORDER BY pull"
TAKEN_PLACES = f"SELECT pull FROM recipients WHERE {BETWEEN} AND is_removed + 0 = 0 ORDER BY pull"
MOVE_RECIPIENTS = f"UPDATE recipients SET pull = pull + :by WHERE {BETWEEN}"

"""A file names a rater's set by their id, or by their session's."""

import pytest

from support import detc, rows_of, write_rows
from support.rating import Rater, page_study
from support.serving import served


@pytest.mark.parametrize(
    ("column", "left"),
    [("rater", {"8"}), ("PROLIFIC_PID", {"8"}), ("SESSION_ID", {"7"}), ("who", {"7", "8"})],
)
def test_a_raters_id_is_not_taken_for_anothers_session(column, left):
    page_study()
    with served("--per-rater=3") as (_, client):
        for rater, session in (("7", "6"), ("8", "7")):
            Rater(client, rater, SESSION_ID=session).start().finish()
    record = ("record", "study.db", write_rows("out.csv", [column], [["7"]]), "--withdraw")
    said = detc(*record, "--id-column", column, status=2 * (column == "who")).stderr
    assert ("one rater's id and another's session" in said) == (column == "who")
    rows = rows_of(detc("export", "study.db", "--answers").stdout)
    assert {row["rater"] for row in rows if row["status"] == "counted"} == left

"""Finds samples, or references, in a table. Its texts are kept as they are written."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..._errors import InputError, listed
from ..._tables.cells import PADDING
from ..._tables.names import folded
from ..._tables.oddities import without_total
from ..._tables.reader import Hints, Table, read_table
from ..._values import id_text
from .files import as_on_disk
from .finding import Found, Groups, require_few
from .media import as_written


class Source(NamedTuple):
    """What was found in a folder or a table."""

    root: Path
    """The folder that files are named from."""
    groups: Groups
    references: dict[Found, Found]
    """For the samples whose rows give one."""


def samples_in_table(path: Path, hints: Hints) -> Source:
    table = read_table(path, ["arm", "name", "text", "file"], hints)
    arm = table.find("arm")
    arm = table.find("name") if arm is None else arm
    cells = _Cells(path, table)
    arm = table.column("arm") if arm is None else arm
    item, context, reference = map(table.find, ("item", "context", "reference"))
    table.keep_spaces(context, *([] if cells.are_files else [reference]))
    source, spellings = Source(path.parent, {}, {}), dict[str, str]()
    for row, (its_arm, name, its_context, truth, cell) in cells.rows(
        [arm, item], [context, reference], hints
    ):
        found = cells.found(row, name, cell)._replace(context=as_written(its_context, PADDING))
        source.groups.setdefault(spellings.setdefault(folded(its_arm), its_arm), []).append(found)
        if truth.strip(PADDING):
            source.references[found] = cells.found(row, name, truth, "the reference in ")
    return source


def references_in_table(path: Path, hints: Hints) -> list[Found]:
    cells = _Cells(path, table := read_table(path, ["item", "text", "file"], hints))
    rows = cells.rows([table.find("item")], [], hints)
    return [cells.found(row, name, cell) for row, (name, cell) in rows]


class _Cells:
    """A table whose rows each hold a text, or each name a file."""

    def __init__(self, path: Path, table: Table) -> None:
        text, file = table.find("text"), table.find("file")
        if (text is None) == (file is None):
            raise InputError(
                f"{table.name} needs a column named text, or one named file, and not both. "
                f"Its columns are {listed(filter(None, table.columns))}."
            )
        self._folder, self._table, self._column = path.parent, table, file if text is None else text
        self.are_files = text is None
        table.keep_spaces(text)

    def rows(
        self, filled: Sequence[int | None], others: Sequence[int | None], hints: Hints
    ) -> Iterator[tuple[int, list[str]]]:
        """The cells that must be `filled`, then the `others`, and last the text or the file."""
        table, columns = self._table, [*filled, *others, self._column]
        if unused := [name for n, name in enumerate(table.columns) if name and n not in columns]:
            hints.notify(
                f"Warning: these columns of {table.name} are not used, so raters won't see them: "
                f"{listed(unused, 20)}. Samples may have the columns item, context and reference."
            )
        rows = without_total(table.rows(columns), table.name, hints.notify, only_total=True)
        for count, (row, cells) in enumerate(rows, 1):
            require_few(count)
            for column, cell in zip(filled, cells, strict=False):
                if column is not None and not cell:
                    raise InputError(f"{table.where(row, column)} is blank. Fill it in.")
            yield row, cells

    def found(self, row: int, name: str, cell: str, what: str = "") -> Found:
        where = f"{what}{self._table.name}, row {row}"
        if not self.are_files:
            return Found(id_text(name), where, text=as_written(cell, PADDING))
        file = as_on_disk(self._folder, cell.replace("\\", "/"))
        return Found(id_text(name), f"{where}: {cell}", file=file)

"""What was noticed about a table's columns. It travels with the table, to every result of them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from saewidgets.errors import Note, listing, warn

# A sentence with braces for the columns, the detail for this column, and whether it is a warning.
Remark = tuple[str, str, bool]
_KEY = "remarks"


class Remarks(dict[str, tuple[Remark, ...]]):
    """By column. It is a dict of plain values because pandas writes `attrs` to Parquet as JSON.

    `columns` are those of the table when it was read, by which a renamed column is recognised.
    Once a table holds it, it is not changed.
    """

    columns: tuple[str, ...] = ()

    def __deepcopy__(self, memo: Any) -> "Remarks":
        return self  # pandas copies `attrs` at every operation.

    def add(self, column: str, sentence: str, detail: str = "", *, warning: bool = False) -> None:
        self[column] = tuple(dict.fromkeys([*self.get(column, ()), (sentence, detail, warning)]))

    def attach(self, frame: pd.DataFrame) -> None:
        if self:
            self.columns = tuple(frame.columns)
            frame.attrs = {**frame.attrs, _KEY: self}

    def notes(self, columns: Iterable[Any], *, warnings: bool = True) -> list[str]:
        """One note for each kind of remark on `columns`."""
        found: dict[tuple[str, bool], list[str]] = {}
        for column in dict.fromkeys(name for name in columns if isinstance(name, str)):
            for sentence, detail, warning in self.get(column, ()):
                item = f"'{column}' ({detail})" if detail else f"'{column}'"
                found.setdefault((sentence, warning and warnings), []).append(item)
        notes = [(text.format(listing(items, 8)), loud) for (text, loud), items in found.items()]
        return [warn(note, "remark") if loud else Note(note, "remark") for note, loud in notes]


def remarks_of(table: Any) -> Remarks:
    """A copy of a table's remarks, under the names that its columns have now."""
    held = table.attrs.get(_KEY) if isinstance(table, pd.DataFrame) else None
    if not isinstance(held, Mapping):
        return Remarks()
    renamed = _renamed(getattr(held, "columns", ()), list(table.columns))
    return Remarks(
        (str(renamed.get(column, column)), tuple((str(a), str(b), bool(c)) for a, b, c in remarks))
        for column, remarks in held.items()
    )


def _renamed(before: Sequence[str], now: Sequence[str]) -> dict[str, str]:
    """A column is taken as renamed if a new name stands in its place."""
    gone, new = set(before) - set(now), set(now) - set(before)
    return {
        old: name for old, name in zip(before, now, strict=False) if old in gone and name in new
    }


def column_notes(frame: pd.DataFrame | None, columns: Iterable[Any]) -> list[str]:
    """The notes on the columns that a result uses. Warnings among them are issued."""
    held = None if frame is None else frame.attrs.get(_KEY)
    return held.notes(columns) if isinstance(held, Remarks) else []


def because(frame: pd.DataFrame, column: str) -> str:
    """The remarks on a column, to follow an error about it."""
    return "".join(f" {note}" for note in remarks_of(frame).notes([column], warnings=False))

"""One of the user's files: its bytes, how it is read, and what came of that."""

import hashlib
from collections.abc import Mapping
from copy import copy
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from saewidgets.data.files.limits import FileLimits
from saewidgets.data.files.source import AmbiguousFile
from saewidgets.data.geojson import crs_by_code
from saewidgets.data.sources import FileSource, Provenance, remember, source_of
from saewidgets.errors import DataError
from saewidgets.widgets.loader.uploads import MEGABYTE

# Below this, a file's bytes cost little, and its reading options stay open for good.
_KEPT_BYTES = 10 * MEGABYTE
OUT_OF_MEMORY = "There is not enough memory for these data. Keep only the columns that you need."


class Input:
    """It has a `table` or a `problem`, never both.

    Attributes
    ----------
    question
        The reading option that would settle the problem.
    choices
        For each option that the reader has asked about, the answers that it offered.
    """

    def __init__(self, name: str, reader: str, content: bytes | None, limits: FileLimits) -> None:
        self.name, self.reader, self.content, self._limits = name, reader, content, limits
        self.size = len(content or b"")
        self.digest = hashlib.sha256(name.encode() if content is None else content).hexdigest()
        self.options: dict[str, Any] = {}
        self.choices: dict[str, tuple[Any, ...]] = {}
        self.table: pd.DataFrame | None = None
        self.problem: str | None = None
        self.question: str | None = None
        #: Another object after each reading, so that what was derived can tell that it is stale.
        self.version = object()
        self.is_demo = False
        self._filled: dict[tuple[object, str], bool] = {}

    @classmethod
    def of_demo(cls, name: str, reader: str, table: pd.DataFrame) -> "Input":
        made = cls(name, reader, None, FileLimits())
        made.table, made.is_demo = table, True
        return made

    @property
    def columns(self) -> list[str]:
        """Those that hold values, not shapes."""
        if self.table is None:
            return []
        return [str(name) for name, kind in self.table.dtypes.items() if kind.name != "geometry"]

    @property
    def notes(self) -> tuple[str, ...]:
        return () if self.table is None else tuple(self.table.attrs.get("notes", ()))

    def read(self, options: Mapping[str, Any]) -> None:
        """Read the bytes with these options. None leaves an option to the reader."""
        if self.content is None:
            raise DataError(f"To read '{self.name}' in another way, choose the file again.")
        self.options = {name: value for name, value in options.items() if value is not None}
        self.table, self.problem, self.question, self.version = None, None, None, object()
        try:
            self.table = self._source().read_from(self.content)
        except AmbiguousFile as error:
            self.problem, self.question = str(error), error.option
            self.choices[error.option] = error.choices
        except (DataError, ImportError) as error:
            self.problem = str(error)
        except MemoryError:
            self.problem = OUT_OF_MEMORY

    def has_text_in_gaps(self, column: str) -> bool:
        """Whether reading a column as it is written would fill any of its gaps."""
        if (key := (self.version, column)) not in self._filled:
            assert self.table is not None
            other = copy(self)
            other.read(self.options | {"id_columns": [*self.options.get("id_columns", ()), column]})
            gaps = self.table[column].isna().sum()
            self._filled[key] = other.table is None or other.table[column].isna().sum() < gaps
        return self._filled[key]

    def release(self) -> None:
        """Let go of a large file's bytes, now that its table is in use."""
        if self.size > _KEPT_BYTES:
            self.content = None

    def renamed(self, renames: Mapping[str, str]) -> pd.DataFrame:
        """The table under other column names, with a source that a script can repeat."""
        assert self.table is not None
        if not renames:
            return self.table
        if not self.is_demo:
            return replace(self._source(), renames=dict(renames)).applied_to(self.table)
        table = self.table.rename(columns=dict(renames))
        if source := source_of(self.table):
            code = f"{source.code}.{source.attribute}.rename(columns={dict(renames)!r})"
            remember(table, Provenance(code))
        return table

    def _source(self) -> FileSource:
        options = {name: value for name, value in self.options.items() if name != "limits"}
        # Anything but a code could name a file on the server.
        if "crs" in options:
            code = str(options["crs"]).strip()
            known = crs_by_code(f"EPSG:{code}" if code.isdecimal() else code)
            if known is None:
                raise DataError(f"'{code}' is no known CRS. Give a code such as EPSG:4326.")
            options["crs"] = known.to_string()
        if "catalog" in options:
            raise DataError(f"Put '{self.name}' and its SAS catalog in one zip file.")
        if self._limits != FileLimits():
            options["limits"] = asdict(self._limits)
        return FileSource(self.name, self.reader, options)

"""The first indicator's published figures, as parts of the report's sentences."""

from typing import Any

import numpy as np
import pandas as pd

from saewidgets.data.regions import WHOLE
from saewidgets.export import facts
from saewidgets.export.contents import Contents
from saewidgets.export.published import LevelTable

MOST_NAMED = 6
_ASIDES = {"warn": "use with caution", "suppress": "unreliable"}


def place_name(name: str) -> str:
    """A bare number would read as a figure."""
    return f"no. {name}" if name.isdigit() else name


class Phrases:
    def __init__(self, contents: Contents) -> None:
        self.contents, self.published = contents, (published := contents.published)
        self.wording, self.first = published.wording, published.indicators[0]
        self.number = published.format_of(self.first)
        #: Not blanked: for counts and averages alone.
        self.rows = self._rows(published.areas, full=True).dropna(subset="estimate")

    @property
    def _counted_areas(self) -> str:
        return self.wording.areas(self.published.area, len(self.rows))

    @property
    def _label(self) -> str:
        return facts.in_a_sentence(self.wording.indicator(self.first))

    def _rows(self, level: LevelTable, name: str | None = None, full: bool = False) -> pd.DataFrame:
        rows = level.rows(name or self.first, self.published.period, full=full)
        return self.published.told_apart(level, rows)

    def _whole(self, name: str) -> Any:
        level = self.published.levels.get(WHOLE)
        rows = None if level is None or level is self.published.areas else self._rows(level, name)
        return None if rows is None or rows.empty else rows.iloc[0]

    def _amount(self, value: float) -> str:
        unit = self.wording.unit_of(self.first)
        return self.number(value) + (
            "" if self.number.percent else f" {unit}".replace(" %", "%").rstrip()
        )

    def _gap(self, value: float) -> str:
        text = self._amount(value)
        return text.replace("%", " percentage points") if self.number.percent else text

    def _quoted(self, row: Any) -> str:
        if np.isnan(row["estimate"]):
            return "withheld"
        return self._amount(row["estimate"]) + self._aside(row)

    def _aside(self, row: Any) -> str:
        aside = _ASIDES.get(row["release"]) or "no sample" * (not row["in_sample"])
        if row["release"] == "warn" and np.isfinite(row["std_error"]):
            aside = f"{aside}: its standard error is {self._gap(row['std_error'])}"
        return f" ({aside})" * bool(aside)

"""What a map shows, apart from how it is drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from saewidgets.errors import DataError, check_choice, quoted
from saewidgets.plots.formats import Format

FEW = 25


@dataclass(frozen=True, eq=False)
class MapSheet:
    """What a map shows. Every sequence and array has an entry for each of `ids`.

    `panels` holds values by subgroup, or under "" alone. For the kind 'categories' they are places
    in `categories`, which run from below to above. Areas of one of `groups` are dissolved into one
    shape, and have its value and name. `marks` holds up to three flags for each panel, by their
    legend text. In the order in which they are named, whether they occur or not, they are drawn as
    a ring, dots and hairlines. Values that are `withheld` leave no trace in the picture.
    """

    geometry: Any
    area: str
    ids: pd.Index
    names: Sequence[str]
    panels: Mapping[str, np.ndarray]
    format: Format
    legend: str = ""
    title: str = ""
    subtitle: str = ""
    kind: Literal["sequential", "diverging", "categories"] = "sequential"
    categories: Sequence[str] = ()
    groups: Sequence[Any] | None = None
    regions: Sequence[Any] | None = None
    marks: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)
    withheld: Mapping[str, np.ndarray] | None = None
    uninhabited: np.ndarray | None = None

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, ("sequential", "diverging", "categories"))
        if not self.panels:
            raise DataError("The map has nothing to show. Give at least one panel of values.")
        withheld = self.withheld or {}
        if strays := [name for name in (*self.marks, *withheld) if name not in self.panels]:
            raise DataError(f"The map has no panel {quoted(strays)} to mark or to withhold from.")
        if len(self.mark_names) > 3:
            raise DataError(f"A map can show three flags at most, not {quoted(self.mark_names)}.")
        by_area: list[Any] = [self.names, self.groups, self.regions, self.uninhabited]
        for arrays in (self.panels, withheld, *self.marks.values()):
            by_area += arrays.values()
        if any(each is not None and len(each) != len(self.ids) for each in by_area):
            raise DataError(f"The map needs one entry for each of its {len(self.ids):,} areas.")
        if self.kind == "categories":
            values = np.array([*self.panels.values()], dtype=float)
            if not np.isin(values[np.isfinite(values)], range(len(self.categories))).all():
                raise DataError("A map of categories needs their places as values: 0, 1 and so on.")

    @property
    def has_few_groups(self) -> bool:
        """Then there is room for their names and values, which say more than their colours."""
        return self.groups is not None and len(self.panels) == 1 and 1 < len({*self.groups}) <= FEW

    @property
    def mark_names(self) -> list[str]:
        return list(dict.fromkeys(name for marks in self.marks.values() for name in marks))

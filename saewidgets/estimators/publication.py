"""`Publication`: the estimates of every level, from the whole down to the areas."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from saewidgets.calls import without_arguments
from saewidgets.data.regions import WHOLE
from saewidgets.errors import quoted
from saewidgets.estimates.table import Estimates


@dataclass(frozen=True, eq=False)
class Level:
    """`region` is 'whole', a column of regions, or None for the areas.

    `subgroup` is the column of its table that holds the subgroups.
    """

    name: str
    region: str | None
    subgroup: str | None
    estimates: Estimates


@without_arguments("own_notes")
@dataclass(frozen=True, eq=False, repr=False)
class Publication(Mapping[str, Estimates]):
    """The `Estimates` of every level, as `publish` returns them.

    Look a level up by its name, as in a dict. The names are 'whole', each column of regions, the
    area column, and for subgroups 'state by sex' and the like.

    Attributes
    ----------
    table
        The rows of all levels in one table, with each one's name in the column `level`.
    notes
        The notes of all levels.
    levels
        A record for each level, with its `name` and its `estimates`.
    regions
        For each column of regions, a Series that gives each area's region.
    against
        What the areas were compared with.

    Examples
    --------
    >>> publication = sae.datasets.iowa_crops().analysis().publication()
    >>> list(publication)
    ['whole', 'county']
    >>> publication["whole"].table[["estimate", "lower", "upper"]].round(1)
       estimate  lower  upper
    0     119.7  113.2  126.2
    """

    levels: tuple[Level, ...]
    #: By column, each area's region.
    regions: Mapping[str, pd.Series] = field(default_factory=dict)
    own_notes: tuple[str, ...] = ()
    against: Any = WHOLE

    def __getitem__(self, name: str) -> Estimates:
        for level in self.levels:
            if level.name == name:
                return level.estimates
        raise KeyError(f"There is no level {name!r}. The levels are {quoted(self, 12)}.")

    def __iter__(self) -> Iterator[str]:
        return (level.name for level in self.levels)

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def areas(self) -> Estimates:
        """The `Estimates` of the model's own areas."""
        return next(level.estimates for level in self.levels if level.region is None)

    @property
    def table(self) -> pd.DataFrame:
        tables = [
            each.table.astype({"area": object}).assign(level=name) for name, each in self.items()
        ]
        table = pd.concat(tables, ignore_index=True)
        return table[["level", *table.columns.drop("level")]]

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys([*(n for each in self.values() for n in each.notes), *self.own_notes])
        )

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} ({len(each.table):,} rows)" for name, each in self.items())
        return "\n".join([f"<Publication of {sizes}>", *(f"Note: {note}" for note in self.notes)])

"""Every area that an analysis can show, in one order that maps, plots and tables share."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from saewidgets.data.area_keys import place_rank
from saewidgets.data.areas import match_ids, name_areas
from saewidgets.data.columns import is_numeric
from saewidgets.errors import DataError, suggestion

if TYPE_CHECKING:
    from saewidgets.data.geometry import AreaShapes

_MOST_AMBIGUOUS = 0.1


class AreaDirectory:
    """The areas of the population, then the sample's others, then those with only a shape."""

    def __init__(
        self,
        population: pd.Index | None,
        sample: pd.Index,
        shapes: "AreaShapes | None",
        non_residential: Iterable[Any],
    ) -> None:
        self.ids = sample
        if population is not None:
            self.ids = _extended(population, sample[~match_ids(sample, population).found])
        self.estimated_ids = sample if population is None else population
        self.shapes, self.notes = shapes, []
        n_known = len(self.ids)
        if shapes is not None:
            sides = "the boundaries", "the data" if population is None else "the population"
            match = match_ids(shapes.ids, self.ids, sides)
            self.ids = _extended(self.ids, shapes.ids[~match.found])
            self.shape_areas = match.positions.copy()
            self.shape_areas[~match.found] = np.arange(n_known, len(self.ids))
            self.notes += [*shapes.notes, *match.notes]
        self.non_residential = np.zeros(len(self.ids), dtype=bool)
        if listed := list(non_residential):
            places = self.positions(pd.Index(listed))
            self.non_residential[places[places >= 0]] = True
        if shapes is not None:
            undrawn = np.setdiff1d(np.arange(n_known), self.shape_areas)
            if len(undrawn):
                self.notes.append(f"The map has no shape for {name_areas(self.ids[undrawn])}.")
            empty = self.ids[n_known:][~self.non_residential[n_known:]]
            if len(empty):
                self.notes.append(
                    f"The map has no estimate for {name_areas(empty)}, which the data do not list."
                )
        #: As the data give them, and as they are shown, where no two are alike.
        self.given_names = self.names = [str(area) for area in self.ids]

    def __len__(self) -> int:
        return len(self.ids)

    def name_from(self, table: pd.DataFrame, area: str, column: str) -> None:
        """Take the areas' names from a column, unless it names smaller places within them."""
        named = table[list(dict.fromkeys([area, column]))].dropna().drop_duplicates()
        if (several := named[area].duplicated(keep=False)).any():
            unnamed = named[area][several].unique()
            is_finer = len(unnamed) > _MOST_AMBIGUOUS * named[area].nunique()
            self.notes.append(
                f"'{column}' has several names for {name_areas(unnamed)}, so "
                f"{'all areas' if is_finer else 'these'} are not named by it."
            )
            named = named[~several & (not is_finer)]
        for place, name in zip(self.positions(pd.Index(named[area])), named[column], strict=True):
            if place >= 0:
                self.names[place] = str(name)

    def tell_apart(self, tables: Iterable[pd.DataFrame], area: str) -> None:
        """Follow each repeated name by its region, if a column has that, or else by its id."""
        names = pd.Series(self.given_names)
        if not (repeats := names.duplicated(keep=False)).any():
            return
        endings = (each for table in tables for each in self._regions(table, area))
        ids = pd.Series([*map(str, self.ids)])
        for ending in chain(endings, [ids]):
            told = names.mask(repeats, names + " (" + ending + ")")
            if ending is ids or (told.is_unique and not told.hasnans):
                self.names = told.tolist()
                return

    def _regions(self, table: pd.DataFrame, area: str) -> Iterator[pd.Series]:
        """By place, the values of each column that is named like a larger place. Words go first."""
        columns = [name for name in table if area in table and name != area]
        columns = [name for name in columns if place_rank(name) is not None]
        for name in sorted(columns, key=lambda name: is_numeric(table[name])):
            pairs = table[[area, name]].dropna().drop_duplicates()
            if pairs[area].is_unique and 2 * pairs[name].nunique() <= len(pairs):
                places = self.positions(pd.Index(pairs[area]))
                values = pd.Series([*map(str, pairs[name])], places)[places >= 0]
                yield values.reindex(range(len(self)))

    def name_of(self, area: Any) -> str:
        """Of an id in any table's spelling."""
        try:
            return self.names[self.position(area)]
        except DataError:
            return str(area)

    def positions(self, areas: pd.Index) -> np.ndarray:
        """The place of each of some distinct ids, or -1."""
        head = self.ids[: len(areas)]
        if len(head) == len(areas) and head.astype(object).equals(areas.astype(object)):
            return np.arange(len(areas))
        return match_ids(areas, self.ids, require_any=False).positions

    def position(self, area: Any) -> int:
        """The place of one id, or of a display name."""
        if (place := self.by_id.get(area)) is not None:
            return place
        place = int(self.positions(pd.Index([area]))[0])
        if place < 0 and self.names.count(area) == 1:
            place = self.names.index(area)
        if place < 0:
            raise DataError(f"There is no area {area!r}.{suggestion(area, self.ids)}")
        return place

    def id_at(self, place: int) -> Any:
        return self._plain_ids[place]

    @property
    def names_by_id(self) -> dict[Any, str]:
        return dict(zip(self._plain_ids, self.names, strict=True))

    def known(self, areas: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(self.id_at(self.position(area)) for area in areas))

    @cached_property
    def _plain_ids(self) -> list[Any]:
        return [each.item() if isinstance(each, np.generic) else each for each in self.ids]

    @cached_property
    def by_id(self) -> dict[Any, int]:
        return {area: place for place, area in enumerate(self._plain_ids)}


def shapes_of(geometry: Any, area: str) -> "AreaShapes | None":
    if geometry is None:
        return None
    from saewidgets.data.geometry import area_shapes  # geopandas is slow to import.

    return area_shapes(geometry, area)


def _extended(ids: pd.Index, more: pd.Index) -> pd.Index:
    """Each id keeps its own type: 6001 must not become 6001.0 beside a float."""
    return pd.Index([*ids, *more], dtype=object, tupleize_cols=False) if len(more) else ids

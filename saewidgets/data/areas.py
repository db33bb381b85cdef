"""Area ids: coding them, and matching them between tables that spell them differently."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from saewidgets.data.area_keys import SEPARATOR
from saewidgets.errors import DataError, Note, counted, listing

_WHOLE_NUMBER = re.compile(r"\+?0*([0-9]+)(?:\.0*)?")
_LISTED = 5
_NAMING: ContextVar[Callable[[Any], str]] = ContextVar("naming", default=str)


def factorize(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Codes (-1 where missing) and the distinct values, sorted, or in category order."""
    try:
        codes, values = pd.factorize(column, sort=True)
        if SEPARATOR in str(column.name) and all(SEPARATOR in str(each) for each in values):
            order = sorted(range(len(values)), key=lambda place: _part_order(values[place]))
            codes, values = np.append(np.argsort(order), -1)[codes], values[order]
    except TypeError:  # Values of mixed types that have no order.
        codes, values = pd.factorize(column)
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(values.categories.dtype)
    return codes.astype(np.int64, copy=False), pd.Index(values, tupleize_cols=False)


def canonical_id(value: Any) -> str:
    """The form in which 6001, 6001.0 and ' 06001' agree, as do 'Mödling' and 'MÖDLING'."""
    text = " ".join(unicodedata.normalize("NFKC", str(value)).split()).casefold()
    if SEPARATOR in text:
        return SEPARATOR.join(map(canonical_id, text.split(SEPARATOR)))
    number = _WHOLE_NUMBER.fullmatch(text)
    return number[1] if number else text


def _part_order(compound: Any) -> list[tuple[int, str]]:
    """Puts '1 / 9' before '1 / 10'."""
    parts = canonical_id(compound).split(SEPARATOR)
    return [(len(part) if part.isdecimal() else 1000, part) for part in parts]


@dataclass(frozen=True)
class IdMatch:
    """Where each id stands among the targets (-1 if nowhere), and a note on loose matches."""

    positions: np.ndarray
    notes: tuple[str, ...]

    @property
    def found(self) -> np.ndarray:
        return self.positions >= 0


def match_ids(
    ids: pd.Index,
    targets: pd.Index,
    names: tuple[str, str] = ("the sample", "the population"),
    *,
    kind: str = "area ids",
    require_any: bool = True,
) -> IdMatch:
    """Match distinct `ids` to distinct `targets`: exactly, then by canonical form.

    A canonical form that stands for several ids on either side is never guessed.
    """
    positions = np.asarray(targets.astype(object).get_indexer(ids.astype(object)), dtype=np.int64)
    notes: tuple[str, ...] = ()
    if (positions < 0).any():
        loose = _match_loosely(ids, targets, positions, names, kind)
        if len(loose):
            first = loose[0]
            text = (
                f"{len(loose):,} of the {kind} in {names[0]} {'is' if len(loose) == 1 else 'are'} "
                f"written differently in {names[1]}, such as {_plain(ids[first])!r} and "
                f"{_plain(targets[positions[first]])!r}. They are matched, since they differ only "
                "in type, case, spaces or leading zeros."
            )
            notes = (Note(text, "loose_ids"),)
    if require_any and not (positions >= 0).any():
        raise DataError(
            f"None of the {kind} in {names[0]} ({_examples(ids)}) is found in {names[1]} "
            f"({_examples(targets)}). Check that both use the same codes, and the right column."
        )
    return IdMatch(positions, notes)


def _match_loosely(
    ids: pd.Index, targets: pd.Index, positions: np.ndarray, names: tuple[str, str], kind: str
) -> list[int]:
    """Fill `positions` where the canonical form decides, and return the places filled."""
    forms = [canonical_id(value) for value in ids]
    form_counts = Counter(forms)
    candidates: dict[str, list[int]] = {}
    for position, target in enumerate(targets):
        candidates.setdefault(canonical_id(target), []).append(position)
    filled = []
    for place in np.flatnonzero(positions < 0).tolist():
        found = candidates.get(forms[place], [])
        if len(found) > 1 or (found and form_counts[forms[place]] > 1):
            alike = ids[[form == forms[place] for form in forms]]
            raise DataError(
                f"The {kind} {_examples(alike)} in {names[0]} and {_examples(targets[found])} in "
                f"{names[1]} cannot be told apart. Spell each id one way in both."
            )
        if found:
            positions[place] = found[0]
            filled.append(place)
    return filled


def name_areas(ids: Any) -> str:
    """'2 areas (Soria, Teruel)'."""
    shown = (area_name(area) if place < _LISTED else area for place, area in enumerate(ids))
    return f"{counted(len(ids), 'area')} ({listing(shown, _LISTED)})"


def area_name(area: Any) -> str:
    return _NAMING.get()(area)


@contextmanager
def areas_named_by(name: Callable[[Any], str]) -> Iterator[None]:
    """Have messages call the areas by their names in place of their ids, in this thread."""
    token = _NAMING.set(name)
    try:
        yield
    finally:
        _NAMING.reset(token)


def require_unique(ids: pd.Series, what: str, remedy: str) -> pd.Index:
    """The ids of a table that must have one row for each."""
    if (repeated := ids.duplicated()).any():
        raise DataError(
            f"'{ids.name}' in {what} has more than one row for "
            f"{listing(ids[repeated].unique())}. {remedy}"
        )
    if isinstance(ids.dtype, pd.CategoricalDtype):
        ids = ids.astype(ids.cat.categories.dtype)
    return pd.Index(ids, tupleize_cols=False).rename(None)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _examples(ids: pd.Index) -> str:
    return listing((repr(_plain(value)) for value in ids), 3)

"""Checked access to the columns of a user's table."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from saewidgets.data.codes import blank_codes
from saewidgets.data.files.numbers import is_figure
from saewidgets.data.remarks import Remarks, because, remarks_of
from saewidgets.errors import DataError, Note, advice, counted, listing, quoted, suggestion, warn

_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


def as_frame(table: Any, what: str = "the data") -> pd.DataFrame:
    """A private DataFrame from a pandas, Polars or Arrow table, with known codes made missing."""
    return without_codes(as_given(table, what), remarks_of(table))


def without_codes(frame: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    blank_codes(frame, remarks)
    remarks.attach(frame)
    return frame


def as_given(table: Any, what: str = "the data") -> pd.DataFrame:
    """A private DataFrame with the very values of a table: later edits do not reach it."""
    if isinstance(table, pd.DataFrame):
        frame = pd.DataFrame(table).copy(deep=not _COPIES_ON_WRITE)
        frame.attrs = {}
    elif hasattr(table, "to_pandas"):
        frame = with_exact_integers(table.to_pandas(), lambda name: _listed(table[name]))
    else:
        raise DataError(
            f"Expected a table for {what}, but got {type(table).__name__}. Pass a pandas, Polars "
            "or Arrow table; saewidgets.read_table reads one from a file."
        )
    if not all(isinstance(name, str) for name in frame.columns.tolist()):
        frame = frame.rename(columns=str)
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise DataError(f"Column {quoted(repeated)} appears twice in {what}. Rename one of them.")
    if not len(frame):
        raise DataError(f"There are no rows in {what}. Check the filter or file that produced it.")
    return frame


def _listed(column: Any) -> list[Any]:
    return column.to_pylist() if hasattr(column, "to_pylist") else list(column)


def with_exact_integers(frame: pd.DataFrame, original: Callable[[Any], list[Any]]) -> pd.DataFrame:
    """Beside missing values pandas makes whole numbers floats, which merges long ids."""
    for name, column in list(frame.items()):
        if column.dtype == np.float64 and np.fmax.reduce(column.to_numpy(), initial=0) >= 2**53:
            values = original(name)
            if all(value is None or type(value) is int for value in values):
                frame[name] = pd.array(values)
    return frame


def require_columns(available: Iterable[str], names: Iterable[str], what: str = "the data") -> None:
    """Refuse names that are not among the `available` columns (a DataFrame will do)."""
    known = available.columns if isinstance(available, pd.DataFrame) else list(available)
    absent = [name for name in names if not isinstance(name, str) or name not in known]
    if values := [name for name in absent if not isinstance(name, str)]:
        raise DataError(
            f"Expected the name of a column of {what}, but got {type(values[0]).__name__}. Put "
            "the values in the table, and pass that column's name as text."
        )
    if absent:
        raise DataError(
            f"There is no column {quoted(absent)} in {what}.{suggestion(absent[0], known)} "
            f"Its columns are {quoted(known, 12)}."
        )


def require_named(available: Iterable[str], names: Iterable[str | None], what: str) -> None:
    """Like `require_columns`, for options that may be None."""
    require_columns(available, [name for name in names if name is not None], what)


def is_numeric(column: pd.Series) -> bool:
    """Whether a column holds numbers or truth values, whatever its storage type."""
    if types.is_object_dtype(column.dtype):
        return types.infer_dtype(column, skipna=True) in _NUMBER_KINDS
    if column.dtype.kind == "b":  # pandas does not count Arrow's truth values as numbers.
        return True
    return bool(types.is_numeric_dtype(column.dtype)) and not types.is_complex_dtype(column.dtype)


def name_rows(frame: pd.DataFrame, mask: np.ndarray) -> str:
    """'3 rows (index 4, 17, 20)'."""
    first = advice("", screen=", where the first row of data is 0")
    return f"{counted(int(mask.sum()), 'row')} (index {listing(frame.index[mask])}{first})"


def how_to_read_numbers(name: str, column: pd.Series, what: str = "the data") -> str:
    """The remedy for a column of text or labels where numbers are needed."""
    prefix = "population-" * (what in ("the census", "the area means"))
    if isinstance(column.dtype, pd.CategoricalDtype):
        return advice(
            "Choose another column, or read the file with value_labels=False for its codes.",
            command=f"Choose another column, or pass --{prefix}value-labels no for its codes.",
            screen="Choose another column, or turn off “Use value labels” for its codes.",
        )
    if not any(map(is_figure, map(str, column.dropna().unique()[:200]))):
        return "Choose another column." + advice(
            " For the share of one value, use sae.code_event.",
            command=" For the share of one value of the response, pass it as --event.",
            screen="",
        ) * (what == "the data")
    return advice(
        f"Read the file with sae.read_table(..., number_columns={name!r}), which knows "
        f"publishers' marks, or use pandas.to_numeric(table[{name!r}], errors='coerce').",
        command=f"Pass --{prefix}number-columns {name!r} to read it as numbers.",
        screen=f"Under “How it was read”, set “Read as numbers” to '{name}'.",
    )


def numeric_column(
    frame: pd.DataFrame, name: str, what: str = "the data", *, allow_missing: bool = True
) -> np.ndarray:
    """A column as float64, with NaN where it is missing. Text and infinities are refused."""
    require_columns(frame, [name], what)
    column = frame[name]
    if not is_numeric(column):
        text = column[pd.to_numeric(column.astype(object), errors="coerce").isna() & column.notna()]
        example = (text if len(text) else column.dropna()).unique()[:3]
        raise DataError(
            f"'{name}' in {what} must hold numbers, but it holds {quoted(example)}. "
            f"{how_to_read_numbers(name, column, what)}"
        )
    values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    if not np.isfinite(values).all():
        if (infinite := np.isinf(values)).any():
            raise DataError(
                f"'{name}' in {what} is infinite in {name_rows(frame, infinite)}. "
                "Correct these values, or remove the rows."
            )
        if not allow_missing:
            require_complete(frame, name, what)
    return values


def require_complete(frame: pd.DataFrame, names: str | Sequence[str], what: str) -> None:
    """Refuse one or several columns if they are absent, or have missing values."""
    names = [names] if isinstance(names, str) else names
    require_columns(frame, names, what)
    for name in names:
        if (missing := frame[name].isna().to_numpy()).any():
            raise DataError(
                f"'{name}' in {what} is missing in {name_rows(frame, missing)}. "
                f"Fill in these values, or do without '{name}'.{because(frame, name)}"
            )


def positive_column(frame: pd.DataFrame, name: str, what: str = "the data") -> np.ndarray:
    """A column of weights, sizes or probabilities: every value present and above zero."""
    values = numeric_column(frame, name, what)
    if (bad := ~(values > 0)).any():
        raise DataError(
            f"'{name}' in {what} is zero, negative or missing in {name_rows(frame, bad)}. "
            f"It must be positive: correct these values.{because(frame, name)}"
        )
    return values


def missing_rows(
    frame: pd.DataFrame, names: Iterable[str], area: str | None = None
) -> tuple[np.ndarray, str | None]:
    """The rows that lack a value in any of `names`, and a note on leaving them out."""
    masks = {name: frame[name].isna().to_numpy() for name in dict.fromkeys(names)}
    missing = np.logical_or.reduce([np.zeros(len(frame), dtype=bool), *masks.values()])
    if not missing.any():
        return missing, None
    if area in masks:  # A row without an area lacks that area's covariates too.
        own = masks[area]
        masks = {name: mask for name, mask in masks.items() if name == area or (mask != own).any()}
    causes = ", ".join(f"'{name}' in {mask.sum():,}" for name, mask in masks.items() if mask.any())
    if missing.all():
        raise DataError(
            f"Every row has a missing value ({causes}). Fill them in, or do without these columns."
        )
    count = f"{missing.sum():,} of {counted(len(frame), 'row')}"
    if several := int((np.sum([*masks.values()], axis=0) > 1).sum()):
        causes += f", and more than one in {several:,} of these"
    return missing, Note(f"Left out for missing values: {count} ({causes}).", "missing_rows")


def weight_column(frame: pd.DataFrame, name: str) -> np.ndarray:
    """Survey weights, with zero where one is missing. Such rows are left out of every estimate."""
    values = numeric_column(frame, name)
    if (negative := values < 0).any():
        raise DataError(
            f"The weight '{name}' is negative in {name_rows(frame, negative)}. Correct these "
            "values, or make them zero to leave the rows out."
        )
    if not (values > 0).any():
        raise DataError(f"The weight '{name}' is zero or missing in every row. Choose another.")
    return np.nan_to_num(values)


def unweighted_rows(
    frame: pd.DataFrame, name: str, among: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Those of the rows `among` whose weight is zero or missing, and notes on leaving them out."""
    lacking = among & (weight_column(frame, name) == 0)
    if (lacking == among).all():
        raise DataError(f"Every complete row has a weight of zero in '{name}'. Check the weights.")
    missing = lacking & frame[name].isna().to_numpy()
    notes = []
    if zeros := int((lacking & ~missing).sum()):
        notes.append(f"Left out for a weight of zero in '{name}': {counted(zeros, 'row')}.")
    if missing.any():
        notes.append(
            warn(
                f"Left out for a missing weight in '{name}': {counted(int(missing.sum()), 'row')}. "
                "The other weights do not make up for them.",
                "missing_weight",
            )
        )
    return lacking, notes


def lacks_error(frame: pd.DataFrame, response: str, column: str) -> np.ndarray:
    """The rows that have a direct estimate, but a sampling error of zero or none."""
    return frame[response].notna().to_numpy() & (np.nan_to_num(numeric_column(frame, column)) == 0)

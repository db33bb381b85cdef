"""Which areas differ from the whole, their region, another area, a period or a number."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from saewidgets.data.areas import name_areas
from saewidgets.errors import Caution, DataError, Note, check_level, counted
from saewidgets.estimates.against import read_against
from saewidgets.estimates.covariance import ErrorCovariance
from saewidgets.estimates.differences import Differences, differences
from saewidgets.estimates.rows import IndicatorRows
from saewidgets.estimates.table import (
    Estimates,
    derived,
    indicator_rows,
    stack_rows,
    t_quantile,
    with_labels,
)

_ROUNDING = 1e-9
_FEW_REPLICATES = 100
_SHARED_REFERENCE = "Differences share the error of what they are compared with."


def contrast(
    estimates: Estimates,
    against: Any = "whole",
    *,
    regions: Any = None,
    indicator: str | Iterable[str] | None = None,
    sizes: Any = None,
    level: float | None = None,
) -> Estimates:
    """Test which areas differ from the whole, their region, another area, a period or a number.

    The error of each difference allows for the correlation between its two estimates.

    Parameters
    ----------
    estimates
        `Estimates` that have a mean squared error.
    against
        What to compare with. It is 'whole', or 'region' together with `regions`. It can also be the
        id of an area, a number, or other `Estimates`, such as the same fit's by state. A period
        compares each area with itself in that period.

        Where a bare value could mean several things, write `{'area': 5}`, `{'period': 2019}` or
        `{'number': 5}`. For groups within areas, `{'gender': 'male'}` compares each group with the
        men of its own area.
    regions
        Each area's region, as a Series or dict by area, or as a column of the table. If `against`
        is other `Estimates`, this tells which of their rows each area goes with.
    indicator
        One or several of the table's indicators. By default, all are compared.
    sizes
        Each area's population, if the table has no column `size`.
    level
        The confidence level of the intervals and tests. By default it is that of the estimates.

    Returns
    -------
    Estimates
        `estimate` is the difference, and `reference` is the value compared with. `p_value` is
        two-sided, and `adjusted_p` has Benjamini and Hochberg's correction for testing all areas of
        the indicator. `differs` is 1 above the reference and -1 below it, where `adjusted_p` is at
        most 1 − `level`. Elsewhere it is 0.

    Examples
    --------
    >>> estimates = sae.datasets.iowa_crops().analysis().estimates
    >>> differences = sae.contrast(estimates, against="whole")
    >>> differences.table[["area", "estimate", "adjusted_p", "differs"]].head(2).round(2)
              area  estimate  adjusted_p  differs
    0  Cerro Gordo      2.92        0.73        0
    1     Hamilton      3.86        0.73        0
    """
    if not isinstance(estimates, Estimates):
        raise DataError(
            f"Expected the Estimates of fit.predict(), but got {type(estimates).__name__}."
        )
    level = estimates.level if level is None else level
    check_level(level)
    every = [
        IndicatorRows.of(estimates, name, periods=True) for name in _names(estimates, indicator)
    ]
    if all(rows.table["mse"].isna().all() for rows in every):
        raise DataError("These estimates have no MSE. Make them again without mse=None.")
    reading = read_against(against, regions, every[0].table)
    notes = [
        Note(f"The estimates are differences from {reading.text}.", "contrast"),
        *reading.notes,
    ]
    parts, errors, bounds = [], [], {}
    for rows in every:
        found = _settled(rows, differences(estimates, rows, reading, regions, sizes))
        spreads = _own_spreads(rows, estimates.level) if reading.kind == "number" else None
        parts.append(_tested(rows, found, spreads, level))
        errors.append(found.errors)
        bounds[rows.name] = float(np.min(found.bounds[0])), float(np.max(found.bounds[1]))
        notes += [*found.notes, *_untested_notes(rows, parts[-1])]
    stacked, caveat = ErrorCovariance.stacked(errors), estimates.correlation_caveat
    table = stack_rows(parts)
    if "df" not in estimates.table and table["differs"].any():
        notes.append(_shrinkage_note(table))
    if stacked.token and stacked.token.count < _FEW_REPLICATES:
        remedy = " Use 200 or more for tests that are to be published."
        text = (
            f"With {counted(stacked.token.count, 'replicate')} the MSEs are rough, which makes the "
            f"smallest p-values too small.{remedy}"
        )
        notes.append(Note(text, "few_replicates", remedy=remedy))
    return derived(
        estimates,
        list(dict.fromkeys(notes)),
        table=table,
        level=level,
        error_covariance=None if estimates.error_covariance is None else stacked,
        indicator_bounds=bounds,
        correlation_caveat=caveat if reading.kind == "number" else _SHARED_REFERENCE,
    )


def benjamini_hochberg(p_values: np.ndarray) -> np.ndarray:
    """The least false discovery rate at which each test rejects. Missing values do not count."""
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    scaled = p_values[order] * len(order) / np.arange(1, len(order) + 1)
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted


def _names(estimates: Estimates, indicator: str | Iterable[str] | None) -> list[str]:
    given = estimates.table["indicator"] if indicator is None else indicator
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    names: list[Any] = [given] if is_one else list(dict.fromkeys(given))
    if not names:
        raise DataError("There is nothing to compare. Name an indicator that has estimates.")
    return names


def _settled(rows: IndicatorRows, found: Differences) -> Differences:
    """A row that is its own reference differs by exactly nothing. Without one, it is missing."""
    estimate, mse = rows.table["estimate"].to_numpy(float), found.errors.mse
    is_itself = np.isclose(estimate, found.reference, rtol=_ROUNDING, atol=0)
    is_itself &= mse <= _ROUNDING * rows.errors.mse
    is_missing = np.isnan(estimate - found.reference)
    errors = found.errors.scaled(np.where(is_itself | is_missing, 0.0, 1.0))
    errors = replace(errors, own=np.where(is_missing, np.nan, errors.own))
    return replace(found, reference=np.where(is_itself, estimate, found.reference), errors=errors)


def _own_spreads(rows: IndicatorRows, level: float) -> np.ndarray:
    """The standard errors below and above each estimate that give its own interval.

    Against a number, the test must agree with that interval, which may well be skewed.
    """
    table = rows.table
    estimate, mse, lower, upper = table[["estimate", "mse", "lower", "upper"]].to_numpy(float).T
    df = table["df"].to_numpy(float) if "df" in table else np.array(np.inf)
    ends, plain = np.array([lower, upper]), np.sqrt(np.where(mse >= 0, mse, np.nan))
    spreads = np.abs(ends - estimate) / t_quantile(level, df)
    # An end that was cut at the range, or drawn in to the estimate, says little of the spread.
    is_cut = (ends == np.array(rows.bounds)[:, None]) | (ends == estimate)
    return np.where(
        is_cut | np.isnan(spreads + plain), np.maximum(np.nan_to_num(spreads), plain), spreads
    )


def _tested(
    rows: IndicatorRows, found: Differences, spreads: np.ndarray | None, level: float
) -> pd.DataFrame:
    source, mse = rows.table, found.errors.mse.clip(0)
    difference = source["estimate"].to_numpy(float) - found.reference
    below, above = (np.sqrt(mse),) * 2 if spreads is None else spreads
    df = np.where(mse == 0, np.inf, found.df)
    reach = t_quantile(level, df)
    # An estimator that is not held to the range keeps its whole interval.
    low, high = found.bounds
    is_outside = (difference < low) | (difference > high)
    cuts = np.where(is_outside, -np.inf, low), np.where(is_outside, np.inf, high)
    interval = (
        np.clip(difference - reach * below, *cuts),
        np.clip(difference + reach * above, *cuts),
    )
    with np.errstate(divide="ignore", invalid="ignore"):  # 0/0 is no test, and x/0 a certain one.
        statistic = np.abs(difference) / np.where(difference > 0, below, above)
    statistic[(difference == 0) & (mse > 0)] = 0
    p_value = 2 * stdtr(np.where(df >= 1, np.minimum(df, 1e15), np.nan), -statistic)
    adjusted = benjamini_hochberg(p_value)
    extra: dict[str, Any] = {
        "reference": found.reference,
        "std_error": np.sqrt(mse),
        "p_value": p_value,
        "adjusted_p": adjusted,
        "differs": np.where(adjusted <= 1 - level, np.sign(difference), 0).astype(int),
    }
    if "size" in source:
        extra["size"] = source["size"].to_numpy()
    if "df" in source or np.isfinite(df).any():
        extra["df"] = df
    figures = source["area"].array, rows.name, difference, mse, source["n"].to_numpy()
    seen = source["in_sample"].to_numpy()
    table = indicator_rows(*figures, level=level, interval=interval, in_sample=seen, extra=extra)
    table = with_labels(table, source)
    if found.regions is not None and "region" not in table:
        table["region"] = found.regions.array
    return table


def _shrinkage_note(table: pd.DataFrame) -> str:
    text = (
        "The estimates lean on the covariates. So an area whose covariates point to a high or low "
        "value can be found to differ, even if its true value does not."
    )
    if unsampled := int(((table["differs"] != 0) & ~table["in_sample"].astype(bool)).sum()):
        text += f" Of the differences found, {unsampled:,} had no sample to go by."
    return Note(text, "shrunken_differences")


def _untested_notes(rows: IndicatorRows, table: pd.DataFrame) -> list[str]:
    untested, notes = table["p_value"].isna().to_numpy(), list[str]()
    is_itself = untested & (table["mse"] == 0).to_numpy()
    if is_itself.any():
        notes.append(
            Note(
                f"In {counted(int(is_itself.sum()), 'row')} the estimate is its own reference, so "
                "there is nothing to test.",
                "own_reference",
            )
        )
    if (lacking := untested & ~is_itself).any():
        notes.append(
            Caution(
                f"'{rows.name}' is not tested in {name_areas(rows.areas[lacking].unique())}: an "
                "estimate or MSE is missing, there or in the reference. That is no evidence that "
                "they do not differ.",
                "untested",
            )
        )
    return notes

"""Make area estimates add up to figures that are already published."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from saewidgets.core.selection import scale_to_total
from saewidgets.data.areas import match_ids, name_areas
from saewidgets.errors import DataError, check_choice, counted, listing, warn
from saewidgets.estimates.covariance import ErrorCovariance
from saewidgets.estimates.rows import UNKNOWN_CORRELATION, IndicatorRows
from saewidgets.estimates.table import Estimates, derived, indicator_rows, t_interval, with_labels

_MOST_STEPS = 100
_MET = 1e-10
_DOUBTFUL_CHANGE = 3.0  # In root MSEs, for the typical area.


def benchmark(
    estimates: Estimates,
    *,
    totals: Any = None,
    means: Any = None,
    regions: Any = None,
    sizes: Any = None,
    method: str = "ratio",
    indicator: str | None = None,
    exact: bool = False,
) -> Estimates:
    """Adjust one indicator's estimates so that they add up to national or regional figures.

    Parameters
    ----------
    estimates
        `Estimates` of a mean, a total or a poverty measure.
    totals, means
        The figures to meet. Give one of the two: a number for the whole population, or a Series,
        dict or `Estimates` by region. A list of these meets several levels at once.
    regions
        Each area's region, as a Series or dict by area. For several levels, give a list in the same
        order as the figures, with None for the whole population. The levels may cross.
    sizes
        Each area's population, if the table has no column `size`.
    method
        'ratio' multiplies a region's estimates by one factor. 'difference' adds one amount to each
        area's mean.
    indicator
        Which indicator to adjust, if the estimates hold several.
    exact
        Whether the figures are true values, as from a register. Meeting those lowers the mean
        squared error (MSE). Otherwise they are taken as the survey's own, and the square of the
        adjustment is added to the MSE (You, Rao and Dick 2004).

    Returns
    -------
    Estimates
        The adjusted estimates of that indicator, with the earlier ones in `unbenchmarked`.

    Examples
    --------
    >>> estimates = sae.datasets.iowa_crops().analysis().estimates
    >>> adjusted = sae.benchmark(estimates, means=122)
    >>> adjusted.table[["area", "unbenchmarked", "estimate"]].head(2).round(1)
              area  unbenchmarked  estimate
    0  Cerro Gordo          122.6     125.0
    1     Hamilton          123.5     125.9
    """
    check_choice("method", method, ("ratio", "difference"))
    if (totals is None) == (means is None):
        raise DataError("Give the figures to meet as exactly one of totals= and means=.")
    rows = IndicatorRows.of(estimates, indicator)
    rows.require_additive("Benchmark a mean, total or poverty measure.")
    before = rows.complete_estimates()
    if method == "ratio" and (before < 0).any():
        raise DataError(
            f"The estimate is negative in {name_areas(rows.areas[before < 0])}, which a ratio "
            "would move the wrong way. Use method='difference'."
        )
    needs_sizes = not (rows.is_total and means is None and method == "ratio")
    size = rows.sizes(sizes) if needs_sizes else np.ones(len(before))
    constraints = _constraints(
        rows, means if totals is None else totals, regions, size, totals is None
    )
    # The work is in area totals, which simply add up.
    to_total = np.ones(len(before)) if rows.is_total else size
    after, gain = _adjusted(constraints, before * to_total, size, method)
    after = after / to_total
    if exact:
        of_totals = _projected(rows.errors.scaled(to_total), constraints.members, gain)
        errors = of_totals.scaled(1 / to_total)
    else:
        errors = rows.errors.moved(after - before)
    notes = [
        f"Benchmarked by {method} to {counted(len(constraints.targets), 'figure')}.",
        *_doubts(rows, before, after),
    ]
    notes += [UNKNOWN_CORRELATION] * (exact and estimates.error_covariance is None)
    notes += rows.correlation_warnings() if exact else []
    return _moved_to(estimates, rows, after, errors, notes)


def within_bounds(estimates: Estimates, codes: np.ndarray, means: np.ndarray) -> Estimates:
    """`benchmark` to the `means` of groups of rows, of which none leaves the indicator's range.

    A row that the ratio would take beyond it stays at its end, and the others make up for that.
    """
    rows = IndicatorRows.of(estimates, None)
    size, before = rows.sizes(None), rows.complete_estimates()
    to_total = np.ones(len(size)) if rows.is_total else size
    totals, highest = before * to_total, rows.bounds[1] * to_total
    for code, own in pd.Series(codes).groupby(codes).indices.items():
        target = means[code] * size[own].sum()
        # A ratio would move a negative estimate the wrong way, and a zero not at all.
        if target < 0 or (totals[own] < 0).any() or not totals[own].any():
            totals[own] += (target - totals[own].sum()) * size[own] / size[own].sum()
        else:
            totals[own] = scale_to_total(totals[own], np.zeros(len(own)), highest[own], target)
            if not np.isclose(totals[own].sum(), target, rtol=1e-9, atol=0):
                raise DataError(
                    f"The benchmark of '{rows.name}' cannot be met in "
                    f"{name_areas(rows.areas[own])}, as some of their estimates are zero. "
                    "Benchmark to a larger place."
                )
    after = np.minimum(totals / to_total, rows.bounds[1])
    notes = _doubts(rows, before, after)
    if (capped := (totals >= highest) & (before < rows.bounds[1])).any():
        text = f"Benchmarking takes '{rows.name}' to its limit in {name_areas(rows.areas[capped])}."
        notes.append(warn(f"{text} The model and the figures disagree widely.", "capped"))
    found = _moved_to(estimates, rows, after, rows.errors.moved(after - before), notes)
    return replace(found, table=found.table.assign(**_skewed_as_before(rows, found.table)))


def _skewed_as_before(rows: IndicatorRows, table: pd.DataFrame) -> dict[str, np.ndarray]:
    """A transformed model's intervals keep their shape, unless a bound has cut that off."""
    before, mse, lower, upper = rows.table[["estimate", "mse", "lower", "upper"]].to_numpy(float).T
    is_whole = (lower > rows.bounds[0]) & (upper < rows.bounds[1]) & (mse > 0)
    stretch = np.sqrt(table["mse"].to_numpy(float) / np.where(is_whole, mse, np.nan))
    ends = {"lower": lower, "upper": upper}
    after = table["estimate"].to_numpy(float)
    return {
        name: np.where(
            is_whole, np.clip(after + (end - before) * stretch, *rows.bounds), table[name]
        )
        for name, end in ends.items()
    }


def _moved_to(
    estimates: Estimates,
    rows: IndicatorRows,
    after: np.ndarray,
    errors: ErrorCovariance,
    notes: list[str],
) -> Estimates:
    df = rows.table["df"].to_numpy(float) if "df" in rows.table else np.inf
    interval = t_interval(after, errors.mse, estimates.level, np.asarray(df), rows.bounds)
    figures = rows.areas, rows.name, after, errors.mse, rows.table["n"].to_numpy()
    seen = rows.table["in_sample"].to_numpy()
    table = indicator_rows(*figures, level=estimates.level, interval=interval, in_sample=seen)
    kept = rows.table.columns.intersection(
        ["size", "direct", "direct_mse", "synthetic", "gamma", "df"]
    )
    table = with_labels(table.join(rows.table[kept]), rows.table)
    table = table.assign(unbenchmarked=rows.complete_estimates())
    return derived(estimates, notes, table=table, error_covariance=errors)


@dataclass(frozen=True, eq=False)
class _Constraints:
    """members @ area totals = targets."""

    members: np.ndarray
    targets: np.ndarray
    labels: list[Any]


def _constraints(
    rows: IndicatorRows, figures: Any, regions: Any, size: np.ndarray, are_means: bool
) -> _Constraints:
    if not isinstance(figures, list | tuple):
        figures, regions = [figures], [regions]
    if not isinstance(regions, list | tuple) or len(regions) != len(figures):
        raise DataError(
            f"{len(figures)} levels of figures need a list of {len(figures)} regions=, with None "
            "for the whole population."
        )
    members, targets, labels = [], [], []
    for figure, level in zip(figures, regions, strict=True):
        codes, names = rows.regions(level)
        values = _by_region(figure, names, rows.name, are_means)
        members.append((codes == np.arange(len(names))[:, None]).astype(float))
        targets.append(values * (members[-1] @ size if are_means else 1))
        labels += list(names)
    return _Constraints(np.vstack(members), np.concatenate(targets), labels)


def _by_region(figure: Any, names: pd.Index, indicator: str, are_means: bool) -> np.ndarray:
    if isinstance(figure, Estimates):
        several = figure.table["indicator"].nunique() > 1
        rows = IndicatorRows.of(figure, (indicator if are_means else "total") if several else None)
        if rows.is_total == are_means:
            raise DataError(
                f"The figures are of '{rows.name}'. Pass them as "
                f"{'totals' if are_means else 'means'}=."
            )
        figure = (
            rows.table["estimate"].iloc[0]
            if len(rows.table) == len(names) == 1
            else rows.table.set_index("area")["estimate"]
        )
    if isinstance(figure, Real):
        if len(names) > 1:
            raise DataError(
                "One number is for the whole population. Give one for each region, or no regions=."
            )
        figure = {names[0]: figure}
    if not isinstance(figure, Mapping | pd.Series):
        raise DataError(
            f"The figures must be a number, Series, dict or Estimates, not {type(figure).__name__}."
        )
    given = pd.Series(figure, dtype=float)
    match = match_ids(names, given.index, ("regions=", "the figures"), kind="regions")
    values = np.where(match.found, given.to_numpy()[match.positions], np.nan)
    if (bad := ~np.isfinite(values)).any():
        raise DataError(f"There is no figure for the region {listing(names[bad])}. Add it.")
    if len(spare := given.index.delete(match.positions)):
        raise DataError(
            f"No area lies in the region {listing(spare)}. Remove its figure, or check regions=."
        )
    return values


def _adjusted(
    constraints: _Constraints, totals: np.ndarray, size: np.ndarray, method: str
) -> tuple[np.ndarray, np.ndarray]:
    """The new totals, and how each moves with each target. Ratios are raked by Newton's method."""
    members, targets = constraints.members, constraints.targets
    scale = np.maximum(members @ np.abs(totals), np.abs(targets)).clip(1e-300)
    for _ in range(_MOST_STEPS):
        pull = totals if method == "ratio" else size
        spread = members.T @ np.linalg.pinv(
            (members * pull) @ members.T, rcond=1e-11, hermitian=True
        )
        gap = targets - members @ totals
        if (np.abs(gap) <= _MET * scale).all():
            return totals, pull[:, None] * spread
        step = spread @ gap
        totals = totals * np.exp(step.clip(-1, 1)) if method == "ratio" else totals + size * step
    worst = int((np.abs(gap) / scale).argmax())
    raise DataError(
        f"The figures cannot all be met: '{constraints.labels[worst]}' stays {abs(gap[worst]):.6g} "
        f"away from its total of {targets[worst]:.6g}. Make the levels add up to each other; and "
        "to reach a figure from estimates of zero, or a negative one, use method='difference'."
    )


def _projected(errors: ErrorCovariance, members: np.ndarray, gain: np.ndarray) -> ErrorCovariance:
    """The covariance of (I − gain @ members) @ error: what true targets leave of it."""
    found = errors.mapped(errors.own, lambda factor: factor - gain @ (members @ factor))
    if not errors.own.any():
        return found
    # The figures see the areas' own errors in a few directions, and change only those.
    root = np.sqrt(errors.own.clip(0))[:, None]
    seen = root * np.linalg.qr(root * members.T)[0]
    shared = np.hstack([found.shared, seen - gain @ (members @ seen)])
    removed = seen if found.removed is None else np.hstack([found.removed, seen])
    return replace(found, shared=shared, removed=removed)


def _doubts(rows: IndicatorRows, before: np.ndarray, after: np.ndarray) -> list[str]:
    warnings = []
    if (outside := (after < rows.bounds[0]) | (after > rows.bounds[1])).any():
        warnings.append(
            f"Benchmarking takes {name_areas(rows.areas[outside])} out of the range of "
            f"'{rows.name}'. Try the other method."
        )
    if np.mean((after - before) ** 2 > _DOUBTFUL_CHANGE**2 * rows.errors.mse) > 0.5:
        warnings.append(
            "Benchmarking moves most estimates by over three times their error. Check that the "
            "figures are of the same quantity, and are totals or means as given."
        )
    return [warn(warning, "doubtful_benchmark") for warning in warnings]

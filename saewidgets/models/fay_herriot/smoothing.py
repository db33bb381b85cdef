"""Which sampling variances are replaced by smooth ones, and by what."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from saewidgets.data.areas import name_areas
from saewidgets.data.columns import numeric_column, positive_column
from saewidgets.data.design import Rows
from saewidgets.data.formula import term_columns
from saewidgets.data.remarks import because
from saewidgets.errors import Caution, DataError, Note, advice, check_number, rounded
from saewidgets.models.fay_herriot.options import FayHerriotOptions
from saewidgets.models.fay_herriot.scales import SCALES
from saewidgets.models.fay_herriot.variance_function import (
    VarianceFunction,
    log_linear_curve,
    pooled_curve,
)

SMOOTHINGS = (None, "invalid", "all")
# Beside the squared estimate or the largest variance, this is a zero with a trace of rounding.
_ROUNDED_ZERO = 1e-20


@dataclass(frozen=True, eq=False)
class Smoothed:
    """By fitted area: the variances to model, and which of them were `replaced`."""

    psi: np.ndarray
    replaced: np.ndarray
    function: VarianceFunction | None = None
    notes: tuple[str, ...] = ()


def smooth(
    rows: Rows,
    psi: np.ndarray,
    variance: np.ndarray,
    options: FayHerriotOptions,
    terms: tuple[str, ...] | None,
    source: str,
) -> Smoothed:
    """`psi` is on the modelled scale, and `variance` on the estimates'. `source` names them."""
    estimate, below = rows.by_area(rows.y), options.smooth_below
    smoothing = options.smoothing or ("invalid" if below is not None else None)
    raw, invalid = psi, np.isnan(psi)
    if terms is not None:
        smoothing = smoothing or "all"
        # One such zero in the regression would ruin it, and most areas can have one.
        invalid |= variance < _ROUNDED_ZERO * np.fmax(estimate**2, np.fmax.reduce(variance))
        if options.transform == "arcsine":
            raw = np.where(np.isnan(variance), 4 * psi * estimate * (1 - estimate), variance)
            invalid = invalid | ~(raw > 0)
        raw = np.where(invalid, np.nan, raw)
    elif smoothing != "all" and below is None and not invalid.any():
        return Smoothed(psi, invalid)
    if smoothing is None or invalid.all():
        raise _invalid_error(rows, invalid, options, source)
    trusted = ~invalid
    if below is not None:
        check_number("smooth_below", below)
        trusted &= _sample_sizes(rows, options)[0] >= below
        if not trusted.any():
            raise DataError(
                f"No area with a usable variance has a sample of {below:g} or more, so none is "
                "left to smooth from. Lower smooth_below."
            )
    frame = rows.frame.iloc[np.argsort(rows.codes)]
    if terms is None:
        curve = pooled_curve(raw, trusted, *_sample_sizes(rows, options))
        how = (
            f"as {rounded(np.exp(curve.coefficients['estimate'].iloc[0]))}/n on the modelled scale"
        )
    else:
        curve = log_linear_curve(rows, frame, raw, trusted, terms)
        how = f"by a log-linear function of {', '.join(terms) or 'a constant'}"
        how += f", fitted to {trusted.sum():,} areas"
    replaced = np.ones_like(invalid) if smoothing == "all" else ~trusted
    changed, reason = "every area", ", because one area's sample gives only a noisy variance"
    if smoothing != "all":
        changed = name_areas(rows.areas[replaced])
        small = "" if below is None else f", or the sample is below {below:g}"
        reason = f", because it was zero or missing{small}"
    text = f"The sampling variance of {changed} is smoothed, {how}{reason}."
    notes: list[str] = [Note(text, "of_the_method")]
    if not replaced.any():
        notes = [
            Note("No sampling variance is smoothed: each is usable as it is.", "of_the_method")
        ]
    elif {name for term in terms or () for name in term_columns(term)} & {*rows.response_columns}:
        notes.append(
            "The variance function uses the direct estimate, so an estimate that is low by chance "
            "can get too much weight. A synthetic estimate in its place avoids that."
        )
    if terms and (options.sample_size or options.n_effective) and replaced.any():
        notes += _rising_notes(rows, curve.variances, options)
    modelled = curve.variances
    if terms is not None and options.transform == "arcsine" and replaced.any():
        modelled = _arcsine_variances(rows, estimate, modelled, replaced, options, notes)
    psi = np.where(replaced, modelled, psi)
    keys = {"area": options.area} | ({} if options.time is None else {"time": options.time})
    table = pd.DataFrame({key: frame[name].array for key, name in keys.items()}).assign(
        raw=raw, smoothed=curve.variances, fitted=trusted, replaced=replaced, sampling_variance=psi
    )
    return Smoothed(psi, replaced, curve.described(table), tuple(notes))


def _rising_notes(rows: Rows, variances: np.ndarray, options: FayHerriotOptions) -> list[str]:
    """A function that is fitted to a few noisy variances can slope the wrong way."""
    n = rows.by_area(numeric_column(rows.frame, str(options.sample_size or options.n_effective)))
    sizes, logs = np.log(n[n > 0]), np.log(variances[n > 0])
    if len(np.unique(sizes)) < 2 or np.polyfit(sizes, logs, 1)[0] < 1e-9:
        return []
    return [
        Caution(
            "The variance function gives smaller samples smaller variances, so the model trusts "
            "them most. That suits totals, but hardly means or rates: try other terms, or s²/n.",
            "rising_variance_function",
        )
    ]


def _arcsine_variances(
    rows: Rows,
    share: np.ndarray,
    variances: np.ndarray,
    replaced: np.ndarray,
    options: FayHerriotOptions,
    notes: list[str],
) -> np.ndarray:
    """1/(4n) times the design effect that the variances imply, which is held to 1 or more."""
    n = _sample_sizes(rows, options)[0]
    # A share of 0 or 1 has no spread of its own to measure the design effect by.
    share = np.where((share > 0) & (share < 1), share, np.average(share, weights=n))
    effect = variances * n / (share * (1 - share))
    if (raised := replaced & (effect < 1)).any():
        notes.append(
            f"The smoothed variance implies a design effect below 1 in "
            f"{name_areas(rows.areas[raised])}. It is raised to 1."
        )
    return np.maximum(effect, 1) / (4 * n)


def _sample_sizes(rows: Rows, options: FayHerriotOptions) -> tuple[np.ndarray, str]:
    column = options.sample_size or options.n_effective
    if column is None:
        where = advice("in sample_size=", screen="as “Sample size”")
        raise DataError(f"Smoothing needs each area's sample size. Name its column {where}.")
    return rows.by_area(positive_column(rows.frame, column)), column


def _invalid_error(
    rows: Rows, invalid: np.ndarray, options: FayHerriotOptions, source: str
) -> DataError:
    fault = (
        f"The sampling variance from '{source}' is zero, missing or undefined in "
        f"{name_areas(rows.areas[invalid])}, and is never taken as exact."
        f"{because(rows.frame, source)}"
    )
    if (options.smoothing, options.smooth_below, options.variance_function) != (None,) * 3:
        return DataError(f"{fault} No area is left to smooth from: check the column.")
    shares = ", give n_effective=" if SCALES[options.transform].is_for_shares else ""
    smooth = f"Smooth it with smoothing='invalid' and sample_size={shares}, or"
    remedy = advice(
        f"{smooth} set these direct estimates to missing to treat the areas as unsampled.",
        command=f"{smooth} pass --unsampled-without-error to treat the areas as unsampled.",
        screen="Leave these areas out, or name the sample sizes and smooth the variances.",
    )
    return DataError(f"{fault} {remedy}")

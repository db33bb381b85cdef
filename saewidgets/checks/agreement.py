"""Model estimates against direct ones, mostly after Brown, Chambers, Heady and Heasman (2001)."""

import numpy as np
import pandas as pd
from scipy.special import bdtrc, chdtrc, fdtrc, ndtri, stdtr

from saewidgets.checks.context import Context
from saewidgets.checks.result import (
    Check,
    NotApplicableError,
    finding,
    p_text,
    uncorrected_note,
    verdict,
)
from saewidgets.errors import counted
from saewidgets.estimates.table import coefficient_of_variation

_LEAST_SPREAD = 0.8


def _columns(pairs: pd.DataFrame) -> np.ndarray:
    return pairs[["estimate", "mse", "direct", "direct_mse"]].to_numpy(dtype=float).T


def bias(context: Context) -> Check:
    """Brown's regression of the direct estimates on the model's, with its F test.

    A best predictor shares sampling error with the direct estimate: their difference has
    covariance MSE with the predictor. That raises the slope above 1 in a correct model, so the
    adjusted test is of the two moment conditions with this term taken out.
    """
    pairs, notes = context.pairs, list(context.direct_notes)
    estimate, mse, direct, _ = _columns(pairs)
    m, centred, gap = len(pairs), estimate - estimate.mean(), direct - estimate
    if np.ptp(estimate) <= 1e-10 * np.abs(estimate).max():
        raise NotApplicableError("The model gives every area the same estimate.")
    slope = 1 + centred @ gap / (centred @ centred)
    intercept = direct.mean() - slope * estimate.mean()
    line = intercept + slope * estimate
    if np.abs(gap).max() <= 1e-10 * np.abs(direct).max():
        raise NotApplicableError("The model's estimates are the direct ones.")
    left = max(((direct - line) ** 2).sum(), 1e-16 * gap @ gap)
    statistic = max(gap @ gap - left, 0) / 2 / (left / (m - 2))
    deciding = p_value = fdtrc(2, m - 2, statistic)
    details = {"intercept": intercept, "slope": slope}
    figures = f"slope {slope:.2f}, F = {statistic:.2f}, {p_text(p_value)}"
    if np.isfinite(mse).all():
        moments = np.column_stack([gap, (gap * centred - mse * (1 - 1 / m)) / centred.std()])
        explained = moments.sum(axis=0) @ np.linalg.lstsq(moments, np.ones(m))[0]
        deciding = details["adjusted_p"] = chdtrc(2, explained)
        details["expected_slope"] = 1 + mse.mean() / centred.var(ddof=1)
        notes.append(uncorrected_note("shrinkage", f"F = {statistic:.2f}, {p_text(p_value)}"))
        figures = f"slope {slope:.2f}; allowing for shrinkage, {p_text(deciding)}"
    else:
        notes.append("Without an MSE the test cannot allow for shrinkage, and rejects too often.")
    doubtful = deciding < context.alpha
    reading = f"The direct estimates show no bias in the model's ({figures})."
    if doubtful:
        reading = (
            "The direct estimates do not rise one for one with the model's, or lie at another "
            f"level ({figures})."
        )
    table = pairs[["area", "n", "estimate", "direct"]].assign(line=line)
    return finding(verdict(doubtful), reading, table, statistic, p_value, notes, **details)


def normal_scores(z: np.ndarray, n: np.ndarray) -> np.ndarray:
    """|z| as a normal score, where its variance was estimated from n units."""
    return -ndtri(np.maximum(stdtr(np.maximum(n - 1, 1), -np.abs(z)), 1e-300))


def _differences(context: Context) -> tuple[pd.DataFrame, np.ndarray, list[str]]:
    """The standardised differences `z`; then |z|, allowing for estimated direct variances."""
    pairs = context.pairs_with_variances
    estimate, mse, direct, direct_mse = _columns(pairs)
    z = (direct - estimate) / np.sqrt(mse + direct_mse)
    scores = normal_scores(z, pairs["n"].to_numpy(float)) if context.has_units else np.abs(z)
    return pairs.assign(z=z), scores, _variance_notes(context)


def _variance_notes(context: Context) -> list[str]:
    notes = list(context.direct_notes)
    if lacking := len(context.pairs) - len(context.pairs_with_variances):
        notes.append(f"Left out for want of a direct variance: {counted(lacking, 'area')}.")
    return notes


def goodness_of_fit(context: Context) -> Check:
    table, scores, notes = _differences(context)
    m, statistic = len(table), (table["z"] ** 2).sum()
    p_value, adjusted = chdtrc(m, statistic), chdtrc(m, scores @ scores)
    figures = f"W = {statistic:.1f} on {m:,} areas, {_deciding(context, p_value, adjusted, notes)}"
    doubtful = adjusted < context.alpha
    size = "by more than" if doubtful else "by no more than"
    reading = f"Model and direct estimates differ {size} their errors allow ({figures})."
    return finding(
        verdict(doubtful), reading, table, statistic, p_value, notes, df=m, adjusted_p=adjusted
    )


def coverage(context: Context) -> Check:
    """The intervals are narrowed so that independent ones would overlap at the stated level."""
    table, scores, notes = _differences(context)
    estimate, mse, direct, direct_mse = _columns(table)
    factor = context.z * np.sqrt(mse + direct_mse) / (np.sqrt(mse) + np.sqrt(direct_mse))
    half, direct_half = factor * np.sqrt(mse), factor * np.sqrt(direct_mse)
    table = table.assign(lower=estimate - half, upper=estimate + half)
    table = table.assign(direct_lower=direct - direct_half, direct_upper=direct + direct_half)
    table["overlaps"] = table["z"].abs() <= context.z
    m, apart = len(table), int((~table["overlaps"]).sum())
    clear = int((scores > context.z).sum())
    p_value, adjusted = (bdtrc(count - 1, m, context.alpha) for count in (apart, clear))
    reading = f"The model and direct intervals miss each other in {apart:,} of {m:,} areas"
    if clear != apart:
        reading += f", but in {clear or 'none'} once those of small samples are widened"
    reading += (
        f". By chance about {context.alpha * m:.1f} would "
        f"({_deciding(context, p_value, adjusted, notes)})."
    )
    status = verdict(adjusted < context.alpha)
    return finding(status, reading, table, apart, p_value, notes, adjusted_p=adjusted)


def _deciding(context: Context, p_value: float, adjusted: float, notes: list[str]) -> str:
    if not context.has_units:
        return p_text(adjusted)
    notes.append(uncorrected_note("small samples", p_text(p_value)))
    return f"allowing for small samples, {p_text(adjusted)}"


def over_shrinkage(context: Context) -> Check:
    """The true values vary as much as the estimates plus their errors (Ghosh 1992)."""
    pairs = context.pairs_with_mse
    estimate, mse, direct, _ = _columns(pairs)
    spread = estimate.std(ddof=1)
    true_spread = np.sqrt(spread**2 + mse.mean())
    ratio = spread / true_spread if true_spread else 1.0
    stretched = (estimate - estimate.mean()) / ratio if ratio > 1e-8 else np.nan
    table = pairs[["area", "n", "estimate", "direct"]].assign(
        constrained=estimate.mean() + stretched
    )
    doubtful = ratio < _LEAST_SPREAD
    reading = f"The estimates show {ratio:.0%} of the likely true spread between sampled areas"
    reading += ": they understate the extremes and the range." if doubtful else "."
    details = {"spread": spread, "true_spread": true_spread, "direct_spread": direct.std(ddof=1)}
    return finding(verdict(doubtful), reading, table, ratio, None, (), **details)


def precision(context: Context) -> Check:
    pairs = context.pairs_with_variances
    estimate, mse, direct, direct_mse = _columns(pairs)
    table = pairs.assign(
        cv=coefficient_of_variation(estimate, mse),
        direct_cv=coefficient_of_variation(direct, direct_mse),
        mse_ratio=mse / direct_mse,
    )
    ratio, better = table["mse_ratio"].median(), int((mse < direct_mse).sum())
    medians = table[["cv", "direct_cv"]].dropna().median()
    reading = (
        f"The model is more precise in {better:,} of {len(table):,} areas; the median CV goes "
        f"from {medians['direct_cv']:.1%} to {medians['cv']:.1%}."
    )
    notes, details = _variance_notes(context), medians.add_prefix("median_")
    return finding(verdict(ratio >= 1), reading, table, ratio, None, notes, **details)

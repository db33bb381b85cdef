"""Normality, and patterns in the residuals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from saewidgets.checks.context import Context
from saewidgets.checks.result import (
    Check,
    NotApplicableError,
    advised,
    finding,
    p_text,
    uncorrected_note,
    verdict,
)

_MOST_FOR_SHAPIRO = 5000  # Royston's p-value holds up to here.


def shapiro_wilk(values: np.ndarray, seed: int = 0) -> tuple[float, float]:
    from scipy.stats import shapiro  # Slow to import.

    if len(values) > _MOST_FOR_SHAPIRO:
        values = np.random.default_rng(seed).choice(values, _MOST_FOR_SHAPIRO, replace=False)
    if len(values) < 3 or np.ptp(values) <= 1e-10 * np.abs(values).max():
        raise NotApplicableError("There are too few different values to judge their distribution.")
    statistic, p_value = shapiro(values / values.std())
    return float(statistic), float(p_value)


def qq_columns(values: np.ndarray, z: float) -> dict[str, np.ndarray]:
    """Each value's normal quantile, and the reference line there with its pointwise band."""
    n = len(values)
    shares = np.empty(n)
    shares[np.argsort(values)] = (np.arange(1, n + 1) - 0.375) / (n + 0.25)
    quantile, spread = ndtri(shares), values.std(ddof=1)
    line = values.mean() + spread * quantile
    half = z * spread * np.sqrt(2 * np.pi * shares * (1 - shares) / n) * np.exp(quantile**2 / 2)
    return {"theoretical": quantile, "line": line, "lower": line - half, "upper": line + half}


def _next_transformation(context: Context) -> str:
    fit = context.fit
    # Area-level transformations have no ranking, so "another" would lead in a circle.
    is_settled = fit.transform.name is not None and not fit.family.ranks_transforms
    if context.is_yes_or_no or is_settled or len(fit.family.transforms) < 2:
        return "other covariates"
    return "a transformation" if context.fit.transform.name is None else "another transformation"


def _normality(
    context: Context, what: str, table: pd.DataFrame, column: str, scaled: np.ndarray | None
) -> Check:
    """`scaled` is the same values at equal variances: unequal ones look like heavy tails."""
    values = table[column].to_numpy()
    statistic, p_value = shapiro_wilk(values, context.seed)
    centred = (values - values.mean()) / values.std()
    details: dict[str, Any] = {
        "skewness": float(np.mean(centred**2 * centred)),
        "excess_kurtosis": float(np.mean((centred**2) ** 2) - 3),
    }
    deciding, figures, notes = p_value, f"W = {statistic:.4f}, {p_text(p_value)}", []
    if scaled is not None:
        deciding = details["adjusted_p"] = shapiro_wilk(scaled, context.seed)[1]
        notes.append(uncorrected_note("their unequal variances", figures))
        figures = f"at equal variances, {p_text(deciding)}"
    doubtful = deciding < context.alpha
    reading = f"The {what} are consistent with a normal distribution ({figures})."
    if doubtful:
        reading = advised(
            f"The {what} do not look normal ({figures}; skewness {details['skewness']:.2f})",
            f"try {_next_transformation(context)}, and look for outliers",
        )
    if len(values) > _MOST_FOR_SHAPIRO:
        notes.append(
            f"The test is on a random {_MOST_FOR_SHAPIRO:,} of the {len(values):,} values."
        )
    table = table.assign(**qq_columns(values, context.z))
    return finding(verdict(doubtful), reading, table, statistic, p_value, notes, **details)


def residual_normality(context: Context) -> Check:
    model = context.whitened
    context.require_amounts()
    if model.has_units:
        table = model.row_table(residual=model.transformed_residuals)
        return _normality(context, "transformed residuals", table, "residual", None)
    table = model.row_table(residual=model.standardised_residuals)
    scaled = model.transformed_residuals
    return _normality(context, "standardised residuals", table, "residual", scaled)


def area_scores(context: Context) -> np.ndarray:
    """The predicted area effects, at equal variances as far as the family allows."""
    if context.fit.linear_fit is context.fit:
        return context.linear.area_scores
    effects = predicted_effects(context)
    variance = context.fit.area_variance - effects["std_error"].to_numpy() ** 2
    return effects["effect"].to_numpy() / (np.sqrt(variance) if (variance > 0).all() else 1)


def predicted_effects(context: Context) -> pd.DataFrame:
    context.require_one_equation()
    if not context.fit.area_variance > 0:
        raise NotApplicableError("The area variance is zero, so every area effect is zero.")
    return context.fit.area_effects[["effect", "std_error"]].reset_index()


def effect_normality(context: Context) -> Check:
    table, scores = predicted_effects(context), area_scores(context)
    return _normality(context, "area effects", table.assign(scaled=scores), "effect", scores)


def caterpillar(context: Context) -> Check:
    table = predicted_effects(context).sort_values("effect", ignore_index=True)
    half = context.z * table["std_error"]
    table = table.assign(
        lower=table["effect"] - half,
        upper=table["effect"] + half,
        excludes_zero=table["effect"].abs() > half,
    )
    count = int(table["excludes_zero"].sum())
    reading = (
        f"The {context.level:.0%} interval of the area effect excludes zero in {count:,} of "
        f"{len(table):,} areas."
    )
    return finding("info", reading, table, count)


def residual_pattern(context: Context) -> Check:
    """Ramsey's test of curvature and Koenker's of unequal spread, both on the fixed part.

    A straight trend against the fitted values is no fault: they contain part of the residual.
    """
    model = context.whitened
    context.require_amounts()
    fixed, residual = model.fixed_part, model.standardised_residuals
    table = model.row_table(fitted=model.fitted, residual=residual, synthetic=fixed)
    table["transformed_residual"] = model.transformed_residuals
    p_values = {}
    drivers = [fixed] if _varies(fixed) else []
    if drivers and (test := model.added_columns_test((fixed - fixed.mean())[None] ** 2)):
        p_values["curvature_p"] = test[2]
    if not model.has_units and _varies(np.asarray(model.error_variances)):
        drivers.append(np.log(model.error_variances))
    if drivers and _varies(squares := model.transformed_residuals**2):
        p_values["spread_p"] = _spread_p(squares, np.array(drivers))
    if not p_values:
        return finding("info", "The model has no covariate to show a pattern against.", table)
    worst = min(p_values, key=p_values.__getitem__)
    p_value = min(len(p_values) * p_values[worst], 1.0)
    doubtful, figure, remedy = (
        p_value < context.alpha,
        p_text(p_value),
        _next_transformation(context),
    )
    reading = f"The residuals show no curve or unequal spread ({figure})."
    if doubtful and worst == "curvature_p":
        found = f"The residuals curve along the fitted values ({figure})"
        reading = advised(found, f"try {remedy} or a squared term")
    elif doubtful:
        found = f"The spread of the residuals is not as the model assumes ({figure})"
        reading = advised(found, f"try {remedy}")
    varied = _varies(model.fitted) and _varies(residual)
    correlation = float(np.corrcoef(model.fitted, residual)[0, 1]) if varied else np.nan
    details = p_values | {"correlation": correlation}
    return finding(verdict(doubtful), reading, table, None, p_value, (), **details)


def _varies(values: np.ndarray) -> bool:
    return bool(np.ptp(values) > 1e-10 * np.abs(values).max())


def _spread_p(squares: np.ndarray, drivers: np.ndarray) -> float:
    x = (drivers.T - drivers.mean(axis=1)) / drivers.std(axis=1)
    centred = squares - squares.mean()
    slopes, _, rank, _ = np.linalg.lstsq(x, centred, rcond=1e-8)
    return float(chdtrc(rank, len(x) * (centred @ x @ slopes) / (centred @ centred)))

"""Tests of whether the sampling design can be ignored (Zimmermann's thesis, section 4.1.2)."""

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from scipy.special import chdtrc, stdtr

from saewidgets.checks.context import Context
from saewidgets.checks.linear import Linear
from saewidgets.checks.residuals import predicted_effects
from saewidgets.checks.result import (
    Check,
    NotApplicableError,
    Status,
    advised,
    finding,
    p_text,
)
from saewidgets.data.cells import area_means_of, population_cells
from saewidgets.errors import DataError, advice, counted, rounded
from saewidgets.models import unit_parameters
from saewidgets.models.unit_level import read_area_weights


def _weights(context: Context) -> np.ndarray:
    """The survey weights, scaled to a mean of 1."""
    if not context.has_units:
        raise NotApplicableError("An area-level model takes the design from its direct estimates.")
    context.require_one_equation()
    if (weights := context.survey_weights) is None:
        raise NotApplicableError("This needs the survey weights.")
    if np.ptp(weights) <= 1e-10 * weights.max():
        raise NotApplicableError("All weights are equal, so they say nothing of the design.")
    return weights / weights.mean()


def _judged(context: Context, symbol: str, statistic: float, p_value: float) -> tuple[Status, str]:
    figures = f"{symbol} = {statistic:.2f}, {p_text(p_value)}"
    if p_value >= context.alpha:
        reading = f"There is no sign that the weights matter, given the covariates ({figures})."
        return "passed", reading
    if context.fit.option("weights") is not None:
        return "info", f"The weights matter ({figures}), and the model uses them."
    return "doubtful", advised(
        f"The weights matter ({figures}), and the model ignores them",
        "use them in the fit, or add the design's variables as covariates",
    )


def skinner(context: Context) -> Check:
    """Add the weight, and its products with the covariates, to the model (Skinner 1994)."""
    weights, model = _weights(context), context.whitened
    test = model.added_columns_test(np.vstack([weights, model.design.matrix * weights]))
    if test is None:
        raise NotApplicableError(
            "The covariates already account for the weights, or there are too few rows."
        )
    table = model.row_table(weight=context.survey_weights, residual=model.transformed_residuals)
    statistic, df, p_value = test
    return finding(*_judged(context, "F", statistic, p_value), table, statistic, p_value, df=df)


def hausman(context: Context) -> Check:
    """You and Rao's weighted coefficients against the efficient ones (Pfeffermann 1993)."""
    weights, model = _weights(context), context.linear
    plain = model.solution
    if not model.rows.area_means(weights).all():
        raise NotApplicableError("This needs a weight above zero in every sampled area.")
    given = unit_parameters.Variances.of(plain), model.design, model.fit.unit_errors
    weighted = unit_parameters.weighted(*given, model.y, weights)
    change, excess = weighted.beta - plain.beta, weighted.beta_covariance - plain.beta_covariance
    ratios, directions = eigh((excess + excess.T) / 2, plain.beta_covariance)
    if not (moved := ratios > 1e-8).any():
        raise NotApplicableError("The weights cannot change the coefficients of this model.")
    statistic = float(((directions.T @ change)[moved] ** 2 / ratios[moved]).sum())
    to_raw, df = model.design.standardiser.T, int(moved.sum())
    table = pd.DataFrame(
        {
            "term": [str(name) for name in model.design.names],
            "unweighted": to_raw @ plain.beta,
            "weighted": to_raw @ weighted.beta,
            "std_error": np.sqrt(np.maximum(np.diag(to_raw @ excess @ to_raw.T), 0)),
        }
    )
    p_value = chdtrc(df, statistic)
    return finding(*_judged(context, "H", statistic, p_value), table, statistic, p_value, df=df)


def asparouhov(context: Context) -> Check:
    """Asparouhov's (2006) indices. They ignore the covariates, so they only describe."""
    weights, y, notes = _weights(context), context.fit.design.rows.y, []
    n, plain, weighted, spread = len(y), y.mean(), np.average(y, weights=weights), y.std(ddof=1)
    excess = ((weights * (y - weighted)) ** 2).sum() / (n * (n - 1)) - spread**2 / n
    if excess <= 0:
        notes.append("The first index is undefined: weighting adds no variance to the mean.")
    if np.isnan(true := _population_mean(context)):
        notes.append("The third index needs the true mean, from a population with the response.")
    values = [
        (weighted - plain) / np.sqrt(excess) if excess > 0 else np.nan,
        abs(weighted - plain) / spread,
        abs(true - plain) / spread,
    ]
    reading = (
        f"Weighting moves the mean response from {rounded(plain)} to {rounded(weighted)}, by "
        f"{values[1]:.2f} standard deviations, before any allowance for the covariates."
    )
    table = pd.DataFrame({"index": ["I1", "I2", "I3"], "value": values})
    means = {"unweighted_mean": plain, "weighted_mean": weighted, "true_mean": true}
    return finding("info", reading, table, values[1], None, notes, **means)


def _population_mean(context: Context) -> float:
    population, fit = context.population, context.fit
    if population is None or getattr(population, "excludes_sample", False):
        return np.nan
    try:
        means = area_means_of(population, fit.area, fit.formula.response).to_numpy()
    except DataError:  # As a rule the population does not hold the response.
        return np.nan
    sizes = population_cells(population, fit.area).size
    return float(means @ sizes / sizes.sum())


def area_selection(context: Context) -> Check:
    """Regress the areas' weights on their effects (Pfeffermann and Sverchkov 2007)."""
    if context.area_weights is None:
        raise NotApplicableError(
            f"This needs {advice('area_weights', screen='an “Area weight”')}, from a design that "
            "samples the areas."
        )
    weights = read_area_weights(context.fit.design.rows, context.area_weights)
    table = predicted_effects(context)[["area", "effect"]].assign(weight=weights)
    if np.ptp(weights) <= 1e-10 * weights.max():
        raise NotApplicableError("All areas have the same weight.")
    effects = table["effect"].to_numpy()
    statistic, df = _slope_t(weights - weights.mean(), effects - effects.mean(), len(table) - 2)
    p_value = 2 * stdtr(df, -abs(statistic))
    figures = f"t = {statistic:.2f}, {p_text(p_value)}"
    if p_value >= context.alpha:
        reading = f"The areas' weights are unrelated to their effects ({figures})."
        return finding("passed", reading, table, statistic, p_value, df=df)
    reading = advised(
        f"Areas were selected by their effects ({figures}), which biases the estimates of "
        "unsampled areas",
        f"use {advice('pfeffermann_sverchkov', screen='the Pfeffermann-Sverchkov predictor')}",
    )
    return finding("doubtful", reading, table, statistic, p_value, df=df)


def unit_selection(context: Context) -> Check:
    """In each area, regress the weights on x and y; judge the largest t (same source).

    The areas' degrees of freedom differ, so the largest is taken as the one of least p-value.
    """
    weights, model = _weights(context), context.linear
    centred = model.fit.unit_errors.deviations(weights[None], model.solution)[0]
    t, df = np.array([_partial_t(model, centred, own, 1) for own in model.rows_by_area]).T
    if not (tested := np.isfinite(t)).any():
        raise NotApplicableError(
            "No area has both enough units and weights that vary beyond the covariates."
        )
    p_values = 2 * stdtr(df, -np.abs(t))
    worst = np.nanargmin(p_values)
    p_value = -np.expm1(tested.sum() * np.log1p(-min(p_values[worst], 1 - 1e-16)))
    pooled, pooled_df = _partial_t(model, centred, np.arange(len(weights)), len(t))
    notes: tuple[str, ...] = ()
    if skipped := int((~tested).sum()):
        notes = (f"Too small, or without varying weights: {counted(skipped, 'area')}.",)
    table = model.area_table(n=model.rows.counts, t=t, df=df, p_value=p_values)
    table = table[tested].reset_index(drop=True)
    details = {"pooled_t": pooled, "pooled_p": float(2 * stdtr(pooled_df, -abs(pooled)))}
    status, reading = _judged(context, "largest t", t[worst], p_value)
    if status == "passed":
        reading = (
            f"No single area shows that its weights matter (largest t = {t[worst]:.2f}; allowing "
            f"for the number of areas, {p_text(p_value)}). The tests over all areas are stronger."
        )
    return finding(status, reading, table, t[worst], p_value, notes, **details)


def _partial_t(
    model: Linear, weights: np.ndarray, rows: np.ndarray, n_areas: int
) -> tuple[float, float]:
    """The t of y in the regression of the weights on x, y and an intercept for each area."""
    if len(rows) < n_areas + 2:
        return np.nan, np.nan
    columns = model.deviations[:, rows]
    basis, sizes, _ = np.linalg.svd(columns[:-1].T, full_matrices=False)
    basis = basis[:, sizes > 1e-8]
    pair = np.array([weights[rows], columns[-1]])
    pair -= pair @ basis @ basis.T
    df = len(rows) - n_areas - basis.shape[1] - 1
    if df < 1 or np.abs(pair).max(axis=1).min() < 1e-8:
        return np.nan, np.nan
    return _slope_t(pair[0], pair[1], df)


def _slope_t(first: np.ndarray, second: np.ndarray, df: int) -> tuple[float, int]:
    correlation = first @ second / np.sqrt((first @ first) * (second @ second))
    return float(correlation * np.sqrt(df / max(1 - correlation**2, 1e-16))), df

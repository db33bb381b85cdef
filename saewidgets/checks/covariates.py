"""Checks on the covariates: those left out, their collinearity, and their match to the census."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc, ndtr

from saewidgets.checks.context import Context
from saewidgets.checks.result import (
    Check,
    NotApplicableError,
    advised,
    finding,
    holm,
    p_text,
    verdict,
)
from saewidgets.checks.search import read_terms
from saewidgets.data.cells import unit_sizes
from saewidgets.data.coding import is_factor, make_coder
from saewidgets.data.columns import missing_rows
from saewidgets.data.formula import Term, term_columns
from saewidgets.data.linkage import link
from saewidgets.errors import DataError, counted, quoted
from saewidgets.models.fit import Fit

_HIGH_VIF = 10
_NOTABLE_DIFFERENCE = 0.1  # In standard deviations of the covariate.


def omitted_variables(context: Context) -> Check:
    context.require_one_equation()
    fit = context.fit
    terms = [term for term in read_terms(fit, context.candidates) if term not in fit.covariates]
    if not terms:
        raise NotApplicableError("This needs candidates that are not in the model.")
    options: dict[str, Any] = {}
    if fit.linear_fit is fit and context.has_units:
        options = {"transform": fit.transform, "weights": None}
    tests, values, notes = [], {}, []
    for term in terms:
        context.runner.check()
        try:
            larger = fit.refit(add=term, **options)
            tests.append((term, *_wald_test(larger, term), larger.n_obs))
            values[term] = _plotted_values(term, context.frame)
        except DataError as error:
            notes.append(f"'{term}' was not tested. {error}")
    if not tests:
        raise NotApplicableError(notes[0])
    table = pd.DataFrame(tests, columns=["term", "statistic", "df", "p_value", "n"])
    table["adjusted_p"] = holm(table["p_value"].to_numpy())
    table = table.sort_values("p_value", ignore_index=True)
    p_value, missed = table["adjusted_p"][0], table["term"][table["adjusted_p"] < context.alpha]
    reading = f"No candidate left out explains the residuals ({p_text(p_value)})."
    if len(missed):
        reading = (
            f"The residuals depend on {quoted(missed)}, left out of the model ({p_text(p_value)})."
        )
    details = {"values": pd.DataFrame(values, index=context.frame.index)}
    if fit.linear_fit is fit:
        model = context.linear
        details["residuals"] = model.row_table(residual=model.standardised_residuals)
    status = verdict(len(missed))
    return finding(status, reading, table, table["statistic"][0], p_value, notes, **details)


def _wald_test(fit: Fit, term: str) -> tuple[float, int, float]:
    """F for one term. A property of whole areas has only the areas' degrees of freedom."""
    design, (beta, covariance) = fit.design, fit.standardised_coefficients()
    names = next(coder.names for coder in design.coders if coder.term == term)
    own = [design.names.index(name) for name in names]
    statistic = beta[own] @ np.linalg.solve(covariance[np.ix_(own, own)], beta[own]) / len(own)
    of_areas = design.within.diagonal() < 1e-9 * fit.n_obs
    df = fit.n_areas - of_areas.sum() if of_areas[own].all() else fit.n_obs - len(beta)
    return float(statistic), len(own), float(fdtrc(len(own), max(df, 1), statistic))


def _plotted_values(term: str, frame: pd.DataFrame) -> Any:
    """A term's values or categories; of one with several numeric columns, the first."""
    if not isinstance(term, Term) or is_factor(term, frame):
        return frame[term_columns(term)[0]].array
    complete = ~missing_rows(frame, term_columns(term))[0]
    values = np.full(len(frame), np.nan)
    values[complete] = make_coder(term, frame[complete]).encode(frame[complete], "the data")[0]
    return values


def collinearity(context: Context) -> Check:
    """Fox and Monette's (1992) generalised VIF, to the power 1/df so that terms compare."""
    design = context.fit.design
    if not design.coders:
        raise NotApplicableError("The model has no covariates.")
    first = int(design.rows.intercept)
    total = (design.within + (design.means * design.rows.counts) @ design.means.T)[first:, first:]
    inverse, start, rows = np.linalg.inv(total), 0, []
    for coder in design.coders:
        df = len(coder.names)
        own, start = slice(start, start + df), start + df
        log_gvif = sum(np.linalg.slogdet(matrix[own, own])[1] for matrix in (total, inverse))
        rows.append((coder.term, df, np.exp(log_gvif / df)))
    table = pd.DataFrame(rows, columns=["term", "df", "vif"])
    largest, high = table["vif"].max(), table["term"][table["vif"] > _HIGH_VIF]
    reading = f"No covariate nearly repeats the others (largest VIF {largest:.1f})."
    if len(high):
        reading = (
            f"The other covariates nearly repeat {quoted(high)} (VIF up to {largest:.0f}): the "
            "coefficients are unstable, though the estimates need not be."
        )
    notes = [] if first else ["Without an intercept, the VIFs are of uncentred columns."]
    return finding(verdict(len(high)), reading, table, largest, None, notes, limit=_HIGH_VIF)


def covariate_means(context: Context) -> Check:
    """Each unit is held against its own area's census mean, so the allocation does not count."""
    context.require_units()
    design = context.fit.design
    if context.population is None or not design.coders:
        raise NotApplicableError("This needs a population, and a model with covariates.")
    survey, census, shares = _survey_and_census(context)
    if np.allclose(survey, census, rtol=1e-9, atol=1e-9):
        raise NotApplicableError(
            "Every covariate is a fact about the whole area, so there is nothing to compare."
        )
    difference = (survey - census) @ shares
    std_error = np.sqrt((survey - census - difference[:, None]) ** 2 @ shares**2)
    spread = design.raw_moments[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.where(np.abs(difference) > 1e-9 * spread, difference / std_error, 0)
    p_values, standardised = 2 * ndtr(-np.abs(z)), difference / spread
    adjusted = holm(p_values)
    differs = (adjusted < context.alpha) & (np.abs(standardised) > _NOTABLE_DIFFERENCE)
    table = pd.DataFrame(
        {
            "term": [str(name) for name in design.names[-len(z) :]],
            "survey": survey @ shares,
            "census": census @ shares,
            "std_error": std_error,
            "standardised_difference": standardised,
            "p_value": p_values,
            "differs": differs,
        }
    )
    reading = f"The survey agrees with the census on {counted(len(z), 'covariate mean')}."
    if differs.any():
        advice = "" if context.weights else ", or give the survey weights"
        reading = advised(
            f"The survey and the census differ on {quoted(table['term'][differs])}",
            f"check that both use the same definition{advice}",
        )
    return finding(verdict(differs.any()), reading, table, np.abs(z).max(), adjusted.min())


def _survey_and_census(context: Context) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Raw columns of the sampled units, their areas' population means, and the units' shares."""
    design, frame = context.fit.design, context.frame
    linkage = link(context.population, design.rows)
    means = (linkage.rest_sums(design) + linkage.observed_sums(design)) / linkage.size
    sampled = np.flatnonzero(linkage.sample_area >= 0)
    place = np.full(context.fit.n_areas, -1)
    place[linkage.sample_area[sampled]] = sampled
    place = place[design.rows.codes]
    size = getattr(context.population, "unit_size", None)
    weights = unit_sizes(frame, size if size in frame else None, "the data") * (place >= 0)
    if context.survey_weights is not None:
        weights = weights * context.survey_weights
    to_raw = np.linalg.inv(design.standardiser)[int(design.rows.intercept) :]
    return to_raw @ design.matrix, (to_raw @ means)[:, place], weights / weights.sum()

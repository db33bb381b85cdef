"""The checks of an analysis's model, given everything else that the analysis knows."""

import threading
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from saewidgets import checks
from saewidgets.analysis.inputs import Inputs
from saewidgets.analysis.jobs import Advance
from saewidgets.analysis.recipe import Recipe
from saewidgets.analysis.results import ModelResults
from saewidgets.checks import Check, Report
from saewidgets.checks.coherence import WHOLE
from saewidgets.checks.result import ON_REQUEST, finding, holm, p_text
from saewidgets.checks.stakes import overall_verdict
from saewidgets.data.areas import areas_named_by
from saewidgets.data.formula import as_names
from saewidgets.errors import Caution, DataError, check_choice, code_of
from saewidgets.estimates.table import Estimates

_WEIGHT_TESTS = ("skinner", "hausman", "unit_selection")
_MOST_REGIONS = 60


@cache
def listed() -> pd.DataFrame:
    """`checks.catalogue()`, and two views that are no tests. `of_estimates` need the estimates."""
    table = checks.catalogue()
    topics = list(table["topic"].unique())
    table.loc["transform_profile"] = {
        "topic": "residuals",
        "title": "Likelihood of the transformation",
        "question": "Which values of the transformation's parameter do the data allow?",
        "slow": True,
    }
    table.loc["augmented"] = {
        "topic": "sampling design",
        "title": "Choice of the augmenting variable",
        "question": "Would a function of the selection probability help as a covariate?",
        "slow": True,
    }
    table["of_estimates"] = (table["topic"] == "estimates") & (table.index != "cross_validation")
    return table.sort_values("topic", key=lambda topic: topic.map(topics.index), kind="stable")


def not_run(name: str, reason: str) -> Check:
    return Check(name, listed()["title"][name], "not_run", reason)


def run_checks(
    results: ModelResults,
    names: Iterable[str] | None,
    period: Any = None,
    *,
    slow: bool = True,
    probabilities: str | None = None,
    **given: Any,
) -> Report:
    """`given` adds to, or replaces, what the analysis passes to `checks.run_all`."""
    table = listed()
    chosen = list(table.index if names is None else as_names(names))
    found: dict[str, Check] = {}
    for name in chosen:
        check_choice("names", name, list(table.index))
        if table["slow"][name] and not slow:
            found[name] = not_run(name, ON_REQUEST)
        elif table["of_estimates"][name] and results.estimates is None:
            found[name] = not_run(name, " ".join(["There are no estimates.", *results.failures]))
        elif name == "transform_profile":
            found[name] = _transform_profile(results)
        elif name == "augmented":
            found[name] = _augmented(results, probabilities)
    rest = [name for name in chosen if name not in found]
    context = _context(results, rest, period, given.get("regions"))
    fit = results.fit
    if results.recipe.aggregates:  # Its area table may be older than some of the candidates.
        fit = Recipe(results.recipe.inputs, results.choices).fit()
    with areas_named_by(results.recipe.inputs.areas.name_of):
        found |= checks.run_all(fit, rest, **context | given)
    return Report(found[name] for name in chosen)


def _context(results: ModelResults, names: list[str], period: Any, regions: Any) -> dict[str, Any]:
    recipe, choices = results.recipe, results.choices
    inputs = recipe.inputs
    context: dict[str, Any] = {
        # Standardised rates are no match for direct ones, so the checks then make crude ones.
        "estimates": None if choices.standardise else _in_period(results.estimates, period),
        "direct": results.direct,
        "candidates": recipe.model_terms(inputs.usable()),
        "level": choices.level,
        "replicates": choices.replicates,
        "seed": choices.seed,
    }
    if recipe.family.rows == "unit":
        # Not the recipe's population: the survey's own means may stand in for that.
        context |= {"population": inputs.population, "weights": inputs.roles.weights}
        context |= {"cluster": inputs.cluster, "area_weights": inputs.roles["area_weights"]}
    if "moran" in names and inputs.geometry is not None:
        from saewidgets.data.geometry import neighbour_pairs  # geopandas is slow to import.

        context["neighbours"] = inputs.cache.get(
            "neighbours", lambda: neighbour_pairs(inputs.geometry, inputs.roles.area)
        )
    if "coherence" in names and results.direct is not None:
        context["estimates"] = recipe.with_sizes(context["estimates"])
        context |= _regions(recipe, regions)
    return context


def _in_period(estimates: Estimates | None, period: Any) -> Estimates | None:
    if estimates is None or period is None or "time" not in estimates.table:
        return estimates
    return replace(estimates, table=estimates.table[estimates.table["time"] == period])


def _regions(recipe: Recipe, regions: Any) -> dict[str, Any]:
    """The regions' direct estimates under the survey's full design, where they can be made."""
    survey = recipe.survey.value
    if not (regions is None or (isinstance(regions, str) and regions in survey)):
        return {}
    # As in a publication, a unit whose area is unknown is still part of the whole.
    region = WHOLE if regions is None else survey[regions].where(survey[recipe.roles.area].notna())
    frame = survey.assign(_region=region)
    keywords: dict[str, Any] = recipe.inputs.direct_keywords | {
        "area": "_region",
        "indicators": recipe.choices.indicator,
        "threshold": recipe.threshold,
    }
    return {"region_direct": recipe.direct_from(frame, keywords)}


def region_columns(inputs: Inputs) -> list[str]:
    """The survey's columns that group whole areas into a few regions."""
    data, area = inputs.data, inputs.roles.area
    most = min(_MOST_REGIONS, data[area].nunique() // 2)
    few = [name for name in data.columns if name != area and 1 < data[name].nunique() <= most]
    within = data.groupby(area, observed=True)[few].nunique().max()
    return [name for name in few if within[name] == 1 and name not in inputs.roles.columns]


def probability_columns(inputs: Inputs) -> list[str]:
    """The survey's columns whose values could be selection probabilities."""
    numbers = inputs.data.select_dtypes("float")
    return [
        name
        for name, values in numbers.items()
        if 0 < values.min() < values.max() <= 1 and name not in inputs.roles.columns
    ]


def _transform_profile(results: ModelResults) -> Check:
    name, fit, level = "transform_profile", results.fit, results.choices.level
    if not hasattr(fit, "transform_profile"):
        return not_run(name, f"The {fit.title} has no transformation with a parameter.")
    if not fit.transform.has_parameter:
        return not_run(name, "This needs a transformation with a parameter, such as Box-Cox.")
    table = fit.transform_profile(points=121)
    table = table[np.isfinite(table["loglik"])].reset_index(drop=True)
    parameter, loglik = table.to_numpy().T
    cutoff = loglik.max() - chdtri(1, 1 - level) / 2
    # Near its peak the signed root of the fall is nearly straight, so it interpolates well.
    root = np.sign(parameter - parameter[loglik.argmax()]) * np.sqrt(loglik.max() - loglik)
    reach = np.sqrt(loglik.max() - cutoff)
    lower, upper = np.interp([-reach, reach], np.maximum.accumulate(root), parameter)
    reading = (
        f"The model uses a parameter of {fit.transform.parameter:.4g}. The likelihood allows "
        f"{lower:.3g} to {upper:.3g} ({level:.0%} interval)."
    )
    notes = []
    if max(loglik[0], loglik[-1]) > cutoff:
        notes.append("The interval is cut off at an end of the range that is searched.")
    limits = {"lower": lower, "upper": upper, "cutoff": cutoff}
    found = finding("info", reading, table, fit.transform.parameter, None, notes, **limits)
    return replace(found, name=name, title=listed()["title"][name])


def _augmented(results: ModelResults, probabilities: str | None) -> Check:
    inputs = results.recipe.inputs
    if results.recipe.family.rows == "area":
        return not_run("augmented", "This needs a unit-level model.")
    if inputs.roles.weights is None and probabilities is None:
        return not_run("augmented", "This needs the survey weights or selection probabilities.")
    try:
        found = checks.compare_augmented(
            results.fit,
            weights=inputs.roles.weights,
            probabilities=probabilities,
            population=inputs.population,
        )
    except DataError as error:
        return not_run("augmented", str(error))
    if len(found.table) == 1 and code_of(found.notes[0]) == "collinear":
        return not_run("augmented", "The covariates already account for the design's variable.")
    if len(found.table) == 1:
        return not_run("augmented", f"No form can be added to this model. {found.notes[0]}")
    return found


def verdict_on(results: ModelResults, found: Iterable[Check], indicators: Iterable[str]) -> str:
    """What the checks say together, of a model that estimates these indicators."""
    family = results.recipe.family
    of_amounts = family.rows == "unit" and family.by_category is None
    return overall_verdict(found, of_amounts and not {*indicators} <= {"mean", "total"})


def ignores_weights(results: ModelResults) -> bool:
    recipe = results.recipe
    has_weights = recipe.roles.weights is not None and recipe.family.rows == "unit"
    return has_weights and not (results.choices.weighted or "weights" in recipe.predict_controls)


def weights_notes(
    results: ModelResults, advance: Advance, cancel: threading.Event
) -> tuple[str, ...]:
    """A caution if the weights matter, by any of three tests at a joint level of 5%."""
    weights = results.recipe.roles.weights
    if results.fit.design.rows.frame[weights].nunique() < 2:
        return ()
    if results.fit.linear_fit is None:
        return ("This model ignores the survey weights, and has no test of whether they matter.",)
    try:
        fit = results.estimated_fit()
        report = checks.run_all(
            fit, _WEIGHT_TESTS, weights=weights, progress=advance, cancel=cancel
        )
    except (DataError, np.linalg.LinAlgError) as error:
        return (f"Whether the survey weights matter could not be tested. {error}",)
    adjusted = holm(report.table["p_value"].to_numpy())
    if not (adjusted < 0.05).any():
        return ()
    how = "" if fit.linear_fit is fit else " with REML"
    text = (
        f"The survey weights matter ({p_text(np.nanmin(adjusted))}) and the model ignores them, so "
        "it may be biased."
    )
    remedy = f" Use the survey weights{how}, or add the design's variables."
    return (Caution(text + remedy, "ignored_weights", remedy=remedy),)

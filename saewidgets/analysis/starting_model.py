"""The model that an analysis opens on: the user's, or else a sensible one."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from saewidgets.analysis.choices import Choices, first_choices
from saewidgets.analysis.inputs import Inputs
from saewidgets.analysis.recipe import Recipe
from saewidgets.analysis.roles import Roles
from saewidgets.data.areas import name_areas
from saewidgets.data.columns import as_frame, is_numeric, lacks_error
from saewidgets.data.events import answers, event_place
from saewidgets.data.formula import term_columns
from saewidgets.data.population import Census
from saewidgets.data.roles import ERROR_KINDS
from saewidgets.errors import DataError, Note, advice, quietly, quoted, warn
from saewidgets.estimates.indicators import NAMED
from saewidgets.models.registry import FAMILIES

_MOST_COVARIATES = 5
# A covariate must earn its place: this is well beyond what noise gives the best of a few dozen.
_LEAST_GAIN = 6.0
_OF_AMOUNTS = {"transform", "shift", "method", "weighted", "indicator", "threshold"}


def with_default_event(data: Any, roles: Roles, given: Mapping[str, Any]) -> Roles:
    """A response with two values is a yes or a no, unless the choices `given` say otherwise."""
    column = as_frame(data).get(roles.response) if isinstance(roles.response, str) else None
    if roles.event is not None or roles["trials"] or column is None or not roles.has_units:
        return roles
    pair, family = answers(column), FAMILIES.get(str(given.get("family")))
    as_categories = given.get("indicator", "mean") not in NAMED or (family and family.by_category)
    as_amounts = is_numeric(column) and (
        family.likelihood != "bernoulli" if family else not _OF_AMOUNTS.isdisjoint(given)
    )
    if not pair or as_categories or as_amounts:
        return roles
    return replace(roles, event=pair[event_place(pd.Index(pair), roles.response, None)])


def starting_choices(
    inputs: Inputs,
    candidates: Iterable[str] | None,
    covariates: Iterable[str] | None,
    given: Mapping[str, Any],
) -> Choices:
    inputs.candidates = (
        inputs.guess_candidates() if candidates is None else inputs.check_terms(candidates)
    )
    given = {**given, "covariates": () if covariates is None else covariates}
    choices = first_choices(inputs, given)
    if "excluded_areas" not in given and (areas := _without_error(inputs, choices)):
        choices = replace(choices, excluded_areas=inputs.areas.known(areas))
        inputs.notes.append(
            warn(
                f"The sampling error is zero or missing in {name_areas(areas)}, and there are no "
                "sample sizes to smooth it with, so the analysis opens with these areas left out.",
                "no_sampling_error",
            )
        )
    inputs.offer(choices.covariates)
    inputs.notes += _idle_tables(inputs)
    with quietly():
        if covariates is None:
            choices = _forward_search(inputs, choices)
        if inputs.cluster is not None and "clustered" not in given:
            choices = _with_clusters(inputs, choices)
    return choices


def _with_clusters(inputs: Inputs, choices: Choices) -> Choices:
    """Clusters that are named are used, unless these data allow no such model."""
    clustered, objection = (
        Recipe(inputs, replace(choices, clustered=True)),
        inputs.cluster_objection,
    )
    if objection is None and clustered.uses_clusters:
        Recipe(inputs, choices).fit()  # Any other fault is not the clusters'.
        try:
            clustered.fit()
        except DataError as error:
            objection = str(error)
    if objection is None:
        return clustered.choices
    inputs.notes.append(f"A unit-level model has no cluster effects here. {objection}")
    return choices


def _without_error(inputs: Inputs, choices: Choices) -> list[Any]:
    """The areas that would keep any model from being fitted."""
    roles = inputs.roles
    column = next((roles[kind] for kind in ERROR_KINDS if roles[kind]), None)
    can_smooth = inputs.data_kind.has_sample_size or roles.time
    if column is None or can_smooth or choices.smoothing is None:
        return []
    lacking = lacks_error(inputs.data, roles.response, column)
    return inputs.data[roles.area][lacking].dropna().tolist()


def _idle_tables(inputs: Inputs) -> list[str]:
    """A note on each table that was given, and from which no covariate can be chosen."""
    notes: list[str] = []
    for file in inputs.tables.files.values():
        own = [term for term in inputs.candidates if {*term_columns(term)} & {*file.columns}]
        if not inputs.usable(own):
            reason = inputs.objection(own[0]) if own else None
            reason = reason or advice(
                "Name its columns in candidates=.", screen="Tick its columns under “‹ Data”."
            )
            notes.append(warn(f"No covariate of {file.what} can be chosen. {reason}", "idle_file"))
    if not inputs.unit_data and isinstance(inputs.population, Census):
        notes.append(
            "For direct estimates, a census gives only the areas' sizes. To use its covariates, "
            "give their means in a table with one row for each area."
        )
    if left := [name for name in inputs.survey_estimates if name not in inputs.candidates]:
        text = f"Not on offer, as they are survey estimates too: {quoted(left)}."
        notes.append(Note(text, "not_on_offer"))
    return notes


def _unasked(inputs: Inputs) -> list[str]:
    """The candidates that may enter a model that nobody chose."""
    survey, avoided = inputs.tables.given["data"], set(inputs.survey_estimates)
    if len(inputs.data) > len(survey):  # Its own columns would leave the added areas out.
        avoided |= {name for name in survey if inputs.data[name].iloc[len(survey) :].hasnans}
    return [term for term in inputs.usable() if avoided.isdisjoint(term_columns(term))]


def _forward_search(inputs: Inputs, choices: Choices) -> Choices:
    """Add covariates by AIC, among those that keep every row."""
    fit = Recipe(inputs, choices).fit()
    usable = _unasked(inputs)
    # The parameter of a transformation would be sought again at every step.
    fixed = replace(choices, transform=fit.transform) if fit.transform.has_parameter else choices
    best = Recipe(inputs, fixed).fit().aic
    chosen: tuple[str, ...] = ()
    while usable and len(chosen) < _MOST_COVARIATES:
        scores = {}
        for name in usable:
            try:
                larger = Recipe(inputs, replace(fixed, covariates=(*chosen, name))).fit()
            except DataError:
                continue
            if larger.converged and larger.n_obs == fit.n_obs:
                scores[name] = larger.aic
        if not scores or min(scores.values()) > best - _LEAST_GAIN:
            break
        name = min(scores, key=scores.__getitem__)
        best, chosen = scores[name], (*chosen, name)
        usable = [each for each in scores if each != name]
    return replace(choices, covariates=chosen)

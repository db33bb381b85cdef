"""The report's sentences on the method. None claims a motive for a choice."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from saewidgets.analysis.caic_previews import previews
from saewidgets.analysis.choices import Choices
from saewidgets.analysis.diagnostics import verdict_on
from saewidgets.analysis.history import Tried, basis_of
from saewidgets.analysis.results import ModelResults
from saewidgets.errors import OF_THE_DATA, Caution, code_of, counted, listing, without_remedy
from saewidgets.estimates.indicators import without_line
from saewidgets.export.contents import LONE_UNITS, Contents
from saewidgets.export.facts import joined_by_and
from saewidgets.plots.formats import CHANGE, Format

_MOST_MODELS = 12
# By a note's code. None is for what the report says in its own words.
_PLACES = dict.fromkeys(OF_THE_DATA, "data") | {
    "of_the_method": "model",
    "benchmarked": None,
    "matched": None,
}
# The usual rule of thumb: an AIC this close does not tell two models apart.
_CLOSE = 2.0
_MODEL_BASED = (
    "The estimates rest on a model. Their errors and intervals assume that it is right, and do not "
    "allow for its having been chosen on the same data."
)
_RANKING = (
    "The model pulls extreme areas towards the rest, and areas whose intervals overlap widely "
    "cannot be ranked with confidence."
)
_OF_SPREAD = ("gini", "quintile_share", "theil", "mean_log_deviation")
_INEQUALITY = (
    "Inequality in a larger place includes that between its areas, so most areas can lie below it."
)
_DIFFERENCES = (
    "An area that is unlike what its covariates suggest can be found to differ when it does not."
)


@dataclass(frozen=True)
class Choice:
    """`models` holds (description, cAIC, difference, whether it is the one reported)."""

    sentences: list[str]
    models: list[tuple[str, str, str, bool]]


def covariates_text(contents: Contents) -> str:
    names = [f"“{contents.covariate(name)}”" for name in contents.model.choices.covariates]
    return joined_by_and(names) if len(names) <= 6 else f"{len(names)} covariates"


def method(contents: Contents) -> str:
    help = covariates_text(contents) or "the other areas"
    return (
        f"A model combines each area's own sample with {help}, and leans on the sample more where "
        "it is more precise."
    )


def sorted_notes(contents: Contents) -> dict[str, list[str]]:
    """The notes by where they stand: 'cautions', 'data', 'model' and 'caveats'."""
    found: dict[str, list[str]] = {"cautions": [], "data": [], "model": [], "caveats": []}
    for note in contents.notes:
        place = "cautions" if isinstance(note, Caution) else _PLACES.get(code_of(note), "caveats")
        if place is not None and LONE_UNITS not in note:
            found[place].append(without_remedy(note))
    shapes = contents.model.recipe.inputs.tables.given.get("geometry")
    found["data"] += [
        f"The boundaries: {note}"
        for note in getattr(shapes, "attrs", {}).get("notes", ())
        if not code_of(note)
    ]
    return found | {"caveats": _caveats(contents, found["caveats"])}


def _caveats(contents: Contents, notes: list[str]) -> list[str]:
    if lone := int(contents.lone_units.sum()):
        notes.append(
            f"The direct estimate is not shown for {counted(lone, 'row')} with one sampled unit, "
            "since it is that unit's own value."
        )
    compared = contents.published.indicators * ("differs" in contents.published.areas.table)
    is_said = "shrunken_differences" in map(code_of, notes)
    differences = [_DIFFERENCES] * (bool(compared) and not is_said)
    differences += [_INEQUALITY] * any(map(_OF_SPREAD.count, compared))
    results = contents.model
    test = None if results.test is None else results.test.caveat
    return [
        _MODEL_BASED,
        _RANKING,
        *differences,
        *notes,
        *filter(None, [results.criterion.caveat, test]),
    ]


def verdict(contents: Contents) -> str:
    indicators = map(without_line, contents.published.indicators)
    return without_remedy(verdict_on(contents.model, contents.checks.values(), indicators))


def rule(contents: Contents) -> str:
    """Without the limits for the kind of indicator that is not published."""
    rules = contents.rules
    text = rules.text if rules.blank else rules.text.replace("suppressed", "marked as unreliable")
    if rules.rates_only and all(map(contents.wording.is_rate, contents.published.indicators)):
        clauses = text.removesuffix(".").split("; ")
        return "; ".join(each for each in clauses if not each.startswith("other estimates")) + "."
    return text


def choice(contents: Contents) -> Choice:
    results = contents.model
    choices, caic = results.choices, results.criterion.value
    basis = basis_of(results.recipe, results.fit)
    described = partial(_described, covariate=contents.covariate)
    name = described(choices)
    others = [
        each for each in contents.tried if (described(each.choices), each.basis) != (name, basis)
    ]
    other_models = [each for each in others if each.basis == basis and np.isfinite(each.caic)]
    other_models.sort(key=lambda each: each.caic)
    sentences = []
    if other_models:
        sentences = [
            _standing(caic, other_models),
            "Models that a search only ranked are not counted.",
        ]
    if apart := len(others) - len(other_models):
        sentences.append(
            f"{counted(apart, 'other model')} that {'was' if apart == 1 else 'were'} tried cannot "
            "be ranked with this one, as the rows, the scale or the likelihood differ."
        )
    rows = [
        (each.caic, described(each.choices), False) for each in other_models[: _MOST_MODELS - 1]
    ]
    models = [
        (text, Format(1)(value), "" if own else CHANGE(value - caic), own)
        for value, text, own in sorted([*rows, (caic, name, True)])
    ]
    return Choice(
        [*sentences, *_single_steps(results, contents.covariate)], models if other_models else []
    )


def _standing(caic: float, other_models: list[Tried]) -> str:
    tried, gap = (
        f"Of the {len(other_models) + 1} comparable models that were tried",
        other_models[0].caic - caic,
    )
    close = " A gap this small does not tell them apart." if abs(gap) < _CLOSE else ""
    if abs(gap) < 0.05:
        return f"{tried}, this one shares the lowest cAIC with another."
    if gap >= 0:
        return f"{tried}, this one has the lowest cAIC, by {gap:,.1f}.{close}"
    rank = 1 + sum(each.caic < caic for each in other_models)
    unexplained = " The cAIC therefore does not explain why this one was preferred."
    return (
        f"{tried}, this one is number {rank}, with a cAIC {-gap:,.1f} above the "
        f"best.{close or unexplained}"
    )


def _single_steps(results: ModelResults, covariate: Callable[[str], str]) -> list[str]:
    """What dropping or adding one covariate would do."""
    found = results.previews.get("covariates", {})
    if len(found) < len(results.recipe.inputs.candidates):
        found = previews(results.recipe, results.fit, "covariates")
    changes = {name: each.change for name, each in found.items() if each.change is not None}
    used = results.choices.covariates
    drops = [f"{CHANGE(changes[name])} for {covariate(name)}" for name in used if name in changes]
    spare = sorted((change, name) for name, change in changes.items() if name not in used)
    gains = [f"{covariate(name)} ({CHANGE(change)})" for change, name in spare if change < -_CLOSE]
    sentences = []
    if drops:
        sentences.append(f"Dropping one covariate would change the cAIC by {listing(drops, 20)}.")
    if gains:
        sentences.append(f"Adding one of these would lower it: {listing(gains)}.")
    elif spare:
        sentences.append(
            f"No unused candidate (of {len(spare)}) would lower the cAIC by more than {_CLOSE:g}."
        )
    return sentences


def _described(choices: Choices, covariate: Callable[[str], str]) -> str:
    family, transform = choices.model_family, choices.transform
    parts = [family.label, family.methods[choices.method].label]
    if transform is not None:
        parts.append(
            family.transforms[transform].label if isinstance(transform, str) else str(transform)
        )
        parts += [f"shift {choices.shift:g}"] * bool(choices.shift)
    parts += choices.error_words
    parts += [f"{name} {value}" for name, value in choices.options.items()]
    if choices.area_variance is not None:
        parts.append(f"area variance fixed at {choices.area_variance:.4g}")
    terms = " + ".join(map(covariate, sorted(choices.covariates)))
    return f"{', '.join(parts)}: {terms or 'no covariates'}"

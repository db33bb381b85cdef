"""Everything that a user has chosen, and the rules for changing it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from saewidgets.analysis.inputs import Inputs
from saewidgets.calls import plain
from saewidgets.data.columns import require_columns
from saewidgets.data.formula import as_names, term_key
from saewidgets.data.population import Census
from saewidgets.errors import DataError, check_choice, check_count, check_number, quoted, suggestion
from saewidgets.estimates.indicators import Line, named_lines, parse_indicator
from saewidgets.models.effect_options import BYM2, as_effects, effect_label
from saewidgets.models.family import Family, Situation
from saewidgets.models.fit import DRAWS, REPLICATES
from saewidgets.models.predictor import JACKKNIVES
from saewidgets.models.registry import FAMILIES
from saewidgets.models.standardised import AVERAGES
from saewidgets.models.transformations import Transformation


@dataclass(frozen=True, kw_only=True)
class Choices:
    """With the inputs, these decide every number. Each is a trait of `Analysis`."""

    family: str
    method: str
    covariates: tuple[str, ...] = ()
    transform: str | Transformation | None = None
    shift: float = 0.0
    weighted: bool = False
    indicator: str = "mean"
    threshold: Line | tuple[Line, ...] | None = None
    mse: str | None = "auto"
    smoothing: str | None = "invalid"
    area_variance: float | None = None
    excluded_areas: tuple[Any, ...] = ()
    excluded_rows: tuple[int, ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    level: float = 0.95
    replicates: int = REPLICATES
    draws: int = DRAWS
    seed: int = 0
    clustered: bool = False
    variance_model: tuple[str, ...] = ()
    variance_function: tuple[str, ...] = ()
    smooth_below: float | None = None
    min_sample_size: float | None = None
    min_df: float | None = None
    effects: tuple[str | tuple[str, ...], ...] = ()
    spatial: str | None = None
    overdispersion: bool = False
    covariate_variances: Mapping[str, Any] | None = None
    zero_covariates: tuple[str, ...] = ()
    standardise: str | Mapping[str, Any] | None = None
    outcome: Any = None

    @property
    def model_family(self) -> Family:
        return FAMILIES[self.family]

    @property
    def uses_clusters(self) -> bool:
        can = self.method in self.model_family.cluster_methods and self.mse not in JACKKNIVES
        return self.clustered and can and not self.overdispersion

    @property
    def has_further_effects(self) -> bool:
        return bool(self.effects or self.spatial)

    @property
    def uncertain_covariates(self) -> dict[str, Any]:
        """Those of `covariate_variances` that are in the model."""
        given = self.covariate_variances or {}
        return {name: each for name, each in given.items() if name in self.covariates}

    @property
    def error_words(self) -> list[str]:
        """What a model's description says of its weights and errors."""
        terms = self.variance_model or self.variance_function
        modelled = [f"variances by {' + '.join(terms)}"] * bool(terms)
        limits = (name for name in _LIMITS if getattr(self, name) is not None)
        modelled += [f"{name.replace('_', ' ')} {getattr(self, name):g}" for name in limits]
        modelled += [f"effect of {effect_label(each)}" for each in self.effects]
        modelled += ["BYM2"] * bool(self.spatial) + ["overdispersion"] * self.overdispersion
        modelled += [f"error in {name}" for name in self.uncertain_covariates]
        modelled += [f"zeros by {' + '.join(self.zero_covariates)}"] * bool(self.zero_covariates)
        return [*["weighted"] * self.weighted, *["clusters"] * self.uses_clusters, *modelled]

    @property
    def transform_name(self) -> str | None:
        return self.transform.name if isinstance(self.transform, Transformation) else self.transform


CHOICE_NAMES = tuple(each.name for each in fields(Choices))
_LIMITS = "smooth_below", "min_sample_size", "min_df"
_OF_EFFECTS = "effects", "spatial", "overdispersion", "covariate_variances", "zero_covariates"
#: These go as they are to the families that take them, and any other returns them to their default.
OWN_CHOICES = ("variance_model", "variance_function", *_LIMITS, *_OF_EFFECTS)
# A change in one of these leaves an imposed area variance on another scale.
_SCALE = ("family", "transform", "shift", "indicator")


def suitable_families(inputs: Inputs) -> list[Family]:
    return [family for family in FAMILIES.values() if family.unsuitable(inputs.data_kind) is None]


def first_choices(inputs: Inputs, given: Mapping[str, Any]) -> Choices:
    family = given.get("family")
    if family is None:
        suitable = suitable_families(inputs)
        if not suitable:
            reasons = " ".join(
                f"{f.label}: {f.unsuitable(inputs.data_kind)}" for f in FAMILIES.values()
            )
            raise DataError(f"No model suits '{inputs.roles.response}' in these data. {reasons}")
        family = suitable[0].name
    check_choice("family", family, FAMILIES)
    kind = FAMILIES[family]
    # A variance estimated from a handful of units is too noisy to be taken as known.
    smoothing = "all" if inputs.unit_data else "invalid"
    start = Choices(family=family, method=next(iter(kind.methods)), smoothing=smoothing)
    return changed(inputs, _carried_over(inputs, start, True), {**given, "family": family})


def changed(inputs: Inputs, current: Choices, changes: Mapping[str, Any]) -> Choices:
    """The choices after a change. What the change makes impossible returns to its default."""
    for name in changes.keys() - set(CHOICE_NAMES):
        raise TypeError(f"An analysis has no choice {name!r}.{suggestion(name, CHOICE_NAMES)}")
    moved = {
        name
        for name, value in changes.items()
        if name in _SCALE and value != getattr(current, name)
    }
    check_choice("family", changes.get("family", current.family), FAMILIES)
    following = replace(current, **changes)
    if moved:
        following = replace(following, area_variance=None, mse="auto")
    if following.method != current.method and inputs.roles.weights is not None:
        is_for_weights = following.method in following.model_family.weighted_methods
        following = replace(following, weighted=following.weighted or is_for_weights)
    # As in `fay_herriot`, a function alone replaces all variances, and a size limit only some.
    if following.smooth_below is not None and current.smooth_below is None:
        following = replace(following, smoothing="invalid")
    elif (
        following.variance_function and not current.variance_function and not following.smooth_below
    ):
        following = replace(following, smoothing="all")
    if moved & {"family", "indicator"}:
        following = _carried_over(inputs, following, "family" in moved)
    following = _suited_to_effects(replace(following, **changes), current)
    method = (
        following.model_family.methods.get(following.method)
        if isinstance(following.method, str)
        else None
    )
    if method and method.links and following.transform_name not in method.links:
        if "transform" in changes:
            following = replace(following, method=next(iter(following.model_family.methods)))
        else:
            following = replace(following, transform=method.links[0], area_variance=None)
    if "options" not in changes:
        unusable = option_objections(inputs, following)
        kept = {name: each for name, each in following.options.items() if name not in unusable}
        following = replace(following, options=kept)
    if _of_the_estimator(following) != _of_the_estimator(current):
        following = replace(following, mse=following.mse and "auto")
    return _checked(inputs, replace(following, **changes))


def situation_of(inputs: Inputs, choices: Choices) -> Situation:
    unequal = choices.variance_model or inputs.roles["variance_multiplier"]
    further = choices.uses_clusters or choices.has_further_effects or choices.overdispersion
    return Situation(
        choices.method,
        choices.transform_name,
        choices.indicator,
        inputs.roles.weights is not None,
        choices.weighted,
        bool(further or (unequal and "variance_model" in choices.model_family.takes)),
    )


def option_objections(inputs: Inputs, choices: Choices) -> dict[str, str]:
    """Why some of the family's own options cannot work with the other choices."""
    now, given = situation_of(inputs, choices), choices.options or {}
    controls = (
        each for each in choices.model_family.controls if each.folded and each.name in given
    )
    found = {each.name: each.objection_to(given[each.name], now) for each in controls}
    return {name: reason for name, reason in found.items() if reason}


def _of_the_estimator(choices: Choices) -> list[Any]:
    """The options that can change which MSE methods there are."""
    controls = (each for each in choices.model_family.controls if each.folded and each.choices)
    return [each.value_in(choices.options or {}, ()) for each in controls]


def _suited_to_effects(choices: Choices, before: Choices) -> Choices:
    """Further effects, and errors in covariates, leave fewer ways to fit and to find the MSE."""
    methods = tuple(choices.model_family.methods)
    if choices.has_further_effects and choices.model_family.effect_methods:
        methods = choices.model_family.effect_methods
    elif choices.overdispersion:
        methods = choices.model_family.cluster_methods or methods
    elif choices.covariate_variances:
        methods = ("prasad_rao",)
    elif before.covariate_variances and choices.family == before.family:
        methods = methods[:1]
    kinds = [
        (each.has_further_effects or each.overdispersion, bool(each.covariate_variances))
        for each in (choices, before)
    ]
    return replace(
        choices,
        method=choices.method if choices.method in methods else methods[0],
        mse=choices.mse if kinds[0] == kinds[1] else choices.mse and "auto",
    )


def indicator_objection(inputs: Inputs, family: Family, indicator: str) -> str | None:
    if family.by_category is not None:
        return None
    continuous = inputs.unit_data and inputs.data_kind.response == "continuous"
    if family.shares_only and continuous and indicator != "head_count":
        return "This model is for proportions, such as the head count."
    if indicator == "total":
        return None if inputs.has_sizes else "A total needs the areas' population sizes."
    if indicator == "mean":
        return None
    if not inputs.unit_data:
        return "These data hold one estimate for each area, which is all that can be modelled."
    if inputs.data_kind.response != "continuous":
        return "It needs a continuous response."
    if family.rows == "unit" and not isinstance(inputs.population, Census):
        return "A unit-level model needs a census for it."
    return None


def indicator_names(inputs: Inputs, family: Family) -> tuple[str, ...]:
    if family.by_category is None:
        return family.indicators
    return family.by_category.names(inputs.data_kind.categories)


def _carried_over(inputs: Inputs, choices: Choices, new_family: bool) -> Choices:
    family = choices.model_family
    indicator, transform = choices.indicator, choices.transform
    if new_family:
        names = indicator_names(inputs, family)
        usable = [name for name in names if not indicator_objection(inputs, family, name)]
        indicator = indicator if indicator in usable else next(iter(usable), "mean")
    if new_family and transform not in family.transforms:
        transform = None
    if family.rows == "area" and inputs.unit_data:
        # Another indicator is another response for an area-level model.
        is_share = indicator == "head_count" or inputs.data_kind.response == "binary"
        if is_share and "arcsine" in family.transforms:
            transform = "arcsine"
        elif transform != "log" or indicator.startswith("poverty") or choices.shift:
            transform = None
    elif new_family and inputs.roles["rate"] and "arcsine" in family.transforms:
        # It keeps the intervals within 0 and 1. At either end, its variance needs a sample size.
        at_an_end = inputs.data[inputs.roles.response].isin([0, 1]).any()
        if transform is None and (inputs.data_kind.has_sample_size or not at_an_end):
            transform = "arcsine"
    if family.rows == "area":
        choices = replace(
            choices, standardise=None, effects=() if inputs.unit_data else choices.effects
        )
    elif family.by_category or indicator not in AVERAGES:
        choices = replace(choices, standardise=None)
    return replace(
        choices,
        indicator=indicator,
        transform=transform,
        method=choices.method if choices.method in family.methods else next(iter(family.methods)),
        weighted=choices.weighted and "weights" in family.takes,
        options={} if new_family else choices.options,
        **{name: getattr(Choices, name) for name in OWN_CHOICES if name not in family.takes},
    )


def _checked(inputs: Inputs, choices: Choices) -> Choices:
    family = choices.model_family
    if reason := family.unsuitable(inputs.data_kind):
        raise DataError(f"family={family.name!r} does not suit these data. {reason}")
    check_choice("method", choices.method, family.methods)
    check_choice("transform", choices.transform_name, family.transforms)
    if choices.indicator not in indicator_names(inputs, family):
        if not isinstance(choices.indicator, str):
            raise DataError(
                "An analysis takes an indicator by name. Give a function to fit.predict."
            )
        if family.by_category is not None:
            family.by_category.parse(choices.indicator, inputs.data_kind.categories)
        elif (
            parse_indicator(choices.indicator).quantile is None or "median" not in family.indicators
        ):
            check_choice("indicator", choices.indicator, indicator_names(inputs, family))
    if reason := indicator_objection(inputs, family, choices.indicator):
        raise DataError(f"indicator={choices.indicator!r} is not available. {reason}")
    if choices.weighted and inputs.roles.weights is None:
        raise DataError("weighted=True needs survey weights. Name their column in weights=.")
    for name, used in (
        ("weights", choices.weighted),
        ("area_variance", choices.area_variance is not None),
        *(
            (name, getattr(choices, name) not in (None, (), [], {}))
            for name in OWN_CHOICES
            if getattr(choices, name) is not False
        ),
    ):
        if used and name not in family.takes:
            raise DataError(f"The {family.label} model takes no {name}. Choose another family.")
    if choices.clustered and inputs.cluster is None:
        raise DataError(
            "clustered=True needs the survey's clusters. Name their column in cluster=."
        )
    _check_effects(inputs, choices)
    check_number("shift", choices.shift or 0)
    options = dict(choices.options or {})
    rows: Any = as_names(choices.excluded_rows)  # type: ignore[arg-type]
    if unknown := options.keys() - {control.name for control in family.controls}:
        raise DataError(f"The {family.label} model has no option {quoted(unknown)}.")
    for name, reason in option_objections(inputs, choices).items():
        raise DataError(f"{name}={options[name]!r} is not available. {reason}")
    if choices.outcome is not None:
        check_choice("outcome", choices.outcome, inputs.outcomes)
    for row in rows:
        check_count("excluded_rows", row, 0)
        if row >= len(inputs.data):
            raise DataError(
                f"There is no row {row}: excluded_rows counts from 0 to {len(inputs.data) - 1}."
            )
    return replace(
        choices,
        covariates=inputs.check_terms(choices.covariates),
        weighted=bool(choices.weighted),
        clustered=bool(choices.clustered),
        variance_model=tuple(dict.fromkeys(as_names(choices.variance_model))),
        variance_function=tuple(dict.fromkeys(as_names(choices.variance_function))),
        effects=as_effects(choices.effects),
        overdispersion=bool(choices.overdispersion),
        covariate_variances=plain(choices.covariate_variances) or None,
        zero_covariates=inputs.check_terms(choices.zero_covariates),
        standardise=plain(choices.standardise),
        outcome=None if choices.outcome == inputs.event else choices.outcome,
        threshold=_checked_lines(inputs, choices.threshold),
        excluded_areas=inputs.areas.known(as_names(choices.excluded_areas)),
        excluded_rows=tuple(sorted({int(row) for row in rows})),
        options=options,
    )


def _check_effects(inputs: Inputs, choices: Choices) -> None:
    family = choices.model_family
    check_choice("spatial", choices.spatial, (None, BYM2))
    if choices.spatial and inputs.geometry is None:
        raise DataError("A BYM2 effect needs the areas' boundaries, to find their neighbours.")
    if not isinstance(choices.covariate_variances, Mapping | None):
        raise DataError("covariate_variances= names a column for each covariate: {'x': 'x_var'}.")
    if (
        (choices.effects or choices.covariate_variances)
        and family.rows == "area"
        and inputs.unit_data
    ):
        raise DataError(
            "An area-level model takes further effects, and errors in its covariates, from a table "
            "of direct estimates. With these units, use a unit-level model."
        )
    if choices.overdispersion and not inputs.cells:
        raise DataError("Overdispersion needs the survey's clusters, or cells with their trials.")
    if choices.standardise and (family.rows == "area" or family.by_category):
        raise DataError(f"The {family.label} model cannot standardise. Use a unit-level model.")


def _checked_lines(inputs: Inputs, threshold: Any) -> Any:
    if isinstance(threshold, Mapping):
        raise DataError("An analysis names its poverty lines itself. Give threshold= a list.")
    several = named_lines(threshold)
    lines = (threshold,) if several is None else tuple(several.values())
    for column in (line for line in lines if isinstance(line, str)):
        if column not in inputs.data and column in getattr(inputs.population, "columns", ()):
            raise DataError(
                f"The direct estimates need the line '{column}' too. Add it to the survey."
            )
        require_columns(inputs.data, [column], "the survey")
    return lines[0] if len(lines) == 1 else lines


def model_choices(choices: Choices) -> dict[str, Any]:
    """The choices that decide a fit, but for an imposed area variance."""
    names = ["family", "covariates", "transform", "shift", "method", "weighted", "smoothing"]
    names += ["options", "excluded_areas", "excluded_rows", "clustered", "outcome", *OWN_CHOICES]
    if choices.model_family.rows == "area":  # Its response is the indicator's direct estimate.
        names += ["indicator", "threshold"]
    return {name: getattr(choices, name) for name in names}


def model_key(choices: Choices) -> Hashable:
    model = model_choices(choices)
    return frozenset(map(term_key, model.pop("covariates"))), repr(model)

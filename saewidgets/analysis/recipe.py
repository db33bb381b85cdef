"""The calls that a set of choices stands for.

One object both makes the calls and writes them down, so the script follows what is on screen.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from saewidgets.analysis.categories import Recoding
from saewidgets.analysis.choices import OWN_CHOICES, Choices
from saewidgets.analysis.inputs import Inputs
from saewidgets.calls import Call, Named, call_code, changed_arguments, literal, values_of
from saewidgets.data.areas import factorize, name_areas
from saewidgets.data.events import with_event
from saewidgets.data.formula import Formula, as_names, term_columns, term_key
from saewidgets.data.linkage import link
from saewidgets.data.lookup import options_of
from saewidgets.data.population import AreaMeans
from saewidgets.data.rates import from_percent
from saewidgets.errors import Caution, advice, counted, listing, quoted
from saewidgets.estimates.indicators import NAMED, settle_lines
from saewidgets.estimates.table import Estimates
from saewidgets.estimators.models import AREA_TABLE_ROLES, model_spec, predict_options
from saewidgets.models.family import Control
from saewidgets.models.fit import Fit
from saewidgets.models.predictor import JACKKNIVES
from saewidgets.models.spec import ModelSpec
from saewidgets.survey import area_table as by_area
from saewidgets.survey.direct import direct

SURVEY_MEANS_NOTE = Caution(
    "No population was given, so the survey's own covariate means stand in for it. Their sampling "
    "error is not in the MSE, which is too small: do not publish these figures.",
    "survey_means",
)


class Recipe:
    """The steps from the inputs to the estimates, under one set of choices."""

    def __init__(self, inputs: Inputs, choices: Choices) -> None:
        self.inputs, self.choices, self.roles = inputs, choices, inputs.roles
        self.family = choices.model_family
        #: Whether direct estimates are first made from the units, for an area-level model.
        self.aggregates = inputs.unit_data and self.family.rows == "area"

    # The steps. Each is a `Named` whose code is the right-hand side of its line in the script.

    @cached_property
    def lines(self) -> tuple[float | str, ...]:
        return self.lines_of([self.choices.indicator])

    def lines_of(self, indicators: Iterable[str]) -> tuple[float | str, ...]:
        """The poverty lines, if an indicator needs any. An area-level model has room for one."""
        found = settle_lines(
            self.choices.threshold,
            filter(None, map(NAMED.get, indicators)),
            lambda: self.inputs.median,
        )
        lines = found.values() if isinstance(found, dict) else [] if found is None else [found]
        return tuple(dict.fromkeys(lines))[: 1 if self.family.rows == "area" else None]

    @property
    def threshold(self) -> float | str | None:
        """The line that is on screen."""
        return next(iter(self.lines), None)

    @property
    def uses_clusters(self) -> bool:
        return self.choices.uses_clusters

    @cached_property
    def survey(self) -> Named:
        """The data with the response of the excluded rows missing, which keeps the design whole."""
        rows, data = self.choices.excluded_rows, self.with_outcome(self.inputs.data, "data")
        if not rows:
            return Named("data", data)
        code = f"pd.RangeIndex(len(data)).isin({literal(rows)})"
        return self._masked(
            Named("data", data), "survey", code, lambda: np.isin(np.arange(len(data)), rows)
        )

    def with_outcome(self, table: pd.DataFrame, name: Literal["data", "truth"]) -> pd.DataFrame:
        """The data, or the census that holds the truth, with the chosen value as the event."""
        inputs, outcome = self.inputs, self.choices.outcome
        if outcome is None:
            return table
        given: Any = inputs.uncoded if name == "data" else inputs.population.frame  # type: ignore[union-attr]
        return inputs.cache.get(
            (name, outcome), lambda: with_event(given, self.roles.response, outcome)
        )

    @property
    def survey_key(self) -> tuple[Any, ...]:
        """All that `survey` depends on."""
        return self.choices.excluded_rows, self.choices.outcome

    def direct(self) -> Estimates | None:
        """Direct estimates of the indicator, where the data are units."""
        if not self.inputs.unit_data or (self.family.by_category and self.recoding is None):
            return None
        if self.choices.standardise:  # They would be crude rates, and no match for the model's.
            return None
        return self._direct(self.choices.indicator)

    def direct_from(self, table: pd.DataFrame, keywords: dict[str, Any]) -> Estimates:
        """`direct` for any table of units, with its categories coded if need be."""
        if self.recoding is not None:
            return self.recoding.direct(table, keywords)
        return direct(table, self.roles.response, **values_of(keywords))

    @cached_property
    def recoding(self) -> Recoding | None:
        return Recoding.of(self.inputs, self.choices)

    def fit(self) -> Fit:
        # Fits of one table share their cross-products, and the latest is the nearest start.
        latest: list[Fit] = self.inputs.cache.get(("fit", self.family.name, self._data_key), list)
        fit = self.spec.fit(None, latest[0]) if latest else self.spec.fit(self._sample.value)
        latest[:] = [fit]
        return fit

    @cached_property
    def population(self) -> Named | None:
        """What `predict` gets."""
        inputs = self.inputs
        if self.aggregates:
            if self.choices.indicator != "total":
                return None
            size = by_area.POPULATION_SIZE  # Missing for sampled areas that the population lacks.
            code = f"sae.AreaMeans(areas.dropna(subset={size!r}), size={size!r})"
            return Named(code, AreaMeans(self._areas.dropna(subset=size), size=size))
        if inputs.population is not None:
            return Named("population", inputs.population)
        if inputs.unit_data:
            key = "survey means", self._data_key
            return Named(
                "sae.AreaMeans(areas)", inputs.cache.get(key, lambda: AreaMeans(self._areas))
            )
        return None

    def with_sizes(self, estimates: Estimates | None) -> Estimates | None:
        """An area-level model never sees the areas' population sizes, which a check needs."""
        if estimates is None or not (self.aggregates and self.inputs.has_sizes):
            return estimates
        known = self._areas.set_index(self.roles.area)[by_area.POPULATION_SIZE]
        sizes = known.reindex(estimates.table["area"]).to_numpy(dtype=float)
        if np.isnan(sizes).any():
            return estimates
        return replace(estimates, table=estimates.table.assign(size=sizes))

    @cached_property
    def predict_options(self) -> dict[str, Any]:
        choices = self.choices
        asked = choices.indicator if self.renames is None else "mean"
        lines = list(self.lines) if len(self.lines) > 1 else self.threshold
        return {
            "indicators": asked,
            "threshold": None if self.aggregates else lines,
            "level": choices.level,
            "mse": choices.mse,
            "replicates": choices.replicates,
            "draws": choices.draws,
            "seed": choices.seed,
        }

    @property
    def renames(self) -> str | None:
        """The indicator whose direct estimates an area-level model takes as its 'mean'."""
        indicator = self.choices.indicator
        return indicator if self.aggregates and indicator not in ("mean", "total") else None

    @property
    def predict_controls(self) -> dict[str, Any]:
        own, standard = (
            predict_options(self.family, self.choices.options, self.roles.given),
            self.choices.standardise,
        )
        return own | ({"standardise": standard} if standard else {})

    @property
    def further_columns(self) -> list[str]:
        """Those of the survey that this model reads, beside its covariates and roles."""
        choices = self.choices
        named = (
            *choices.effects,
            *choices.uncertain_covariates.values(),
            *map(term_columns, choices.zero_covariates),
        )
        named += (choices.options.get("post_strata"),)
        return [name for each in named for name in as_names(each) if name in self.inputs.data]

    def control_value(self, control: Control) -> Any:
        return control.value_in(self.choices.options, self.choices.covariates)

    @property
    def notes(self) -> list[str]:
        notes = self.inputs.tables.unused(self.choices.covariates)
        used = {column for term in self.choices.covariates for column in term_columns(term)}
        used -= self.choices.uncertain_covariates.keys()
        if estimated := [name for name in self.inputs.survey_estimates if name in used]:
            notes.append(
                f"The sampling error of {quoted(estimated)} is not in the MSE, which takes "
                "covariates as known."
            )
        if self.inputs.unit_data and self.inputs.population is None and self.choices.covariates:
            notes.append(SURVEY_MEANS_NOTE)
        notes += self._ignored()
        if areas := self.choices.excluded_areas:
            notes.append(f"The sample of {name_areas(areas)} is left out by choice.")
        if rows := self.choices.excluded_rows:
            notes.append(
                f"{counted(len(rows), 'row')} left out by choice, as if missing: {listing(rows)}."
            )
        return notes

    def _ignored(self) -> Iterator[str]:
        """What the analysis was told, and this model does without."""
        inputs, family, choices = self.inputs, self.family, self.choices
        if family.rows == "area":
            if isinstance(choices.threshold, tuple) and self.lines:
                yield "An area-level model is of one poverty line, so only the first is estimated."
            return
        if inputs.cluster and not (
            self.uses_clusters or choices.overdispersion or inputs.cluster_objection
        ):
            remedy = advice("Set clustered=True.", screen="Turn on “Cluster effects”.")
            if choices.method not in family.cluster_methods:
                methods = " or ".join(family.methods[name].label for name in family.cluster_methods)
                remedy = f"Use {methods or 'another model'}, which can allow for them."
            elif choices.mse in JACKKNIVES:
                remedy = "Use another MSE: the jackknife cannot allow for them."
            yield Caution(
                f"The model ignores the clusters of {quoted(as_names(inputs.cluster))}. If their "
                f"units are alike, its MSE is too small and its intervals too narrow. {remedy}",
                "ignored_clusters",
                remedy=f" {remedy}",
            )
        if self.roles["replicate_weights"] and not inputs.cluster:
            yield (
                "The replicate weights serve the direct estimates. A unit-level model takes the "
                "units as independent, so name the clusters too, or use an area-level model."
            )
        if (
            column := self.roles["variance_multiplier"]
        ) and "variance_multiplier" not in family.takes:
            yield f"The {family.label} model does without the variance multiplier '{column}'."

    def model_terms(self, covariates: tuple[str, ...]) -> list[str]:
        """Covariates as the fit knows them: for an aggregated survey, their area means."""
        return [self.inputs.means_of(name).term if self.aggregates else name for name in covariates]

    def fitting_lines(self) -> list[str]:
        """The lines of the script that give `fit`, after those that make the inputs."""
        lines = [*self.survey.lines]
        if self.aggregates or (self.inputs.unit_data and self.inputs.population is None):
            lines.append(f"areas = {self._areas_code()}")
        lines += self._sample.lines if self._sample is not self.survey else ()
        geometry = Named("geometry", self.inputs.geometry)
        return [*lines, f"fit = {self.spec.code(self._sample, geometry)}"]

    def script(self, lines: list[str], with_geometry: bool = False) -> str:
        """A whole script: the imports, the inputs, the fit, and then `lines`."""
        with_geometry |= getattr(self.spec.options, "neighbours", None) is not None
        made = input_lines(self.inputs, with_geometry, self.choices.outcome)
        body = "\n".join([*made, "", *self.fitting_lines(), *lines])
        imports = ["import pandas as pd"] * ("pd." in body) + ["import saewidgets as sae"]
        return "\n".join([*imports, "", body, ""])

    def code(self, further: Iterable[str] = (), with_geometry: bool = False) -> str:
        """A script that gives `fit`, `estimates` and, from units, `direct`, and then goes on."""
        options = self.predict_options | self.predict_controls
        population = [self.population] if self.population else []
        lines = [f"estimates = {Call(Fit.predict, population, options, 'fit.predict').code()}"]
        if self.renames:
            lines.append(f"estimates = estimates.renamed(mean={literal(self.renames)})")
        keywords = self._direct_keywords(self.choices.indicator)
        if self.recoding is not None:
            lines += self.recoding.code(self.survey, keywords)
        elif self.direct() is not None:
            call = Call(direct, [self.survey, self.roles.response], keywords)
            lines.append(f"direct = {call.code()}")
        test = f"print(fit.caic(), fit.{self.family.test}())"
        return self.script(
            [*lines, "", "print(fit)", test, "print(estimates)", *further], with_geometry
        )

    # How the steps are made.

    def _masked(
        self, table: Named, name: str, condition: str, mask: Callable[[], np.ndarray]
    ) -> Named:
        response = self.roles.response
        column = f"[{literal(response)}]"
        lines = (
            f"{name} = {table.code}.copy()",
            f"left_out = {condition}",
            f"{name}{column} = {name}{column}.mask(left_out)",
        )

        def make() -> pd.DataFrame:
            return table.value.assign(**{response: table.value[response].mask(mask())})

        key = self.survey_key if name == "survey" else self._data_key
        return Named(name, self.inputs.cache.get((name, key), make), lines)

    @cached_property
    def _table_terms(self) -> tuple[str, ...]:
        """The covariates in the area table: every usable candidate, so that refits share it."""
        own = by_area.VARIANCE, by_area.SAMPLE_SIZE, by_area.POPULATION_SIZE
        offered = (name for name in self.inputs.candidates if name not in own)
        return self.inputs.usable(dict.fromkeys([*offered, *self.choices.covariates]))

    @cached_property
    def _table_key(self) -> tuple[Any, ...]:
        if not self.aggregates and (
            self.inputs.population is not None or not self.inputs.unit_data
        ):
            return self.survey_key
        terms = tuple(map(term_key, self._table_terms))
        return self.survey_key, terms, self._table_indicator, self._table_threshold

    @property
    def _data_key(self) -> tuple[Any, ...]:
        return *self._table_key, self.choices.excluded_areas

    @property
    def _table_indicator(self) -> str:
        return self.renames or "mean"

    @property
    def _table_threshold(self) -> float | str | None:
        return self.threshold if self.aggregates else None

    def _direct_keywords(self, indicator: str) -> dict[str, Any]:
        population = self.inputs.population
        return {
            "area": self.roles.area,
            **self.inputs.direct_keywords,
            "sizes": population and Named("population", population),
            "indicators": indicator,
            "threshold": None if indicator == "mean" else self.threshold,
            "level": self.choices.level,
        }

    def _direct(self, indicator: str) -> Estimates:
        keywords, choices = self._direct_keywords(indicator), self.choices
        key = "direct", self.survey_key, indicator, keywords["threshold"], choices.level
        return self.inputs.cache.get(key, lambda: self.direct_from(self.survey.value, keywords))

    @cached_property
    def _areas(self) -> pd.DataFrame:
        """What `area_table` gives, from the parts that the inputs have cached."""
        inputs = self.inputs

        def assemble() -> pd.DataFrame:
            means = [inputs.means_of(name) for name in self._table_terms]
            linkage = inputs.population and link(inputs.population, inputs.by_area.design(()).rows)
            table = self._direct(self._table_indicator).table
            table = by_area.assemble(table, inputs.by_area, means, linkage, with_df=True)
            return inputs.with_id_parts(table, self.roles.area)

        return inputs.cache.get(("areas", self._table_key), assemble)

    @property
    def _smoothing_terms(self) -> list[str]:
        """The candidates that the variance function may be made of."""
        text = " ".join(self.choices.variance_function)
        return [name for name in self._table_terms if name in text]

    def _areas_code(self) -> str:
        population = self.inputs.population
        keywords = {
            "area": self.roles.area,
            "covariates": [*dict.fromkeys([*self.choices.covariates, *self._smoothing_terms])],
            "population": population and Named("population", population),
            "indicator": self._table_indicator,
            "threshold": self._table_threshold,
            "with_df": bool(self.choices.min_df),
            **changed_arguments(direct, self.inputs.direct_keywords),
        }
        return Call(by_area.area_table, [self.survey, self.roles.response], keywords).code()

    @cached_property
    def spec(self) -> ModelSpec[Any]:
        choices, roles, family = self.choices, self.roles, self.family
        formula = Formula(roles.response, self.model_terms(choices.covariates))
        offered = {**roles.given, **(AREA_TABLE_ROLES if self.aggregates else {})}
        can_smooth = offered["sample_size"] or offered["n_effective"] or choices.variance_function
        if self.aggregates and choices.min_df:
            offered["df"] = by_area.DF
        offered |= {
            "shift": choices.shift
            if choices.transform_name not in (None, "log_shift", "zero_skew")
            else 0,
            **{name: getattr(choices, name) for name in OWN_CHOICES if getattr(choices, name)},
            "weights": roles.weights if choices.weighted else None,
            "area_variance": choices.area_variance,
            "smoothing": choices.smoothing if can_smooth or choices.smoothing == "all" else None,
            "neighbours": self.inputs.geometry,
        }
        options = {control.name: self.control_value(control) for control in family.controls}
        if len(family.transforms) > 1:
            options["transform"] = choices.transform
        if self.uses_clusters:
            options |= self._cluster_options()
        if choices.overdispersion:
            options["cluster"] = self.inputs.cells
        if choices.spatial:
            options["neighbours"] = self.inputs.geometry
        if choices.covariate_variances:
            options["covariate_variances"] = choices.uncertain_covariates or None
        spec = model_spec(
            family, formula, offered, area=roles.area, method=choices.method, **options
        )
        return replace(spec, clusters_by_default=self.uses_clusters)

    def _cluster_options(self) -> dict[str, Any]:
        inputs, weights = self.inputs, None if self.choices.weighted else self.roles.weights
        options = {"cluster": inputs.cluster, "cluster_size": inputs.cluster_size}
        return options | {"design_weights": weights}

    @cached_property
    def _sample(self) -> Named:
        """The table that is fitted."""
        table = Named("areas", self._areas) if self.aggregates else self.survey
        if not self.choices.excluded_areas:
            return table
        # The table may spell its ids differently from the population.
        column, directory = table.value[self.roles.area], self.inputs.areas
        own = factorize(column)[1]
        wanted = [directory.position(area) for area in self.choices.excluded_areas]
        ids = own[np.isin(directory.positions(own), wanted)].tolist()
        condition = f"sample[{str(self.roles.area)!r}].isin({literal(ids)})"
        return self._masked(table, "sample", condition, lambda: column.isin(ids).to_numpy())


def input_lines(inputs: Inputs, with_geometry: bool, outcome: Any = None) -> list[str]:
    """The lines that make `data`, `population` and `geometry`, where their sources are known."""
    tables = inputs.tables
    sources = dict(tables.sources)
    if not with_geometry and not any(step.startswith("geometry") for step in tables.steps):
        sources.pop("geometry", None)
    shared = {source.code for source in sources.values() if source and source.attribute}
    lines = [f"dataset = {next(iter(shared))}"] if len(shared) == 1 else []
    for name, source in sources.items():
        if source is None:
            kind = "one table of the area covariates" if name in tables.files else f"its {name}"
            lines.append(f"# `{name}` is what the analysis was given as {kind}.")
            continue
        code = source.code
        if source.attribute:
            code = f"{'dataset' if len(shared) == 1 else code}.{source.attribute}"
        if name == "population":
            population = tables.given[name]
            code = Call(type(population), [Named(code)], options_of(population)).code()
        if code != name:
            lines.append(f"{name} = {code}")
    lines += tables.steps
    if (event := inputs.roles.event if outcome is None else outcome) is not None:
        coding = call_code("sae.code_event", [Named("data"), inputs.roles.response, event], {})
        lines.append(f"data = {coding}")
    columns, variances = inputs.roles.percentages
    if columns:
        call = Call(from_percent, [Named("data"), columns], {"variances": variances or ()})
        lines.append(f"data = {call.code()}")
    if (trials := inputs.roles["trials"]) is not None:
        units = call_code("sae.expand_cells", [Named("data"), inputs.roles.response, trials], {})
        lines.append(f"data = {units}")
    return lines

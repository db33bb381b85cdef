"""The steps of `publish`: predict, benchmark, add up to each level, and compare."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from saewidgets.data.areas import factorize, match_ids
from saewidgets.data.columns import as_frame
from saewidgets.data.compound import with_ids
from saewidgets.data.formula import as_names, term_columns
from saewidgets.data.population import Census, as_population
from saewidgets.data.regions import WHOLE, regions_of, with_regions
from saewidgets.errors import Caution, DataError, check_choice, code_of, quoted
from saewidgets.estimates.contrast import contrast
from saewidgets.estimates.indicators import without_line
from saewidgets.estimates.table import Estimates, group_columns
from saewidgets.estimators.figures import Benchmarks, Figures, Survey, following
from saewidgets.estimators.publication import Level, Publication
from saewidgets.estimators.slices import Slice, adds_up, joined
from saewidgets.estimators.survey_reach import (
    partial_survey_notes,
    placeless_count,
    placeless_notes,
    with_summed_direct,
)
from saewidgets.models.api import constrained_bayes
from saewidgets.models.fit import Fit
from saewidgets.models.predictor import FORMULAS
from saewidgets.survey.sample import area_sizes

_MOST_SUBGROUPS = 40
_OF_A_CONTRAST = {
    "estimate": "difference",
    "std_error": "difference_se",
    "lower": "difference_lower",
    "upper": "difference_upper",
    **{name: name for name in ("reference", "p_value", "adjusted_p", "differs")},
}
_OWN_COLUMNS = (
    *_OF_A_CONTRAST.values(),
    *("level", "name", "time", "release", "threshold", "moved", "unbenchmarked", "std_error"),
)


@dataclass(frozen=True, kw_only=True)
class PublishOptions:
    """The keywords of `publish`, which documents them."""

    indicators: str | Iterable[str] = "mean"
    regions: Any = ()
    subgroups: str | Iterable[str] = ()
    benchmark: str | None = None
    figures: Figures | None = None
    constrained: bool = False
    against: Any = WHOLE
    survey: Any = None
    response: str | None = None
    design: Mapping[str, Any] | None = None
    sizes: Any = None


class Publisher:
    """`cached(key, make)` may keep what `predict` gives, or refuse to make it by returning None."""

    def __init__(
        self,
        fit: Fit,
        population: Any,
        plan: PublishOptions,
        options: Mapping[str, Any],
        report: Callable[[float], Any] | None = None,
        cached: Callable[[Any, Callable[[], Estimates]], Estimates | None] = lambda _, make: make(),
    ) -> None:
        if fit.area is None:
            raise DataError("A publication needs the areas' ids. Fit the model with area=.")
        self.fit, self.plan, self.options = fit, plan, options
        self.area: str = fit.area
        self.population = None if population is None else as_population(population)
        self.population = with_ids(self.population, self.area, "the population")
        self.indicators, self.subgroups = as_names(plan.indicators), as_names(plan.subgroups)
        self.has_units, self.notes = fit.family.rows == "unit", list[str]()
        self._report, self._cached, self._passes = report, cached, 0
        require_publishable(fit, self.population, self.indicators, self.subgroups)

    def run(self) -> Publication:
        areas = self._of_areas()
        ids = pd.Index(areas[0].keys["area"]).rename(None)
        tables = (
            self.population,
            self.plan.sizes,
            self.fit.source,
            self._survey and self._survey.frame,
        )
        given = (
            [self.plan.regions]
            if isinstance(self.plan.regions, str | pd.Series)
            else self.plan.regions
        )
        found = [regions_of(each, self.area, ids, tables) for each in given]
        if WHOLE in (each.name for each in found):
            raise DataError(
                f"'{WHOLE}' stands for all areas together. Rename that column of regions."
            )
        self.regions = {WHOLE: pd.Series(WHOLE, ids, name=WHOLE), **{str(r.name): r for r in found}}
        self.own = pd.Series(ids, ids, name=str(self.area))
        if self._survey is not None:
            met = None if self.plan.figures else self.plan.benchmark
            self.notes += placeless_notes(self._survey)
            self.notes += partial_survey_notes(self._survey, areas[0], self.regions, met)
        areas = self._adjusted(areas)
        by_level = self._levels(areas, None)
        by_level = {key: self._compared(key[0], rows, by_level) for key, rows in by_level.items()}
        for name in self.subgroups:
            by_level |= self._levels(self._of_subgroups(name, areas), name)
        levels = []
        for (region, subgroup), slices in by_level.items():
            title = (region or str(self.area)) + (f" by {subgroup}" if subgroup else "")
            if self._survey is None and region is not None and subgroup is None:
                places = self.regions[region]
                with_direct = [with_summed_direct(e, areas, places, self.notes) for e in slices]
            else:
                with_direct = [self._with_direct(each, region) for each in slices]
            levels.append(Level(title, region, slices[0].subgroup, joined(with_direct)))
        return Publication(
            tuple(levels), self.regions, tuple(dict.fromkeys(self.notes)), self.plan.against
        )

    @property
    def _adjusts(self) -> bool:
        return bool(self.plan.benchmark or self.plan.constrained)

    @cached_property
    def _survey(self) -> Survey | None:
        plan, fit = self.plan, self.fit
        frame, design = plan.survey, plan.design
        if frame is None and (fit := fit.unit_fit).option("trials"):
            return None
        if frame is None and design is None and self.has_units:
            frame, design = fit.source, {"weights": fit.option("weights")}
            if fit.family.by_category is None:
                frame = fit.design.rows.frame.assign(
                    **{str(fit.formula.response): fit.response_values}
                )
        elif frame is None and design is not None:
            frame = fit.source
        if frame is None:
            return None
        frame = with_ids(as_frame(frame), self.area, "the survey").reset_index(drop=True)
        frame = frame.assign(
            **{
                _column_for(n): frame[n]
                for n in self.subgroups
                if n in frame and _column_for(n) != n
            }
        )
        size = getattr(self.population, "unit_size", None)
        design = {"unit_size": size if size in frame else None, **(design or {})}
        response = plan.response or str(fit.formula.response)
        return Survey(frame, response, self.area, design, fit.family.by_category)

    def _adjusted(self, areas: list[Slice]) -> list[Slice]:
        plan = self.plan
        if self.options.get("standardise") and self._survey is not None:
            if plan.benchmark and not plan.figures:
                raise DataError(
                    "The survey's own figures are crude rates, and these are standardised. Give "
                    "standardised figures to benchmark to, or do without one of the two."
                )
            self.notes.append("The direct estimates are crude rates, and not standardised.")
        check_choice("benchmark", plan.benchmark, [None, *self.regions])
        if plan.constrained:
            weights = "size" if "size" in areas[0].estimates.table else None
            areas = [
                each.holding(constrained_bayes(each.estimates, weights=weights)) for each in areas
            ]
        if plan.benchmark is not None:
            regions = self.regions[plan.benchmark]
            return Benchmarks(regions, plan.figures or {}, self._survey, self.notes).met(areas)
        if plan.figures:
            raise DataError("There are figures to benchmark to, but no level. Name one.")
        return areas

    def _of_subgroups(self, name: str, areas: list[Slice]) -> list[Slice]:
        """Where the areas were adjusted, their subgroups follow them."""
        terms = *map(term_columns, self.fit.formula.covariates), *(self.fit.option("effects") or ())
        if all(name not in as_names(term) for term in terms):
            text = (
                f"'{name}' is no covariate of the model, so its groups differ only through the "
                "others, and their MSE may be too small."
            )
            remedy = " Add it to the model."
            self.notes.append(
                Caution(text + remedy, "subgroup_not_modelled", column=name, remedy=remedy)
            )
        groups = self._predicted(self.own, name)
        if self._survey is not None and name in self._survey.frame:
            seen, known = (
                factorize(each)[1] for each in (self._survey.frame[name], groups[0].keys.iloc[:, 1])
            )
            if len(odd := seen[~match_ids(seen, known, require_any=False).found]):
                text = (
                    f"The survey's '{name}' has {quoted(odd)}, but the census's {quoted(known)}, "
                    "so those units count in no subgroup. Spell them alike."
                )
                self.notes.append(Caution(text, "subgroup_spelling"))
        pairs = zip(groups, areas, strict=True)
        return [
            following(*each) if self._adjusts and adds_up(each[0].indicator) else each[0]
            for each in pairs
        ]

    def _predict(
        self, population: Any, by: tuple[str, ...], indicators: tuple[str, ...]
    ) -> Estimates | None:
        options = dict(self.options)
        if self._report is not None:  # How many passes there are is not known beforehand.
            done, report = 1 - 0.6**self._passes, self._report
            options["progress"] = lambda fraction: report(done + (1 - done) * 0.4 * fraction)
        self._passes += 1

        def make() -> Estimates:
            found = self.fit.predict(population, indicators=indicators, by=by, **options)
            if len(by) > 1 and found.mse_method in FORMULAS and self._adjusts:
                # Only a bootstrap records that the subgroups of an area share its error.
                options["mse"] = "bootstrap"
                return self.fit.predict(population, indicators=indicators, by=by, **options)
            return found

        return self._cached((by, indicators, len(by) > 1 and self._adjusts), make)

    def _of_areas(self) -> list[Slice]:
        asked = self.indicators
        renamed = not self.has_units and asked[0] not in ("mean", "total")
        estimates = self._predict(self.population, (), ("mean",) if renamed else asked)
        assert estimates is not None
        if renamed:
            estimates = replace(
                estimates.renamed(mean=asked[0]), threshold=self.options.get("threshold")
            )
        table = estimates.table
        if "size" not in table and self.plan.sizes is not None:
            sizes = area_sizes(with_ids(self.plan.sizes, self.area, "the sizes"), self.area)
            codes, ids = pd.factorize(table["area"])
            places = match_ids(pd.Index(ids), sizes.index).positions[codes]
            table = table.assign(size=np.where(places >= 0, sizes.to_numpy()[places], np.nan))
        keys = [*table.columns[: table.columns.get_loc("indicator")], *table.filter(["time"])]
        return list(Slice.all_of(replace(estimates, table=table), table[list(dict.fromkeys(keys))]))

    def _predicted(
        self, regions: pd.Series, subgroup: str | None, names: Iterable[str] | None = None
    ) -> list[Slice]:
        """From the census's units, for the areas or for larger places."""
        assert self.population is not None
        by = (str(regions.name), *filter(None, [subgroup]))
        population = with_regions(self.population, self.area, regions)
        estimates = self._predict(
            population, by, self.indicators if names is None else tuple(names)
        )
        if estimates is None:
            return []
        columns = list(group_columns(pd.DataFrame(columns=list(by)), by))
        subgroup = subgroup and _column_for(subgroup)
        keys = estimates.table[columns].set_axis(["area", *filter(None, [subgroup])], axis=1)
        return list(
            Slice.all_of(
                replace(estimates, table=estimates.table.drop(columns=columns)), keys, subgroup
            )
        )

    def _levels(
        self, finest: list[Slice], subgroup: str | None
    ) -> dict[tuple[str | None, str | None], list[Slice]]:
        """From the whole down to the areas."""
        sized = (
            "size" in finest[0].estimates.table and finest[0].estimates.table["size"].notna().all()
        )
        # Sums of subgroups need their correlations, which are there if they were adjusted.
        summed = [
            each for each in finest if adds_up(each.indicator) and (not subgroup or self._adjusts)
        ]
        others = dict.fromkeys(
            without_line(each.indicator) for each in finest if each not in summed
        )
        levels: dict[tuple[str | None, str | None], list[Slice]] = {}
        for name, regions in self.regions.items():
            found = [each.aggregated(regions) for each in summed] if sized else []
            if others and self.has_units:
                larger = self._predicted(regions, subgroup, others)
                found += [each.counted_from(finest[0], regions) for each in larger]
            if not found and name != WHOLE:
                raise DataError(f"There is no estimate by '{name}'. {self._why_not(sized)}")
            if not found and not (others and self.has_units):
                self.notes.append(f"There is no estimate for the whole. {self._why_not(sized)}")
            order = [each.indicator for each in finest]
            levels[name, subgroup] = sorted(found, key=lambda each: order.index(each.indicator))
        return {key: each for key, each in levels.items() if each} | {(None, subgroup): finest}

    def _why_not(self, sized: bool) -> str:
        if not sized:
            return "It needs every area's population size: add a census, or area means with sizes."
        return f"'{self.indicators[0]}' does not add up over areas, so it needs a unit-level model."

    def _compared(
        self, region: str | None, slices: list[Slice], levels: Mapping[Any, list[Slice]]
    ) -> list[Slice]:
        against = self.plan.against
        if against is None or region == WHOLE or slices[0].estimates.mse_method is None:
            return slices
        against = against if region is None else WHOLE
        if not isinstance(against, str):
            is_number = not isinstance(against, Mapping) or "number" in against
            asked = [
                each for each in slices if not is_number or each.indicator == slices[0].indicator
            ]
            table = self._contrast(joined(asked), against)
            return [_with_contrast(each, table) if each in asked else each for each in slices]
        check_choice("against", against, self.regions)
        larger = {(each.indicator, each.time): each for each in levels.get((against, None), ())}
        compared = []
        for rows in slices:
            regions = None if against == WHOLE else rows.by_row(self.regions[against])
            if (other := larger.get((rows.indicator, rows.time))) is not None:
                reference: Any = other.estimates
                if adds_up(rows.indicator):
                    reference = WHOLE if regions is None else "region"
                rows = _with_contrast(rows, self._contrast(rows.estimates, reference, regions))
            compared.append(rows)
        return compared

    def _contrast(self, estimates: Estimates, against: Any, regions: Any = None) -> pd.DataFrame:
        found = contrast(estimates, against, regions=regions)
        own = (note for note in found.notes if note not in estimates.notes)
        self.notes += [note for note in own if code_of(note) != "contrast"]
        return found.table

    def _with_direct(self, rows: Slice, region: str | None) -> Slice:
        survey = self._survey
        if survey is None or (rows.subgroup and rows.subgroup not in survey.frame):
            return rows
        try:
            places = self.own if region is None else self.regions[region]
            found = survey.figures(rows, places, rows.indicator)
        except DataError as error:
            self.notes.append(f"There are no direct estimates of '{rows.indicator}'. {error}")
            # The model's own would pass for the survey's, although they ignore its design.
            own = rows.estimates.table.filter(["direct", "direct_mse"])
            return rows.with_columns(**{name: np.full(len(own), np.nan) for name in own})
        ids = pd.Index(rows.estimates.table["area"])
        found = found.reset_index(drop=True).reindex(
            match_ids(ids, found.index, require_any=False).positions
        )
        n = found["n"].fillna(0).to_numpy(dtype=np.int64)
        if rows.subgroup:  # The model counts them roughly if the survey has gaps in that column.
            rows = rows.counted(np.minimum(n, rows.estimates.table["n"]))
        elif region == WHOLE and (placeless := placeless_count(survey)):
            rows = rows.counted(np.minimum(n, rows.estimates.table["n"] + placeless))
        return rows.with_columns(
            direct=found["estimate"].array, direct_mse=found["mse"].array, direct_n=n
        )


def require_publishable(
    fit: Fit, population: Any, indicators: tuple[str, ...], subgroups: tuple[str, ...]
) -> None:
    if not indicators:
        raise DataError("Name at least one indicator to publish.")
    if fit.family.rows == "area" and len(indicators) > 1 and not {*indicators} <= {"mean", "total"}:
        raise DataError(
            f"An area-level model is of one indicator, so it cannot give {quoted(indicators)} "
            "together. Use a unit-level model, or publish them one at a time."
        )
    for name in subgroups:
        if fit.family.rows == "area" or not isinstance(population, Census):
            raise DataError(f"Estimates by '{name}' need a unit-level model and a census.")
        if name not in population.columns or name == fit.area:
            raise DataError(
                f"The census has no column '{name}' to split the areas by. Add it, or choose "
                "another subgroup."
            )
        if (count := len(population.values_of(name))) > _MOST_SUBGROUPS:
            raise DataError(
                f"'{name}' has {count:,} values, too many to stand side by side. Group them into "
                f"at most {_MOST_SUBGROUPS}, in the census and the survey."
            )


def _column_for(subgroup: str) -> str:
    """Its column in a table, where it must not take the place of one of the table's own."""
    (name,) = group_columns(pd.DataFrame(columns=[subgroup]), [subgroup])
    return f"{name}_group" if name in _OWN_COLUMNS else name


def _with_contrast(rows: Slice, table: pd.DataFrame) -> Slice:
    table = table[table["indicator"] == rows.indicator]
    table = table[table["time"] == rows.time] if "time" in table else table
    own = table.set_index("area").reindex(rows.estimates.table["area"])
    return rows.with_columns(**{new: own[old].array for old, new in _OF_A_CONTRAST.items()})

"""The inputs of an analysis, checked once, with a cache of what is computed from them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from saewidgets.analysis.areas import AreaDirectory, shapes_of
from saewidgets.analysis.roles import Roles
from saewidgets.data.area_keys import area_parts
from saewidgets.data.areas import factorize, match_ids
from saewidgets.data.cells import population_cells
from saewidgets.data.clusters import clusters_of
from saewidgets.data.codes import ColumnNotes, is_no_answer
from saewidgets.data.coding import make_coder
from saewidgets.data.column_store import BUDGET_IN_MEMORY, BUDGET_ON_DISK, ColumnStore
from saewidgets.data.columns import (
    is_numeric,
    numeric_column,
    require_columns,
    unweighted_rows,
)
from saewidgets.data.design import Memo, ModelData
from saewidgets.data.events import cell_column, expand_cells, with_event
from saewidgets.data.formula import Formula, Term, as_names, term_columns, term_key
from saewidgets.data.groupings import grouping_columns
from saewidgets.data.linked_tables import LinkedTables
from saewidgets.data.matching import spelling_advice
from saewidgets.data.periods import in_time_order
from saewidgets.data.population import AreaMeans, Census
from saewidgets.data.rates import RATE_SCALES, from_percent, require_rates
from saewidgets.data.remarks import remarks_of
from saewidgets.data.role_guesses import (
    area_covariates,
    count_notes,
    errors_of_estimates,
    sampling_columns,
    survey_estimates,
)
from saewidgets.data.roles import ERROR_KINDS, ROLES
from saewidgets.errors import DataError, check_choice, code_of, reworded
from saewidgets.estimates.compound import with_parts
from saewidgets.estimates.indicators import weighted_median
from saewidgets.models.family import DataKind
from saewidgets.survey.area_table import CovariateMeans, covariate_means
from saewidgets.survey.design import DesignOptions

_MOST_GUESSED_LEVELS = 12
_MOST_GUESSED_CANDIDATES = 40
_MANY_ZEROS = 0.05


class Inputs:
    """The survey, the population, the boundaries and the roles. No choice changes them."""

    def __init__(self, tables: Mapping[str, Any], roles: Roles) -> None:
        self.roles, self.tables = roles, linked(tables, roles)
        self.data, self.geometry = self.tables.data, self.tables.geometry
        self.population = self.tables.population
        given = self.tables.given["data"]
        is_joined = roles.area in given  # Its compound ids may have come joined.
        require_columns(
            given, [n for n in roles.used if not (is_joined and n in area_parts(roles.area))]
        )
        #: Before the response was turned into ones and zeros.
        self.uncoded = self.data
        if roles.event is not None:
            self.data = with_event(self.data, roles.response, roles.event)
        if roles["rate"] is not None:
            self.data = _as_fractions(self.data, roles)
        self._cell_column = roles["trials"] and cell_column(self.data)
        if roles["trials"] is not None:
            self.data = expand_cells(self.data, roles.response, roles["trials"])
        self.unit_data = roles.has_units
        self.candidates: tuple[str, ...] = ()
        #: The columns that any choice so far has named, beside the candidates.
        self.further_columns: set[str] = set()
        self.notes = [*self.tables.notes, *self._role_notes()]
        self.cache = Memo(16)
        on_disk = self.population is not None and self.population.frame is None
        self.census_columns = ColumnStore(BUDGET_ON_DISK if on_disk else BUDGET_IN_MEMORY)
        self._means = Memo(200)
        self.areas = self._directory()

    def _role_notes(self) -> list[str]:
        """On the design and the map. A fit has the notes on the columns that it uses itself."""
        roles, weights = self.roles, self.roles.weights
        design = self.design.columns
        notes = ColumnNotes(self.data)(as_names(weights), design)
        if self.unit_data:
            notes += count_notes(self.data, self.population, weights)
        notes += remarks_of(self.geometry).notes([roles.area, roles.area_names])
        if weights is not None:
            answered = self.data[roles.response].notna().to_numpy()
            if found := unweighted_rows(self.data, weights, answered)[1]:
                notes += [
                    *found,
                    "Rows without a weight still inform a model that uses no weights.",
                ]
        return notes

    @cached_property
    def data_kind(self) -> DataKind:
        population: Literal["census", "means"] | None = None
        if self.population is not None:
            population = "census" if isinstance(self.population, Census) else "means"
        roles = self.roles
        return DataKind(
            unit_data=self.unit_data,
            response=self._response_kind(),
            population=population,
            has_geometry=self.geometry is not None,
            has_time=self.roles.time is not None,
            has_sample_size=self.unit_data or bool(roles["sample_size"] or roles["n_effective"]),
            has_sampling_error=self.unit_data
            or any(roles[k] for k in (*ERROR_KINDS, "n_effective")),
            categories=self._categories(),
            has_many_zeros=self._has_many_zeros(),
        )

    @property
    def event(self) -> Any:
        return 1 if self.roles.event is None else self.roles.event

    @cached_property
    def outcomes(self) -> list[Any]:
        """The values of a yes-or-no response, of which any can be the one that is counted."""
        if self.data_kind.response != "binary" or self.roles["trials"]:
            return []
        values = factorize(self.uncoded[self.roles.response])[1].tolist()
        return [each for each in values if each == self.event or not is_no_answer(each)][
            :_MOST_GUESSED_LEVELS
        ]

    @property
    def has_sizes(self) -> bool:
        population = self.population
        return isinstance(population, Census) or (population is not None and bool(population.size))

    @cached_property
    def design(self) -> DesignOptions:
        given = {name: self.roles[name] for name, role in ROLES.items() if role.of_design}
        if not (given["strata"] or given["cluster"]):
            del given["single_cluster"]  # It has no effect, and would clutter the script.
        return DesignOptions(**given)

    @cached_property
    def _stage(self) -> int:
        """The first stage of sampling that cuts areas apart. Earlier ones draw whole areas."""
        area, stages = self.roles.area, as_names(self.roles["cluster"])
        pairs = (self.data[list(dict.fromkeys([area, name]))].drop_duplicates() for name in stages)
        return next((k for k, each in enumerate(pairs) if not each[area].is_unique), 0)

    @cached_property
    def cluster(self) -> str | tuple[str, str] | None:
        """What names a model's clusters: that stage, with the strata if its ids need them."""
        stages = as_names(self.roles["cluster"])[self._stage :]
        strata, area = self.roles["strata"], self.roles.area
        if not (self.unit_data and stages):
            return None
        if strata is None or strata in (stages[0], area):
            return stages[0]
        pairs = self.data[list(dict.fromkeys([area, stages[0], strata]))].drop_duplicates()
        return (strata, stages[0]) if pairs.duplicated([area, stages[0]]).any() else stages[0]

    @property
    def cells(self) -> str | tuple[str, str] | None:
        """What names the groups of units that a beta-binomial model takes as its rows."""
        return self.cluster or self._cell_column

    @cached_property
    def effect_candidates(self) -> tuple[str, ...]:
        """The columns that group the rows, and that the population has too."""
        roles, data, population = self.roles, self.data, self.population
        taken = {*roles.columns, roles.area_names, self._cell_column, *self.survey_estimates}
        names = [name for name in data if name not in taken]
        if self.unit_data:
            taken = {getattr(population, role, None) for role in ("unit_id", "count", "unit_size")}
            names = [n for n in names if n in getattr(population, "columns", ()) and n not in taken]
        # The parts of a compound id are the likeliest of all.
        names = [*area_parts(roles.area)[:-1], *names]
        areas_only = not self.unit_data or isinstance(population, AreaMeans)
        return grouping_columns(data, names, roles.area, areas_only)

    @cached_property
    def classes(self) -> tuple[str, ...]:
        """The columns with a few values: of units, those within areas that the population has."""
        if not self.unit_data:
            names = [name for name in self.data if name not in self.roles.columns]
            most = min(_MOST_GUESSED_LEVELS, len(self.data) // 5)
            return tuple(name for name in names if 1 < self.data[name].nunique() <= most)
        names = [name for name in getattr(self.population, "columns", ()) if name in self.data]
        few = [
            n
            for n in names
            if n not in self.roles.columns and self.data[n].nunique() <= 2 * _MOST_GUESSED_LEVELS
        ]
        within = self.data[few].groupby(self.data[self.roles.area], observed=True).nunique().max()
        return tuple(within.index[within > 1])

    @cached_property
    def covariate_errors(self) -> dict[str, tuple[str, str]]:
        """For the other estimates in a table of direct estimates: their error's kind and column."""
        found = {} if self.unit_data else errors_of_estimates(self.data)
        return {name: each for name, each in found.items() if name not in self.roles.columns}

    @cached_property
    def cluster_objection(self) -> str | None:
        """Why the clusters need no effect of their own, or cannot have one."""
        if self.cluster is None:
            return None
        try:
            clusters_of(self.by_area.design(()).rows, as_names(self.cluster))
        except DataError as error:
            return str(error) if error.code == "unusable_clusters" else None
        return None

    @cached_property
    def cluster_size(self) -> str | None:
        """Its role's column or, where the next stage draws units, the counts in `fpc`."""
        stages, counts = (as_names(self.roles[name]) for name in ("cluster", "fpc"))
        if self.roles["cluster_size"] or not len(stages) == len(counts) == self._stage + 2:
            return self.roles["cluster_size"]
        draws_units = not self.data.duplicated(list(stages)).any()
        sizes = numeric_column(self.data, counts[-1])
        return counts[-1] if draws_units and sizes.min() >= 1 and sizes.max() > 1 else None

    @property
    def unit_size(self) -> str | None:
        size = getattr(self.population, "unit_size", None)
        return size if size in self.data.columns else None

    @property
    def direct_keywords(self) -> dict[str, Any]:
        """The arguments of `direct` that describe the sample."""
        return {**vars(self.design), "unit_size": self.unit_size}

    @cached_property
    def median(self) -> float:
        """The survey's median, weighted by the survey weights and the household sizes."""
        y = numeric_column(self.data, self.roles.response)
        weights = np.ones(len(y))
        for column in filter(None, [self.roles.weights, self.unit_size]):
            weights = weights * numeric_column(self.data, column)
        used = ~np.isnan(y) & (weights > 0) & self.data[self.roles.area].notna().to_numpy()
        return weighted_median(y[used], weights[used])

    @cached_property
    def periods(self) -> list[Any]:
        time = self.roles.time
        return [] if time is None else in_time_order(self.data[time], required=False)[1].tolist()

    @cached_property
    def truth(self) -> pd.DataFrame | None:
        """The census, if it holds every unit's true value of the response."""
        census = self.population
        if not isinstance(census, Census) or census.frame is None or census.excludes_sample:
            return None
        column = census.frame.get(self.roles.response)
        if column is None or column.hasnans or census.count is not None:
            return None
        if self.roles.event is None:
            return census.frame
        with suppress(DataError):  # The census has other labels.
            return with_event(census.frame, self.roles.response, self.roles.event)
        return None

    def with_id_parts(self, table: pd.DataFrame, ids: str = "area") -> pd.DataFrame:
        sources = self.population, self.data, self.geometry
        return with_parts(table, ids, self.roles.area, sources)

    def offer(self, covariates: Iterable[str]) -> None:
        """Add covariates to the candidates."""
        self.candidates = tuple(dict.fromkeys([*self.candidates, *covariates]))

    @cached_property
    def survey_estimates(self) -> list[str]:
        """The other direct estimates in a table of them. Their errors go with the response's."""
        found = [] if self.unit_data else survey_estimates(self.tables.given["data"])
        return [name for name in found if name not in self.roles.columns]

    def guess_candidates(self) -> tuple[str, ...]:
        """The survey's columns that could be covariates, and then those of each other table."""
        tables, population = self.tables, self.population
        taken = {*self.roles.columns, self.roles.area_names, *self.survey_estimates}
        taken |= {getattr(population, role, None) for role in ("unit_id", "count")}
        if not self.unit_data:
            taken |= {*sampling_columns(tables.given["data"])}
        names = [name for name in tables.given["data"].columns if name not in taken]
        if self.unit_data and isinstance(population, Census):
            names = [name for name in names if name in population.columns]
        few = min(_MOST_GUESSED_LEVELS, len(self.data) // 3)
        names = [n for n in names if is_numeric(self.data[n]) or self.data[n].nunique() <= few]
        objections = map(self.objection, names)
        self.notes += [str(each) for each in objections if code_of(each) == "unknown_level"]
        found = self.usable(names)[:_MOST_GUESSED_CANDIDATES]
        for table in dict.fromkeys(tables.origin.values()):
            by_area = self.data.drop_duplicates([self.roles.area, *as_names(self.roles.time)])
            names = area_covariates(by_area[tables.columns_from(table)])
            # Those that cannot be used stay on offer, where each says why.
            found += tuple(name for name in names if name not in taken)[:_MOST_GUESSED_CANDIDATES]
        return found

    def usable(self, terms: Iterable[str] | None = None) -> tuple[str, ...]:
        """Those of some terms, or of the candidates, that meet no `objection`."""
        terms = self.candidates if terms is None else terms
        return tuple(term for term in terms if self.objection(term) is None)

    def check_terms(self, terms: str | Iterable[str] | None) -> tuple[str, ...]:
        """Covariates as a tuple. Code never enters an analysis, so that it can be saved safely."""
        names = Formula(self.roles.response, as_names(terms)).covariates
        for term in names:
            if isinstance(term, Term) and term.kind == "expression":
                raise DataError(f"{term} is code. Use saewidgets.terms, or add it as a column.")
            require_columns(self.data, term_columns(term))
            if self.roles.response in term_columns(term):
                raise DataError(f"{term} is computed from the response, so it cannot explain it.")
        return names

    def objection(self, term: str) -> str | None:
        """Why a covariate cannot be used with this survey and population, or None."""
        found = self._screened(term)
        return found if isinstance(found, str) else None

    def means_of(self, term: str) -> CovariateMeans:
        found = self._screened(term)
        if not isinstance(found, CovariateMeans):
            raise DataError(found)
        return found

    def _screened(self, term: str) -> CovariateMeans | str | None:
        def screen() -> CovariateMeans | str | None:
            if (count := getattr(self.population, "count", None)) in term_columns(term):
                return f"'{count}' counts the units in the census's cells, so it is no covariate."
            if objection := self.tables.objection(term):
                return objection
            try:
                if self.unit_data:
                    return covariate_means(self.by_area, term, self.population, self.roles.weights)
                complete = self.data.dropna(subset=list(term_columns(term)))
                sampled = complete.dropna(subset=self.roles.response)
                make_coder(term, sampled).encode(complete, "the data")
            except DataError as error:
                return self._without_means(term) or reworded(error, str(error))
            return None

        return self._means.get(term_key(term), screen)

    def _without_means(self, term: str) -> str | None:
        """The objection to a survey's own covariate, where area data stand in for a population."""
        population = self.population
        if population is None or "population" in self.tables.given:
            return None
        if all(column in population.columns for column in term_columns(term)):
            return None
        return f"No table gives the mean of '{term}' in each area. Add a population that has it."

    @cached_property
    def by_area(self) -> ModelData:
        """The survey, for its covariates alone: a constant stands in for the response."""
        response = self.roles.response
        present = np.where(self.data[response].notna(), 0.0, np.nan)
        return ModelData(
            self.data.assign(**{response: present}), Formula(response), self.roles.area
        )

    def _response_kind(self) -> Literal["continuous", "binary", "categorical", "share"]:
        column = self.data[self.roles.response].dropna()
        if self.unit_data and not is_numeric(column) and column.nunique() <= _MOST_GUESSED_LEVELS:
            return "categorical"
        values = numeric_column(self.data, self.roles.response)
        values = values[~np.isnan(values)]
        if self.unit_data:
            return "binary" if np.isin(values, (0, 1)).all() else "continuous"
        return "share" if ((values >= 0) & (values <= 1)).all() else "continuous"

    def _has_many_zeros(self) -> bool:
        if not self.unit_data or self._response_kind() != "continuous":
            return False
        values = numeric_column(self.data, self.roles.response)
        return bool(
            np.nanmin(values) == 0 and np.mean(values[~np.isnan(values)] == 0) >= _MANY_ZEROS
        )

    def _categories(self) -> tuple[Any, ...]:
        values = pd.Series(factorize(self.data[self.roles.response])[1])
        if not self.unit_data or len(values) > _MOST_GUESSED_LEVELS:
            return ()
        if is_numeric(values) and ((values.astype(float) % 1).any() or values.isin([0, 1]).all()):
            return ()
        return tuple(values.tolist())

    def _directory(self) -> AreaDirectory:
        roles, population = self.roles, self.population
        shapes = shapes_of(self.geometry, roles.area)
        known = None if population is None else population_cells(population, roles.area).areas
        sampled = factorize(self.data[roles.area])[1]
        others = {"population": known, "geometry": shapes and shapes.ids}
        hints = [
            spelling_advice(table, roles.area, sampled, ids)
            for table, ids in others.items()
            if ids is not None and not match_ids(sampled, ids, require_any=False).found.all()
        ]
        try:
            directory = AreaDirectory(known, sampled, shapes, roles.non_residential)
        except DataError as error:
            raise DataError(" ".join([str(error), *filter(None, hints)])) from None
        directory.notes += filter(None, hints)
        if roles.area_names is not None:
            frame = population.frame if isinstance(population, Census | AreaMeans) else None
            tables = [
                each for each in (self.geometry, frame, self.data) if isinstance(each, pd.DataFrame)
            ]
            named = [each for each in tables if {roles.area, roles.area_names} <= set(each.columns)]
            if not named:
                require_columns(self.data, [roles.area_names])
            for table in named:
                directory.name_from(table, roles.area, roles.area_names)
            directory.tell_apart(tables, roles.area)
        return directory


def _as_fractions(data: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    check_choice("rate", roles["rate"], RATE_SCALES)
    if roles.has_units:
        raise DataError(
            "rate= is for a table of direct estimates. Name their sampling errors, or leave it out."
        )
    require_rates(data, roles.response, roles["rate"])
    columns, variances = roles.percentages
    return from_percent(data, columns, variances=variances)


def linked(tables: Mapping[str, Any], roles: Roles) -> LinkedTables:
    return LinkedTables(
        tables, roles.area, has_units=roles.has_units, time=roles.time, matches=roles.matches
    )

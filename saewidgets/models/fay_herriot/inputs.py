"""A table of direct estimates, and their sampling variances on the modelled scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from saewidgets.data.area_keys import repeated_areas_advice
from saewidgets.data.areas import match_ids, name_areas, require_unique
from saewidgets.data.cells import population_cells
from saewidgets.data.columns import (
    missing_rows,
    numeric_column,
    positive_column,
    require_columns,
    require_named,
)
from saewidgets.data.design import Design, Memo, ModelData, Response, Rows
from saewidgets.data.formula import Formula, Term, term_columns, term_key
from saewidgets.data.population import AreaMeans, Population
from saewidgets.data.roles import ERROR_KINDS
from saewidgets.errors import Caution, DataError, Note, advice, check_choice, check_level, warn
from saewidgets.models.fay_herriot.options import Exclusion, FayHerriotOptions, SamplingOptions
from saewidgets.models.fay_herriot.scales import SCALES, Scale
from saewidgets.models.fay_herriot.smoothing import SMOOTHINGS, smooth
from saewidgets.models.fay_herriot.variance_function import VarianceFunction, read_terms

# Below this share of the median, a variance is a zero that arithmetic has left a trace of.
_ROUNDED_ZERO = 1e-14


def one_row_each(unit_level: str) -> str:
    return "This model takes one row for each area: " + advice(
        f"use area_table() on units, or {unit_level}.",
        command=f"for units, give --population and --family {unit_level}.",
        screen="for units, set “Each row is” to “A unit”.",
    )


class AreaTable:
    """One row for each area. Those without a direct estimate, or excluded, are the unsampled."""

    def __init__(
        self,
        frame: pd.DataFrame,
        formula: Formula,
        area: str,
        exclusions: tuple[Exclusion, ...] = (),
    ) -> None:
        columns = term_columns(formula.response)
        require_columns(frame, [*columns, area])
        nameless, note = missing_rows(frame, [area])
        self.source, self.frame = frame, frame[~nameless] if note else frame
        self.notes = [note] if note else []
        remedy = repeated_areas_advice(self.frame, area, one_row_each("nested_error"))
        self.areas = require_unique(self.frame[area], "the data", remedy)
        values = np.array([numeric_column(self.frame, column) for column in columns])
        if isinstance(formula.response, Term):
            self.notes.append(
                Caution(
                    f"Estimates are of {formula.response} itself, and the sampling errors are "
                    "taken to be on that scale. If they are not, name the column and use "
                    "transform=.",
                    "derived_response",
                )
            )
        self.sampled = ~np.isnan(values).any(axis=0)
        if not self.sampled.any():
            raise DataError(
                f"'{formula.response}' is missing in every area. Choose another column."
            )
        self._exclusions = exclusions
        for rule in exclusions:
            self._exclude(rule)
        self.data = ModelData(self.frame[self.sampled], formula, area)
        self._memo = Memo(8)

    def serves(self, formula: Formula, area: str, exclusions: tuple[Exclusion, ...]) -> bool:
        """Whether a model differs from this table's in its covariates alone."""
        return exclusions == self._exclusions and self.data.serves(formula, area)

    def _exclude(self, rule: Exclusion) -> None:
        counts = numeric_column(self.frame, rule.column)
        if (unknown := self.sampled & np.isnan(counts)).any():
            raise DataError(
                f"'{rule.column}' is missing in {name_areas(self.areas[unknown])}. Fill in their "
                f"{rule.what}, or write 0 to treat them as unsampled."
            )
        few, reason = self.sampled & (counts < rule.least), f"fewer than {rule.least:g} {rule.what}"
        if (few == self.sampled).all():
            raise DataError(f"Every area has {reason} in '{rule.column}'. Lower that minimum.")
        if few.any():
            self.sampled = self.sampled & ~few
            text = f"Treated as unsampled, for {reason}: {name_areas(self.areas[few])}."
            self.notes.append(Note(text, "treated_as_unsampled", areas=tuple(self.areas[few])))

    def layout(self, design: Design, population: Population | None = None) -> "Layout":
        """The areas that a model can predict: the table's, then the population's others."""
        columns = [column for coder in design.coders for column in coder.columns]
        gaps = tuple(sorted(name for name in set(columns) if self.frame[name].hasnans))
        own = self._memo.get((design.rows.token, gaps), lambda: self._layout(design.rows, gaps))
        if population is None:
            return own
        areas = population_cells(population, self.data.area).areas
        further = ~match_ids(areas, self.areas, ("the population", "the data")).found
        if not further.any():
            return own
        if not isinstance(population, AreaMeans):
            raise DataError(
                f"The census has {name_areas(areas[further])} that the data lack. Add a row for "
                "each to the data, with its covariates and no direct estimate."
            )
        require_columns(population.frame, columns, "the area means")
        frame = pd.concat([own.frame, population.frame[further]], ignore_index=True)
        fitted = np.append(own.fitted, np.full(further.sum(), -1))
        return Layout(frame, own.areas.append(areas[further]), fitted, frame[fitted < 0], own.notes)

    def _layout(self, rows: Rows, gaps: tuple[str, ...]) -> "Layout":
        fitted = np.full(len(self.frame), -1)
        fitted[np.flatnonzero(self.sampled)[rows.used]] = rows.codes
        incomplete = self.frame[list(gaps)].isna().any(axis=1).to_numpy()
        notes = []
        if incomplete.any():
            notes.append(
                f"{name_areas(self.areas[incomplete])} cannot be estimated, for missing covariates."
            )
        frame, fitted = self.frame[~incomplete], fitted[~incomplete]
        return Layout(frame, self.areas[~incomplete], fitted, frame[fitted < 0], tuple(notes))


@dataclass(frozen=True, eq=False)
class Layout:
    """Areas in the table's order. `fitted` gives each one's place in the fit, or -1."""

    frame: pd.DataFrame
    areas: pd.Index
    fitted: np.ndarray
    unsampled: pd.DataFrame
    notes: tuple[str, ...]

    def spread(self, values: np.ndarray, fill: Any = np.nan) -> np.ndarray:
        """Carry values of the fitted areas (last axis) to all areas."""
        return np.where(self.fitted >= 0, values[..., self.fitted], fill)

    def sample_sizes(self, column: str | None) -> np.ndarray:
        sizes = np.nan if column is None else numeric_column(self.frame, column)
        n = np.where(self.fitted >= 0, sizes, 0)
        return n.astype(np.int64) if (n == np.round(n)).all() else n

    def covariates(self, design: Design) -> np.ndarray:
        """Standardised columns, (columns, areas)."""
        x = design.means[:, self.fitted]
        if len(self.unsampled):
            x[:, self.fitted < 0] = design.encode(self.unsampled, "the unsampled areas")
        return x


@dataclass(frozen=True, eq=False)
class DirectEstimates:
    """By fitted area: the estimate and variance as given, and `values` and `psi` as modelled."""

    scale: Scale
    estimate: np.ndarray
    variance: np.ndarray
    values: np.ndarray
    psi: np.ndarray
    smoothed: np.ndarray
    response: Response
    notes: tuple[str, ...]
    function: VarianceFunction | None


def direct_estimates(rows: Rows, formula: Formula, options: FayHerriotOptions) -> DirectEstimates:
    """Read and check the sampling errors that a fit's options name, once for each choice."""
    check_choice("transform", options.transform, SCALES)
    check_choice("smoothing", options.smoothing, SMOOTHINGS)
    columns = [getattr(options, option) for option in (*ERROR_KINDS, "n_effective", "sample_size")]
    require_named(rows.frame, columns, "the data")
    given = options.variance_function
    terms = None if given is None else read_terms(given, formula, rows.frame.columns)
    smoothing = (
        options.smoothing,
        repr(options.smooth_below),
        terms is None,
        *map(term_key, terms or ()),
    )
    key = *columns, options.margin_level, options.transform, smoothing
    return rows.memo.get(key, lambda: _read(rows, formula.response, options, terms))


def _read(
    rows: Rows, name: str, options: FayHerriotOptions, terms: tuple[str, ...] | None
) -> DirectEstimates:
    scale, estimate = SCALES[options.transform], rows.by_area(rows.y)
    if (outside := scale.outside(estimate)).any():
        hint = "Do without the transformation, or leave these estimates out"
        if scale.is_for_shares and estimate.max() > 1:
            hint = "Divide percentages by 100" + advice(
                "", screen=" in your file, and their errors too"
            )
        elif scale.name == "logit":
            hint = "Use the transformation 'arcsine', which allows 0 and 1"
        raise DataError(
            f"The {scale} transformation needs {scale.domain}, but '{name}' has others in "
            f"{name_areas(rows.areas[outside])}. {hint}."
        )
    values = scale.apply(estimate)
    by_size = scale.is_for_shares and options.n_effective is not None
    variance, source = sampling_variances(rows, options, optional=by_size)
    if by_size and options.n_effective is not None:
        source = options.n_effective
        size = _sizes(rows, source)
        share_variance = 0.25 if scale.name == "arcsine" else 1 / (estimate * (1 - estimate))
        psi = share_variance / size
    else:
        # At a share of 0 or 1 the slope vanishes, and the variance says nothing.
        slope = np.where(np.isin(estimate, scale.bounds), np.nan, scale.slope(values))
        psi = variance / slope**2
    found = smooth(rows, psi, variance, options, terms, source)
    psi, smoothed, response = found.psi, found.replaced, Response(rows, values[rows.codes])
    stock = _stock_margin_notes(rows, estimate, np.where(smoothed | by_size, np.nan, psi))
    figures = estimate, variance, values, psi, smoothed
    return DirectEstimates(scale, *figures, response, found.notes + stock, found.function)


def _stock_margin_notes(rows: Rows, estimate: np.ndarray, psi: np.ndarray) -> tuple[str, ...]:
    """Publishers print a set margin beside a count of zero, which then seems the most precise."""
    zero, others = (estimate == 0) & np.isfinite(psi), psi[(estimate != 0) & np.isfinite(psi)]
    if not zero.any() or not len(others) or estimate.min() < 0:
        return ()
    is_shared = pd.Series(np.where(zero, psi, np.nan)).duplicated(keep=False).to_numpy()
    doubtful = zero & (psi < np.median(others) / 2) & (is_shared | (psi < others.min()))
    if not doubtful.any():
        return ()
    remedy = advice(
        "Pass smoothing='all' with sample_size=, or treat these areas as unsampled.",
        screen="With sample sizes, smooth all variances in the settings. Or leave these areas out.",
    )
    return (
        warn(
            f"The direct estimate is zero in {name_areas(rows.areas[doubtful])}, with a sampling "
            "error far below the others', such as the stock margin that publishers print for a "
            f"zero. The model trusts these zeros most, and so pulls estimates down. {remedy}",
            "stock_margin",
            remedy=f" {remedy}",
        ),
    )


def _sizes(rows: Rows, column: str) -> np.ndarray:
    """A column of sample sizes, NaN where zero or missing."""
    sizes = rows.by_area(numeric_column(rows.frame, column))
    if (sizes < 0).any():
        positive_column(rows.frame, column)
    return np.where(sizes > 0, sizes, np.nan)


def sampling_variances(
    rows: Rows, options: SamplingOptions, optional: bool
) -> tuple[np.ndarray, str]:
    """The variances (NaN where zero or missing), and their column."""
    given = [kind for kind in ERROR_KINDS if getattr(options, kind) is not None]
    if not given and optional:
        return np.full(len(rows.areas), np.nan), ""
    if len(given) != 1:
        raise DataError(
            advice(
                "Name the column of sampling errors as exactly one of variance=, std_error= and "
                f"margin=; got {' and '.join(given) or 'none'}.",
                screen="This model needs a column of sampling errors, and the data name none.",
            )
        )
    kind, column = given[0], getattr(options, given[0])
    values = rows.by_area(numeric_column(rows.frame, column))
    if (negative := values < 0).any():
        raise DataError(
            f"The sampling error '{column}' is negative in {name_areas(rows.areas[negative])}. "
            "Correct it or, if it is a code for a missing value, read it as missing."
        )
    if kind == "margin":
        if options.margin_level is None:
            raise DataError(
                f"The margin '{column}' needs its level: margin_level=0.90 for the American "
                "Community Survey, 0.95 for most others."
            )
        check_level(options.margin_level, "margin_level")
        values = values / ndtri(0.5 + options.margin_level / 2)
    variance = np.where(values > 0, values if kind == "variance" else values**2, np.nan)
    if not np.isnan(variance).all():
        variance[variance < _ROUNDED_ZERO * np.nanmedian(variance)] = np.nan
    return variance, column

"""The figures that estimates are benchmarked to: the survey's own, or given ones."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from saewidgets.data.areas import factorize, match_ids
from saewidgets.data.columns import numeric_column
from saewidgets.data.population import sizes_advice
from saewidgets.data.regions import WHOLE
from saewidgets.errors import Caution, DataError, Note, check_choice, quietly, quoted
from saewidgets.estimates.benchmarking import within_bounds
from saewidgets.estimates.indicators import without_line
from saewidgets.estimators.slices import Slice, adds_up, row_ids
from saewidgets.models.family import ByCategory
from saewidgets.survey.direct import direct

#: By indicator: the figure for the whole, or figures by region and perhaps for 'whole' too.
Figures = Mapping[str, Any]
_KEY, _CODED = "published level", "published category"
# Published figures are rounded, so they can differ by this share and still agree.
_ROUNDING, _FEW_UNITS = 0.005, 30
_CAUTIOUS = Note(
    "The more benchmarking moves an estimate, the wider its interval becomes, since the square of "
    "the move is added to its MSE. The interval of the benchmarked figure itself rests on the "
    "model too, so it can be narrower or wider than the survey alone would give it. "
    "The gaps between areas are scaled too, so a borderline area can start or cease to differ.",
    "of_the_method",
)
_APART = (
    "Each indicator is benchmarked on its own, so those of one area need not fit together exactly: "
    "the shares of categories, for one, may no longer add up to 1."
)


@dataclass(frozen=True, eq=False)
class Survey:
    """A survey of units, for its direct estimates at any level."""

    frame: pd.DataFrame
    response: str
    area: str
    design: Mapping[str, Any]
    by_category: ByCategory | None = None
    _made: dict[Any, pd.DataFrame] = field(default_factory=dict)

    @property
    def size(self) -> float:
        """The population that the weights stand for, or NaN without weights."""
        if not isinstance(weights := self.design.get("weights"), str):
            return math.nan
        columns = [weights, *filter(None, [self.design.get("unit_size")])]
        return float(np.nansum(np.prod([numeric_column(self.frame, c) for c in columns], axis=0)))

    def reaches(self, areas: pd.Index) -> np.ndarray:
        return match_ids(areas, factorize(self.frame[self.area])[1], require_any=False).found

    def figures(self, rows: Slice, regions: pd.Series, indicator: str) -> pd.DataFrame:
        """The direct `estimate`, `mse` and `n`, by the row ids of a level with these regions."""
        key = regions.name, rows.subgroup, without_line(indicator)
        if key not in self._made:
            codes, areas = factorize(self.frame[self.area])
            places = np.append(match_ids(areas, regions.index).positions, -1)[codes]
            own = regions.reset_index(drop=True).reindex(places)
            if regions.name == WHOLE:  # A unit whose area is unknown is still part of the whole.
                own = own.mask(codes < 0, WHOLE)
            keys = own.set_axis(self.frame.index).to_frame("area")
            if rows.subgroup is not None:
                keys[rows.subgroup] = self.frame[rows.subgroup]
            ids = row_ids(keys.dropna().astype({"area": regions.dtype}), rows.subgroup)
            self._made[key] = self._direct(self.frame.assign(**{_KEY: ids}), key[2], rows)
        table = self._made[key]
        return table[table["indicator"] == indicator].set_index("area")[["estimate", "mse", "n"]]

    def _direct(self, frame: pd.DataFrame, name: str, rows: Slice) -> pd.DataFrame:
        asked = {"indicators": name, "threshold": rows.estimates.threshold, **self.design}
        response = self.response
        if self.by_category is not None:
            codes, categories = factorize(frame[self.response])
            quantity = self.by_category.parse(name, categories.tolist())
            values = quantity.numerator.astype(float)
            if quantity.denominator is not None:
                if (values > quantity.denominator).any():
                    raise DataError("It is no share of a group of categories.")
                values = np.where(quantity.denominator, values, np.nan)
            response = _CODED  # The categories may be the strata too.
            frame = frame.assign(**{response: np.append(values, np.nan)[codes]})
            asked["indicators"] = "total" if quantity.denominator is None else "mean"
        with quietly():
            table = direct(frame, response, area=_KEY, **asked).table
        return table if self.by_category is None else table.assign(indicator=name)


def given_figures(figures: Any, indicator: str) -> tuple[float | None, pd.Series]:
    """One indicator's figure for the whole, if there is one, and those by region."""
    by_place = pd.Series({WHOLE: figures} if isinstance(figures, Real) else figures, dtype=object)
    if not len(by_place) or not all(
        isinstance(each, Real) and math.isfinite(each) for each in by_place
    ):
        raise DataError(
            f"The figures for '{indicator}' must be a number for the whole, or a number for each "
            f"region by name, but are {figures!r:.80}."
        )
    return by_place.get(WHOLE), by_place.drop(WHOLE, errors="ignore").astype(float)


@dataclass(frozen=True, eq=False)
class Benchmarks:
    """The figures for the places of one level: `regions` gives each area's. They add to `notes`."""

    regions: pd.Series
    figures: Figures
    survey: Survey | None
    notes: list[str]

    def met(self, areas: list[Slice]) -> list[Slice]:
        names = list(dict.fromkeys(each.indicator for each in areas))
        additive = [name for name in names if adds_up(name)]
        for name in self.figures:
            check_choice("figures", name, additive)
        if self.figures and areas[0].time is not None:
            raise DataError("Given figures cannot be told apart by period. Use the survey's own.")
        if left := [name for name in names if name not in additive]:
            text = f"{quoted(left)} cannot be benchmarked, as it does not add up over areas."
            if not additive:
                raise DataError(f"{text} Choose a mean, a total or a measure of poverty too.")
            self.notes.append(text)
        if len({*map(_as_mean, additive)}) > 1:
            self.notes.append(_APART)
        met, shares = [], {}
        for rows in areas:
            if rows.indicator in additive:
                codes, places = factorize(rows.by_row(self.regions))
                sizes = pd.Series(np.bincount(codes, _sizes(rows)), places)
                means = self._means(rows, sizes)
                if (name := _as_mean(rows.indicator)).startswith("share_"):
                    shares[name] = means
                rows = moved(rows, codes, means.to_numpy())
            met.append(rows)
        if shares and (excess := pd.DataFrame(shares).sum(axis=1) > 1 + _ROUNDING).any():
            raise DataError(
                f"The benchmarks contradict each other: the shares of {quoted(shares)} add up to "
                f"more than 1 in {quoted(excess.index[excess])}. Correct them."
            )
        level = self.regions.name
        where = "for the whole" if level == WHOLE else f"by {level!r}"
        self.notes.append(Note(f"Benchmarked to the figures {where}.", "benchmarked", level=level))
        return met

    def _means(self, rows: Slice, sizes: pd.Series) -> pd.Series:
        """A total goes by its mean, so that the two agree whatever the weights add up to."""
        name = _as_mean(rows.indicator)
        given = {each: self._given(each, sizes) for each in self.figures if _as_mean(each) == name}
        if not given:
            return self._of_the_survey(rows, name, sizes.index)
        means, *others = given.values()
        if others and not np.allclose(means, others[0], rtol=_ROUNDING):
            raise DataError(
                f"The benchmarks of {quoted(given)} contradict each other, given the population's "
                "size. Give only one of them."
            )
        low, high = rows.estimates.indicator_bounds.get(name, (-np.inf, np.inf))
        if (outside := (means < low) | (means > high)).any():
            raise DataError(
                f"'{name}' lies from {low:g} to {high:g}, but its benchmark is "
                f"{quoted(means[outside])}. Write a rate as a fraction: 0.15 for 15%."
            )
        return means

    def _given(self, name: str, sizes: pd.Series) -> pd.Series:
        whole, by_region = given_figures(self.figures[name], name)
        level, is_total = self.regions.name, name != _as_mean(name)
        if (level == WHOLE) == bool(len(by_region)):
            wanted = "one number" if level == WHOLE else f"a number for each '{level}'"
            raise DataError(f"Benchmarking '{name}' to '{level}' needs {wanted}.")
        given = pd.Series({WHOLE: whole}, dtype=float) if level == WHOLE else by_region
        match = match_ids(sizes.index, given.index, require_any=False)
        others = given.index.delete(match.positions[match.found])
        if len(others) or not match.found.all():
            faults = [f"lack {quoted(sizes.index[~match.found])}"] * (not match.found.all())
            faults += [f"name {quoted(others)}, which is no '{level}'"] * bool(len(others))
            raise DataError(f"The figures of '{name}' {', and '.join(faults)}. Correct them.")
        given = given.iloc[match.positions].set_axis(sizes.index)
        implied = given.sum() if is_total else np.average(given, weights=sizes)
        if whole is not None and not math.isclose(implied, whole, rel_tol=1e-9):
            text = f"those of the regions come to {implied:,.6g} for the whole, not {whole:,.6g}"
            if not math.isclose(implied, whole, rel_tol=_ROUNDING):
                raise DataError(
                    f"The benchmarks of '{name}' contradict each other: {text}. Correct one, or "
                    "leave the whole out."
                )
            self.notes.append(f"Of the benchmarks of '{name}', {text}. That is taken as rounding.")
        return given / sizes if is_total else given

    def _of_the_survey(self, rows: Slice, name: str, places: pd.Index) -> pd.Series:
        if self.survey is None:
            return self._of_the_areas(rows, places)
        own, level = (
            self.survey.figures(rows, self.regions, name).reindex(places),
            self.regions.name,
        )
        bounds = rows.estimates.indicator_bounds.get(name, ())
        for faulty, fault in (
            (own["estimate"].isna(), "has no figure"),
            (own["n"] < 2, "has only one unit"),
            (
                own["estimate"].isin(bounds),
                "is at the end of its range, which every area would take,",
            ),
        ):
            if faulty.any():
                raise DataError(
                    f"For '{name}', the survey {fault} in the '{level}' {quoted(places[faulty])}. "
                    "Benchmark to a larger place, or give the figures."
                )
        if (few := own["n"] < _FEW_UNITS).any():
            text = f"The survey has fewer than {_FEW_UNITS} units in {quoted(places[few])}"
            remedy = " Benchmark to a larger place."
            text += f", so the figure benchmarked to is rough.{remedy}"
            self.notes.append(Caution(text, "rough_benchmark", remedy=remedy))
        if self.survey.design.get("weights") is None:
            text = "The survey has no weights, so the figures benchmarked to are its plain means."
            self.notes.append(Caution(text, "unweighted_benchmark"))
        self.notes.append(_CAUTIOUS)
        return own["estimate"]

    def _of_the_areas(self, rows: Slice, places: pd.Index) -> pd.Series:
        """Where the survey's rows are the areas' direct estimates."""
        table = rows.estimates.table
        if "direct" not in table or table["direct"].isna().any():
            raise DataError(
                "The survey has no figure of its own for larger places, since not every area has a "
                "direct estimate. Give the figures to benchmark to."
            )
        codes = places.get_indexer(rows.by_row(self.regions))
        return pd.Series(summed_direct(rows, codes), places)


def summed_direct(areas: Slice, codes: np.ndarray) -> np.ndarray:
    """For the areas with each code, the mean that their direct estimates imply."""
    sizes, direct = _sizes(areas), areas.estimates.table["direct"].to_numpy(float)
    totals = direct * (sizes if areas.indicator == _as_mean(areas.indicator) else 1)
    return np.bincount(codes, totals) / np.bincount(codes, sizes)


def moved(rows: Slice, codes: np.ndarray, means: np.ndarray) -> Slice:
    """So that the rows with each code have that mean."""
    found = within_bounds(rows.estimates, codes, means)
    change = found.table["estimate"] - found.table["unbenchmarked"]
    return rows.holding(replace(found, table=found.table.assign(moved=change)))


def following(groups: Slice, areas: Slice) -> Slice:
    """Subgroups, moved so that they add up to their areas."""
    codes = pd.Index(areas.keys["area"]).get_indexer(groups.keys["area"])
    means = areas.estimates.table["estimate"].to_numpy()
    return moved(
        groups,
        codes,
        means if areas.indicator == _as_mean(areas.indicator) else means / _sizes(areas),
    )


def _as_mean(indicator: str) -> str:
    if indicator.startswith("total_"):
        return indicator.replace("total_", "share_", 1)
    return "mean" if indicator == "total" else indicator


def _sizes(rows: Slice) -> np.ndarray:
    table = rows.estimates.table
    if "size" not in table or table["size"].hasnans:
        raise DataError(f"Benchmarking needs every area's population size. {sizes_advice()}")
    return table["size"].to_numpy(dtype=float)

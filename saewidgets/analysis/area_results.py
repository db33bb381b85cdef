"""Everything known about each area, side by side, in the order of the directory."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from saewidgets.analysis.areas import AreaDirectory
from saewidgets.estimates.release import ReleaseRules
from saewidgets.estimates.table import Estimates, coefficient_of_variation


@dataclass(frozen=True, eq=False)
class AreaResults:
    """Float columns by area, NaN where there is no value. Asking for an absent column gives NaN."""

    areas: AreaDirectory
    columns: Mapping[str, np.ndarray]
    is_rate: bool = False

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name] if name in self.columns else np.full(len(self.areas), np.nan)

    def has(self, name: str) -> bool:
        return name in self.columns and bool(np.isfinite(self.columns[name]).any())

    @cached_property
    def estimated(self) -> np.ndarray:
        return np.isfinite(self["estimate"])

    @cached_property
    def example(self) -> int:
        """An area with a middling sample, in which both the sample and the model have a say."""
        sampled = np.flatnonzero(np.isfinite(self["direct"]) & self.estimated)
        if not len(sampled):
            return int(self.estimated.argmax())
        # By sample size, so that the example stays the same area as the model changes.
        size = np.nan_to_num(self["n"][sampled])
        return int(sampled[np.argsort(size, kind="stable")[2 * len(sampled) // 3]])

    def grades(self, rules: ReleaseRules) -> np.ndarray:
        return rules.grade_table(self, self.is_rate)

    def median_cvs(self) -> tuple[float, float, int]:
        """The direct and the model's median CV, over the areas with a valid direct variance."""
        same = np.isfinite(self["direct_cv"]) & self.estimated
        if not same.any():
            return np.nan, _median(self["cv"]), 0
        return _median(self["direct_cv"][same]), _median(self["cv"][same]), int(same.sum())

    def other_median_cv(self) -> tuple[float, int]:
        """The model's median CV in the areas that `median_cvs` leaves out, if it compares any."""
        others = ~np.isfinite(self["direct_cv"]) & self.estimated
        return _median(self["cv"][others]), int(others.sum()) * self.has("direct_cv")

    def other_error(self) -> tuple[float, int]:
        """The model's root mean squared error in the areas without a direct estimate."""
        errors = self["error"][np.isfinite(self["error"]) & ~np.isfinite(self["direct"])]
        return _root_mean_square(errors), len(errors)

    def errors_against_truth(self) -> tuple[float, float, int]:
        """The direct and the model's root mean squared error, over the areas that have both."""
        same = np.isfinite(self["direct"] + self["error"])
        direct, model = (self["direct"] - self["truth"])[same], self["error"][same]
        return _root_mean_square(direct), _root_mean_square(model), int(same.sum())

    def to_frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(
            {"area": self.areas.ids, "name": self.areas.given_names, **self.columns}
        )
        frame = frame[self.estimated | np.isfinite(self["direct"])].reset_index(drop=True)
        flags = [name for name in ("in_sample", "smoothed") if name in frame]
        return frame.assign(**{name: frame[name] == 1 for name in flags})


def results_by_area(
    areas: AreaDirectory,
    estimates: Estimates,
    direct: Estimates | None,
    truth: Estimates | None,
    period: Any = None,
    is_rate: bool = False,
) -> AreaResults:
    columns = by_directory(areas, estimates.table, period)
    if direct is not None:
        design = by_directory(areas, direct.table, period, ("estimate", "mse"))
        if "direct" in columns:
            columns["sample_mean"] = columns["direct"]
        columns["direct"], columns["direct_mse"] = design["estimate"], design["mse"]
    if "direct_mse" in columns:
        valid = np.where(columns["direct_mse"] > 0, columns["direct_mse"], np.nan)
        columns["direct_cv"] = coefficient_of_variation(columns["direct"], valid)
    if truth is not None:
        columns["truth"] = by_directory(areas, truth.table, period, ("estimate",))["estimate"]
        columns["error"] = columns["estimate"] - columns["truth"]
    return AreaResults(areas, columns, is_rate)


def by_directory(
    areas: AreaDirectory, table: pd.DataFrame, period: Any = None, names: Any = None
) -> dict[str, np.ndarray]:
    """The numeric columns of a table with one row for each area (and period), spread out."""
    if period is not None and "time" in table:
        table = table[table["time"] == period]
    places = areas.positions(pd.Index(table["area"]))
    found = places >= 0
    columns = {}
    for name in names or table.columns[table.columns.get_loc("indicator") :].drop("time", "ignore"):
        column = table[name]
        if column.dtype.kind in "fiub":
            columns[name] = np.full(len(areas), np.nan)
            columns[name][places[found]] = column.to_numpy(dtype=float)[found]
    return columns


def _median(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) else np.nan


def _root_mean_square(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan

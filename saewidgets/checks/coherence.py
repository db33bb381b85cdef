"""Model estimates added up to larger regions, against the direct estimates of those."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from saewidgets.checks.agreement import normal_scores
from saewidgets.checks.context import OWN_DIRECT_NOTE, Context, area_index
from saewidgets.checks.result import (
    Check,
    NotApplicableError,
    advised,
    finding,
    holm,
    p_text,
    verdict,
)
from saewidgets.data.areas import match_ids, name_areas
from saewidgets.data.cells import population_cells
from saewidgets.data.columns import require_columns
from saewidgets.errors import DataError, counted, listing

WHOLE = "All areas"
_ADDITIVE = ("mean", "total", "head_count", "poverty_gap", "poverty_severity")


def coherence(context: Context) -> Check:
    areas, notes = context.rows_of(context.model_estimates), []
    if context.indicator_name not in _ADDITIVE:
        raise NotApplicableError(f"The areas' {context.indicator_name} does not add up to regions.")
    if "size" not in areas and not context.has_units:
        raise NotApplicableError(
            "An area-level model's estimates carry no population sizes. A publication, which has "
            "them, sets larger places beside the survey's own figures."
        )
    if "size" not in areas:
        raise NotApplicableError("This needs the areas' sizes: give a population that has them.")
    regions = _region_by_area(context)
    areas = areas.assign(region=_look_up(regions, area_index(areas)))
    if context.region_direct is None and not context.has_units:
        sampled = areas.dropna(subset="direct")
        if len(sampled) < len(areas):
            notes.append("Both sides leave out the areas without a direct estimate.")
        table = _added_up(context, sampled, ("estimate", "direct", "direct_mse"))
    else:
        given = context.region_direct
        if given is None:
            notes.append(OWN_DIRECT_NOTE)
            rows = context.fit.design.rows
            frame = rows.frame.assign(_region=_look_up(regions, rows.areas)[rows.codes])
            given = context.direct_by(frame, "_region")
        table = _with_direct(_added_up(context, areas, ("estimate",)), context.rows_of(given))
    return _judge(context, table, notes)


def _region_by_area(context: Context) -> pd.Series | None:
    regions, area = context.regions, context.fit.area
    if not isinstance(regions, str):
        return None if regions is None else pd.Series(regions)
    if context.population is not None and regions in context.population.columns:
        keys = population_cells(context.population, area, (regions,)).keys
    else:
        frame = context.frame if context.has_units else context.fit.source  # With the unsampled.
        require_columns(frame, [regions])
        keys = frame[list(dict.fromkeys([area, regions]))].dropna().drop_duplicates()
    if (split := keys[area].duplicated()).any():
        raise DataError(
            f"'{regions}' varies within {name_areas(keys[area][split].unique())}. Regions must be "
            "made of whole areas."
        )
    return pd.Series(keys[regions].to_numpy(), index=keys[area].to_numpy())


def _look_up(regions: pd.Series | None, areas: pd.Index) -> np.ndarray:
    if regions is None:
        return np.full(len(areas), WHOLE, dtype=object)
    regions = regions.dropna()
    match = match_ids(areas, regions.index, ("the estimates", "the regions"))
    if not match.found.all():
        raise DataError(
            f"No region is known for {name_areas(areas[~match.found])}. Put the column in the "
            "population, or pass a mapping from every area to its region."
        )
    return regions.to_numpy()[match.positions]


def _added_up(context: Context, areas: pd.DataFrame, columns: tuple[str, ...]) -> pd.DataFrame:
    codes, regions = pd.factorize(areas["region"], sort=True)
    sizes = areas["size"].to_numpy(dtype=float)
    shares = 1.0 if context.indicator_name == "total" else sizes / np.bincount(codes, sizes)[codes]
    sums = {
        name: np.bincount(codes, areas[name] * shares ** (2 if name == "direct_mse" else 1))
        for name in columns
    }
    return pd.DataFrame({"region": regions, "areas": np.bincount(codes), **sums})


def _with_direct(table: pd.DataFrame, given: pd.DataFrame) -> pd.DataFrame:
    sides = "the regions", "their direct estimates"
    match = match_ids(pd.Index(table["region"]), area_index(given), sides)
    values = given[["estimate", "mse", "n"]].to_numpy(dtype=float)[match.positions]
    values[~match.found] = np.nan
    return table.assign(direct=values[:, 0], direct_mse=values[:, 1], n=values[:, 2])


def _judge(context: Context, table: pd.DataFrame, notes: list[str]) -> Check:
    gap = table["estimate"] - table["direct"]
    std_error = np.sqrt(table["direct_mse"].where(table["direct_mse"] > 0))
    z = (gap / std_error).to_numpy()
    if np.isnan(z).all():
        raise NotApplicableError("No region has a direct estimate with a variance.")
    if np.isnan(z).any():
        notes.append(
            f"Not tested, for want of a variance: {listing(table['region'][np.isnan(z)])}."
        )
    scores = normal_scores(z, table["n"].to_numpy()) if context.has_units else np.abs(z)
    adjusted = holm(2 * ndtr(-scores))
    table = table.assign(
        direct_lower=table["direct"] - context.z * std_error,
        direct_upper=table["direct"] + context.z * std_error,
        relative_difference=gap / table["direct"].abs().where(table["direct"] != 0),
        z=z,
        differs=adjusted < context.alpha,
    )
    p_value, differing = np.nanmin(adjusted), table["region"][table["differs"]]
    where = counted(int(np.isfinite(z).sum()), "region")
    where = "over all areas" if context.regions is None else f"in {where}"
    reading = (
        f"Added up, the estimates agree with the direct ones {where}, to within about "
        f"{table['relative_difference'].abs().max():.1%} ({p_text(p_value)})."
    )
    if len(differing):
        where = where if context.regions is None else f"in {listing(differing)}"
        largest = table["relative_difference"][table["differs"]].abs().max()
        reading = advised(
            f"Added up, the estimates miss the direct ones {where}, by up to {largest:.1%} "
            f"({p_text(p_value)})",
            "add covariates, use the weights, or benchmark",
        )
    return finding(verdict(len(differing)), reading, table, np.nanmax(np.abs(z)), p_value, notes)

"""What each layer of a published map shows."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from saewidgets.data.areas import factorize
from saewidgets.data.map_style import MapStyle
from saewidgets.data.regions import WHOLE
from saewidgets.errors import DataError, advice, check_choice, check_number
from saewidgets.estimates.indicators import without_line
from saewidgets.estimates.probabilities import exceedance
from saewidgets.estimates.table import Estimates
from saewidgets.export.map_sheet import MapSheet
from saewidgets.export.published import LevelTable, Published
from saewidgets.plots.formats import COUNT, PERCENT

LAYERS = {
    "estimate": "Estimate",
    "differs": "Who differs",
    "differs_uncorrected": "Who differs, each tested alone",
    "difference": "Difference",
    "exceedance": "Chance of exceeding",
    "rank": "Rank",
    "std_error": "Standard error",
    "moved": "Moved by benchmarking",
}
_UNSAMPLED = "No sample"
_NEEDS = {"differs_uncorrected": "differs", "exceedance": "std_error", "rank": "estimate"}


@dataclass(frozen=True)
class MapView:
    """Which map. None is the areas, the first indicator and, as `value`, the whole's figure."""

    level: str | None = None
    indicator: str | None = None
    layer: str = "estimate"
    value: float | None = None


def layers_of(rows: pd.DataFrame) -> list[str]:
    columns = {name: _NEEDS.get(name, name) for name in LAYERS}
    return [
        name
        for name, column in columns.items()
        if column in rows and (name == "estimate" or rows[column].notna().any())
    ]


def exceeded_value(published: Published, view: MapView, indicator: str) -> float:
    if view.value is not None:
        check_number("value", view.value)
        return view.value
    rows = published.levels.get(WHOLE, published.areas).rows(indicator, published.period)
    return float(f"{rows['estimate'].median():.3g}")


def layer_values(
    published: Published, level: LevelTable, rows: pd.DataFrame, view: MapView
) -> np.ndarray:
    estimates = level.level.estimates
    if view.layer == "exceedance":
        own = Estimates(rows.assign(area=range(len(rows))), level=estimates.level)
        value = exceeded_value(published, view, rows["indicator"].iloc[0])
        return exceedance(own, value)["probability"].to_numpy(dtype=float)
    if view.layer == "rank":  # Of those shown, or a gap would tell where a withheld value lies.
        apart = rows[level.level.subgroup] if level.level.subgroup else np.zeros(len(rows))
        return (
            rows["estimate"]
            .groupby(apart, observed=True)
            .rank(ascending=False, method="min")
            .to_numpy()
        )
    if view.layer == "differs_uncorrected":
        clear = (rows["p_value"] < 1 - estimates.level).where(rows["p_value"].notna())
        return (np.sign(rows["difference"]) * clear).to_numpy(dtype=float) + 1
    return rows[view.layer].to_numpy(dtype=float, na_value=np.nan) + (view.layer == "differs")


def map_sheet(published: Published, view: MapView) -> MapSheet:
    if published.geometry is None or published.area is None:
        raise DataError(
            "A map needs boundaries." + advice(" Give geometry= and area=.", elsewhere="")
        )
    indicator = view.indicator or published.indicators[0]
    check_choice("indicator", indicator, published.indicators)
    check_choice("level", view.level, [None, *published.levels])
    level = published.areas if view.level is None else published.levels[view.level]
    rows = level.rows(indicator, published.period)
    if rows.empty:
        raise DataError(f"There is no estimate of '{indicator}' by '{view.level}'.")
    if "time" in rows and published.period is None:
        rows = rows[rows["time"] == rows["time"].iloc[-1]]
    check_choice("layer", view.layer, layers_of(rows))
    rows = rows.assign(shown=layer_values(published, level, rows, view))
    regions, region, subgroup = (
        published.publication.regions,
        level.level.region,
        level.level.subgroup,
    )
    ids = pd.Index(published.areas.table["area"].unique())
    places = pd.Series(ids, ids) if region is None else regions[region].reindex(ids)
    parts = (
        {"": rows}
        if subgroup is None
        else {str(k): rows[rows[subgroup] == k] for k in factorize(rows[subgroup])[1]}
    )
    parts = {name: own.set_index("area").reindex(places) for name, own in parts.items()}
    names = rows.drop_duplicates("area").set_index("area")["name"].reindex(places).fillna("")
    larger = [each.reindex(ids).tolist() for name, each in regions.items() if name != WHOLE]
    hidden = {name: (own["release"] == "suppress").to_numpy() for name, own in parts.items()}
    sheet = MapSheet(
        geometry=published.geometry,
        area=published.area,
        ids=ids,
        names=names.tolist(),
        panels={name: own["shown"].to_numpy(dtype=float) for name, own in parts.items()},
        format=published.format_of(indicator),
        legend=published.wording.with_unit(indicator),
        title=_title(published, level, indicator),
        subtitle=_subtitle(published, level, rows),
        groups=None if region is None else places.tolist(),
        regions=larger[0] if larger and region is None else None,
        marks={name: _marks(own, published.rules.blank) for name, own in parts.items()},
        withheld=hidden if published.rules.blank else None,
        uninhabited=ids.isin(published.uninhabited),
    )
    return replace(sheet, **_of_layer(published, level, sheet, replace(view, indicator=indicator)))


def key_of_map(published: Published, view: MapView) -> tuple[str, str] | None:
    """Its level and indicator, as in `other_titles`. The first map has none."""
    first = published.areas.level.name, published.indicators[0]
    key = view.level or first[0], view.indicator or first[1]
    return None if key == first else key


def style_of(published: Published, view: MapView, style: MapStyle | None = None) -> MapStyle:
    """The publication's style, or this one, with the titles that were typed for this map."""
    style = style or published.map_style
    if (key := key_of_map(published, view)) is None:
        return style
    own = (each[2:] for each in style.other_titles if each[:2] == key)
    title, subtitle = next(own, (None, None))
    return replace(style, title=title, subtitle=subtitle)


def picture_of(sheet: MapSheet, style: MapStyle, kind: Literal["svg", "png"]) -> bytes:
    from saewidgets.export.picture import map_picture  # geopandas is slow to import.

    return map_picture(sheet, style, kind)


def _title(published: Published, level: LevelTable, indicator: str) -> str:
    label, wording = published.wording.indicator(indicator), published.wording
    names = [level.level.region or published.area, level.level.subgroup]
    by = " and ".join(wording.running(name) for name in names if name not in (None, WHOLE))
    return f"{label} by {by}" if by else label


def _subtitle(published: Published, level: LevelTable, rows: pd.DataFrame) -> str:
    indicator, lines = rows["indicator"].iloc[0], level.level.estimates.threshold
    periods = map(str, rows["time"].iloc[:1]) if "time" in rows else ()
    parts = ["Model-based estimates", *(f"period {p}" if len(p) < 4 else p for p in periods)]
    is_poverty = without_line(indicator).startswith(("head_count", "poverty"))
    if is_poverty and isinstance(lines, float):
        parts.append(f"poverty line {published.line_text}")
    moved = published.areas.rows(indicator).filter(["moved"]).notna().any(axis=None)
    if moved:
        to = published.facts_on("benchmarked").get("level", WHOLE)
        parts.append("benchmarked" + f" by {published.wording.running(to)}" * (to != WHOLE))
    return ", ".join(parts) + _whole_text(published, level, rows)


def _whole_text(published: Published, level: LevelTable, rows: pd.DataFrame) -> str:
    """The figure to hold the map's against. Of a total, it would only dwarf them."""
    indicator, whole = rows["indicator"].iloc[0], published.levels.get(WHOLE)
    if whole is None or level.level.region == WHOLE or indicator.startswith("total"):
        return ""
    own = whole.rows(indicator, rows["time"].iloc[0] if "time" in rows else None)
    if own.empty or own["release"].iloc[0] != "publish":
        return ""
    return f". {whole.place}: {published.format_of(indicator)(own['estimate'].iloc[0])}"


def _marks(rows: pd.DataFrame, blank: bool) -> dict[str, np.ndarray]:
    marks = {
        _UNSAMPLED: rows["in_sample"].eq(False),
        "Use with caution": rows["release"] == "warn",
    }
    marks |= {} if blank else {"Unreliable": rows["release"] == "suppress"}
    return {text: own.to_numpy(dtype=bool) for text, own in marks.items()}


def _of_layer(
    published: Published, level: LevelTable, sheet: MapSheet, view: MapView
) -> dict[str, Any]:
    """How the layer's sheet differs from that of the estimates."""
    assert view.indicator is not None
    than, signed = published.reference_of(level), replace(sheet.format, signed=True)
    points = " (percentage points)" if sheet.format.percent else ""
    if view.layer.startswith("differs"):
        how = "allowing for the number of tests" if view.layer == "differs" else "each tested alone"
        about = f"Clear at the {level.level.estimates.level:.0%} level, {how}"
        words = ["Lower", "No clear difference", "Higher"]
        return {
            "kind": "categories",
            "categories": words,
            "legend": f"Compared with {than.removeprefix('in ')}",
            "subtitle": about,
            "marks": {name: {_UNSAMPLED: own[_UNSAMPLED]} for name, own in sheet.marks.items()},
        }
    if view.layer == "exceedance":
        value = sheet.format(exceeded_value(published, view, view.indicator))
        return {"format": PERCENT, "legend": f"Chance of lying above {value}", "marks": {}}
    return {
        "difference": {
            "kind": "diverging",
            "format": signed,
            "legend": f"Difference from {than}{points}",
        },
        "moved": {
            "kind": "diverging",
            "format": replace(signed, decimals=signed.decimals + 1),
            "legend": f"Moved by benchmarking{points}",
            "marks": {},
        },
        "rank": {"format": COUNT, "legend": "Rank (1 is the highest)"},
        "std_error": {"legend": f"Standard error{points}", "marks": {}},
    }.get(view.layer, {})  # type: ignore[return-value]

"""A map for a slide or a yearbook, as SVG or PNG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from saewidgets.core.forks import new_lock
from saewidgets.data.areas import match_ids, name_areas
from saewidgets.data.map_style import EVENED, MapStyle
from saewidgets.errors import DataError, check_choice
from saewidgets.export.drawing import layout
from saewidgets.export.drawing.labels import labelled
from saewidgets.export.drawing.legend import EDGE, Key, column_width, legend
from saewidgets.export.drawing.page import MUTED, PAPER, TEXT, Item, Page, Shape, png_of, svg_of
from saewidgets.export.drawing.patterns import DOTS, HAIRLINES, RING, marked
from saewidgets.export.drawing.scale import ColourScale, category_scale, number_scale, worded
from saewidgets.export.drawing.territory import (
    Territory,
    dissolved,
    inner_borders,
    scaled,
    territory_of,
)
from saewidgets.export.map_sheet import MapSheet
from saewidgets.plots.palettes import ink_on, lightness

_BLANKS = {"Withheld": "#9aa0a8", "No value": PAPER, "Non-residential": "#d2d3d4"}
_WITHHELD, _NO_VALUE, _UNINHABITED = _BLANKS.values()
_PALE = 0.84
# Pictures share cached shapes and fonts, which two threads must not use at once.
_DRAWING = new_lock()


def map_picture(sheet: MapSheet, style: MapStyle, kind: Literal["svg", "png"]) -> bytes:
    """The same sheet and style give the same bytes, on any thread."""
    check_choice("kind", kind, ("svg", "png"))
    with _DRAWING:
        return (svg_of if kind == "svg" else png_of)(_page(sheet, style))


class _Units:
    """The shapes that get a colour: areas, or their groups. A shape without an id is its own."""

    def __init__(self, sheet: MapSheet) -> None:
        shape_ids, self._areas = territory_of(sheet.geometry, sheet.area)
        self._rows = match_ids(shape_ids, sheet.ids, ("the boundaries", "the data")).positions
        self._sheet = sheet
        groups = _codes(sheet.groups, len(sheet.ids))
        alone = np.arange(len(groups)) + len(groups)
        owners = np.where(groups >= 0, groups, alone)
        keys = np.where(self._rows >= 0, owners[self._rows], -1 - np.arange(len(shape_ids)))
        codes, drawn = pd.factorize(keys)
        self.territory = dissolved(self._areas, tuple(codes.tolist()))
        #: For each id, its unit, or -1 if that has no shape.
        self.of_id = pd.Index(drawn).get_indexer(owners)
        self.names = [str(shape_ids[first]) for first in np.unique(codes, return_index=True)[1]]
        for unit, name in zip(self.of_id[::-1], list(sheet.names)[::-1], strict=True):
            if unit >= 0:
                self.names[unit] = str(name)

    def any(self, flags: Any) -> np.ndarray:
        found = np.zeros(len(self.names) + 1, dtype=bool)
        if flags is not None:
            found[self.of_id[np.asarray(flags, dtype=bool)]] = True
        return found[:-1]

    def values(self, given: np.ndarray) -> np.ndarray:
        known = np.isfinite(given) & (self.of_id >= 0)
        values = np.full(len(self.names), np.nan)
        values[self.of_id[known]] = given[known]
        if (differing := values[self.of_id[known]] != given[known]).any():
            name = self.names[self.of_id[known][differing][0]]
            raise DataError(f"The areas of '{name}' are drawn as one, but their values differ.")
        return values

    def regions(self) -> Territory | None:
        codes = np.append(_codes(self._sheet.regions, len(self.of_id)), -1)[self._rows]
        if (codes < 0).all():
            return None
        codes[codes >= 0] = pd.factorize(codes[codes >= 0])[0]
        return dissolved(self._areas, tuple(codes.tolist()))

    def whole(self) -> Territory:
        return dissolved(self._areas, (0,) * len(self._rows))


def _codes(labels: Sequence[Any] | None, length: int) -> np.ndarray:
    if labels is None:
        return np.full(length, -1)
    return pd.factorize(pd.Series(list(labels), dtype=object))[0]


@dataclass(frozen=True, eq=False)
class _Panel:
    """By unit. Where `values` has none, `blanks` has the fill that says why."""

    name: str
    values: np.ndarray
    blanks: np.ndarray
    marks: np.ndarray

    def colours(self, scale: ColourScale) -> list[str]:
        colours, known = self.blanks.copy(), np.isfinite(self.values)
        colours[known] = np.array(scale.colours, dtype=str)[scale.place(self.values[known])]
        return colours.tolist()


def _panel(sheet: MapSheet, style: MapStyle, units: _Units, name: str) -> _Panel:
    withheld = units.any((sheet.withheld or {}).get(name))
    hidden = np.append(withheld, False)[units.of_id]
    values = units.values(np.where(hidden, np.nan, np.asarray(sheet.panels[name], dtype=float)))
    known, blanks = np.isfinite(values), np.where(withheld, _WITHHELD, _NO_VALUE)
    if sheet.uninhabited is not None:
        empty = np.asarray(sheet.uninhabited, dtype=bool)
        blanks[units.any(empty) & ~units.any(~empty)] = _UNINHABITED
    blanks[known] = ""
    marks = np.zeros((3, len(values)), dtype=bool)
    for kind, label in enumerate(sheet.mark_names if style.flags else ()):
        marks[kind] = known & units.any(sheet.marks.get(name, {}).get(label))
    marks[DOTS] &= ~marks[HAIRLINES]
    return _Panel(name, values, blanks, marks)


def _scale(sheet: MapSheet, style: MapStyle, panels: Sequence[_Panel]) -> ColourScale:
    if sheet.kind == "categories":
        return category_scale(sheet.categories, style)
    pooled = np.concatenate([panel.values for panel in panels])
    is_even = sheet.has_few_groups and sheet.kind == "sequential" and style.classes in EVENED
    values = pooled[np.isfinite(pooled)]
    return number_scale(values, sheet.format, style, sheet.kind == "diverging", is_even)


def _other_keys(sheet: MapSheet, panels: Sequence[_Panel]) -> list[Key]:
    marks = [
        Key(label, mark=kind)
        for kind, label in enumerate(sheet.mark_names)
        if any(panel.marks[kind].any() for panel in panels)
    ]
    blanks = [Key(*each) for each in _BLANKS.items() if any(each[1] in p.blanks for p in panels)]
    return marks + blanks


def _drawn(
    sheet: MapSheet,
    style: MapStyle,
    units: _Units,
    panel: _Panel,
    scale: ColourScale,
    factor: float,
) -> tuple[list[Item], bool]:
    """One map, and whether it has room for every label that was asked for."""
    territory, colours = scaled(units.territory, factor), panel.colours(scale)
    hairline = float(np.clip(np.sqrt(np.median(territory.areas)) / 70, 0.12, 0.8))
    # Small areas come last, so that no enclave is painted over.
    order = np.argsort(-territory.areas, kind="stable").tolist()
    outlines = territory.outlines
    items: list[Item] = [
        Shape(outlines[unit], colours[unit], PAPER, hairline, units.names[unit]) for unit in order
    ]
    # A white border is lost between pale areas.
    edges = {each: ink_on(each, 0.38) for each in set(colours) if lightness(each) > _PALE}
    items += [
        Shape(outlines[unit], None, edges[colours[unit]], 0.6 * hairline)
        for unit in order
        if colours[unit] in edges
    ]
    items += _borders(units, style, factor, hairline)
    items += marked(territory, colours, panel.marks)
    if not (style.region_labels if sheet.has_few_groups else style.labels):
        return items, True
    numeric = sheet.kind != "categories"
    number = replace(sheet.format, signed=sheet.format.signed or sheet.kind == "diverging")
    figures = [worded(v, number) if numeric and math.isfinite(v) else "" for v in panel.values]
    labels, complete = labelled(territory, units.names, figures, colours, panel.marks[RING])
    return items + labels, complete


def _borders(units: _Units, style: MapStyle, factor: float, hairline: float) -> list[Item]:
    whole, regions = units.whole(), units.regions() if style.borders else None
    coast = scaled(whole, factor).outlines[0]
    if regions is None or not len((inner := inner_borders(regions, whole, factor)).points):
        return [Shape(coast, None, EDGE, 0.5)]
    weight = float(np.clip(1.1 * factor, 0.75, 1.0))
    casing = Shape(inner, None, PAPER, weight + max(1.5 * hairline, 0.8))
    return [casing, Shape(inner, None, TEXT, weight), Shape(coast, None, TEXT, 0.7 * weight)]


def _remarks(sheet: MapSheet, units: _Units, scale: ColourScale, all_labelled: bool) -> str:
    remarks = []
    if any(scale.cut):
        remarks.append("The scale is cut at a pointed end: areas beyond it have that end's colour.")
    if not all_labelled:
        remarks.append("Names are left out where there is no room.")
    valued = np.isfinite(np.array([*sheet.panels.values()], dtype=float)).any(axis=0)
    lost = np.asarray(sheet.names, dtype=object)[valued & (units.of_id < 0)]
    if len(lost):
        remarks.append(f"The boundaries have no shape for {name_areas(pd.unique(lost))}.")
    return " ".join(remarks)


def _page(sheet: MapSheet, style: MapStyle) -> Page:
    units = _Units(sheet)
    panels = [_panel(sheet, style, units, name) for name in sheet.panels]
    scale = _scale(sheet, style, panels)
    others = _other_keys(sheet, panels)
    aside = column_width(sheet.legend, scale, others)
    grid = layout.grid_for(units.territory.size, len(panels), aside)
    if style.slide:
        grid = replace(grid, width=layout.SLIDE[0] - 2 * layout.MARGIN)
    title = sheet.title if style.title is None else style.title
    subtitle = sheet.subtitle if style.subtitle is None else style.subtitle
    page = Page(title or sheet.legend, grid.width + 2 * layout.MARGIN)
    heads = [
        ("title", *layout.paragraph(title, grid.width, 24, bold=True)),
        ("subtitle", *layout.paragraph(subtitle, grid.width, 15, MUTED)),
    ]
    top = layout.stack(page, layout.MARGIN - 8, heads) + 16

    def feet(all_labelled: bool) -> list[tuple[str, list[Item], float]]:
        texts = {"remarks": _remarks(sheet, units, scale, all_labelled), "source": style.source}
        return [(k, *layout.paragraph(text, grid.width, 11.5, MUTED)) for k, text in texts.items()]

    free = 0.0  # The height that the maps must fill, which only a slide fixes.
    if style.slide:
        free = layout.SLIDE[1] - top - 27 - sum(each[2] + 3 for each in feet(not style.labels))
        below = legend(sheet.legend, scale, others, grid.width, False)[1]
        head = 26.0 * any(panel.name for panel in panels)
        grid = layout.slide_grid(units.territory.size, len(panels), (aside, below), free, head)

    room = grid.width - (aside + layout.GUTTER) * grid.legend_beside
    cell = (room + layout.GUTTER) / grid.columns - layout.GUTTER
    width, height = units.territory.size * grid.factor
    names = [layout.paragraph(str(panel.name), cell, 15, bold=True) for panel in panels]
    head = max(tall and tall + 6 for _, tall in names)
    all_labelled, y = True, top
    for place, panel in enumerate(panels):
        row, column = divmod(place, grid.columns)
        x, y = layout.MARGIN + column * (cell + layout.GUTTER), top + row * (head + height + 18)
        items, complete = _drawn(sheet, style, units, panel, scale, grid.factor)
        all_labelled &= complete
        page.groups.append((f"map-{place + 1}", (x + (cell - width) / 2, y + head), items))
        page.groups.append((f"heading-{place + 1}", (x, y), names[place][0]))
    y += head + height

    beside = grid.legend_beside
    items, tall = legend(sheet.legend, scale, others, aside if beside else grid.width, beside)
    origin = (layout.MARGIN + grid.width - aside, top) if beside else (layout.MARGIN, y + 14)
    page.groups.append(("legend", origin, items))
    end = max(y, origin[1] + tall, top + free)
    page.height = math.ceil(layout.stack(page, end + 10, feet(all_labelled)) + 16)
    page.height = max(page.height, layout.SLIDE[1] * style.slide)
    return page

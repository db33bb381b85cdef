"""The report's maps: those of a publication, in the user's style."""

import base64
from dataclasses import replace

from saewidgets.data.regions import WHOLE
from saewidgets.export.published import Published
from saewidgets.export.published_maps import MapView, map_sheet, picture_of, style_of

_MOST_INDICATORS = 4


def maps_of(published: Published) -> list[dict[str, str]]:
    """There are none without boundaries, or without the library that measures their text."""
    first, *others = published.indicators[:_MOST_INDICATORS]
    if published.geometry is None:
        return []
    differs = published.areas.rows(first, published.period).get("differs")
    views = [MapView(None, first)]
    views += [MapView(None, first, "differs")] * bool(differs is not None and differs.any())
    views += [
        MapView(name, first)
        for name, level in published.levels.items()
        if level.level.region not in (None, WHOLE)
        and level.level.subgroup is None
        and len(level.rows(first))
    ]
    maps: list[dict[str, str]] = []
    for view in [*views, *(MapView(None, name) for name in others)]:
        sheet, style = map_sheet(published, view), style_of(published, view)
        style = replace(style, slide=False)
        if view.layer == "differs":
            style = replace(
                style, title=f"{style.title or sheet.title}: who differs", subtitle=None
            )
        if view.indicator != first and style.classes == "limits":  # They are the first one's.
            style = replace(style, classes="quantile")
        try:
            svg = picture_of(sheet, style, "svg")
        except ImportError:
            return []
        label = f"{style.title or sheet.title}. {sheet.legend}"
        maps.append({"label": label, "svg": base64.b64encode(svg).decode()})
    return maps

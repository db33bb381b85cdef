"""How a published map looks. Plain values, so that an analysis can hold and save them."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from saewidgets.errors import DataError, check_choice, check_count, check_number

PALETTES = {
    "yellow_blue": "Yellow to blue",
    "yellow_red": "Yellow to red",
    "blues": "Blues",
    "greens": "Greens",
    "purples": "Pink to purple",
}
CLASSINGS = {
    "quantile": "Quantiles",
    "round": "Round limits",
    "natural": "Natural breaks",
    "limits": "Typed limits",
    "continuous": "Continuous",
}
MOST_CLASSES = 9
#: Among a few regions these would part values that hardly differ, so equal widths replace them.
EVENED = ("quantile", "round")


@dataclass(frozen=True)
class MapStyle:
    """The wording, colours and classes of a published map, for `write` or an `Analysis`.

    Parameters
    ----------
    title, subtitle
        The lines above the map. None is written for you, and "" leaves the line out.
    source
        The line at the foot of the map.
    palette
        'yellow_blue', 'yellow_red', 'blues', 'greens' or 'purples'. In each, darker means more.
    classes
        How values get their colours. 'quantile' puts about as many areas in each class, and
        'round' moves those limits to round numbers. 'natural' makes each class as alike as it can
        be. 'limits' uses your own limits, and 'continuous' has no classes.
    count
        The number of classes for the first three of these, from 2 to 9.
    limits
        Up to eight rising limits, on the values' own scale: 0.1 is a rate of 10%.
    borders
        Whether to draw the borders of the regions.
    labels
        Whether to print the areas' names.
    flags
        Whether to mark the areas without a sample, and the estimates that the release rules flag.
    region_labels
        Whether a map of up to 25 regions prints their names and values.
    slide
        Whether the picture has a slide's shape of 16 by 9, and not the one that suits the map.
    other_titles
        In an `Analysis`, `title` and `subtitle` are those of the areas' map of the first indicator.
        This holds a (level, indicator, title, subtitle) for any other map.

    Examples
    --------
    >>> analysis = sae.datasets.iowa_crops().analysis()
    >>> sae.write(analysis, "corn.svg", map_style=sae.MapStyle(title="Corn", palette="greens"))
    """

    title: str | None = None
    subtitle: str | None = None
    source: str = ""
    palette: str = "yellow_blue"
    classes: str = "quantile"
    count: int = 5
    limits: tuple[float, ...] = ()
    borders: bool = True
    labels: bool = False
    flags: bool = True
    region_labels: bool = True
    slide: bool = False
    other_titles: tuple[tuple[str | None, ...], ...] = ()

    def __post_init__(self) -> None:
        for name in ("title", "subtitle", "source"):
            text = getattr(self, name)
            if not isinstance(text, str) and (text is not None or name == "source"):
                raise DataError(f"{name}={text!r} must be text. Write '' to leave it out.")
        for name in ("borders", "labels", "flags", "region_labels", "slide"):
            check_choice(name, getattr(self, name), (True, False))
            object.__setattr__(self, name, bool(getattr(self, name)))
        object.__setattr__(self, "other_titles", _checked_titles(self.other_titles))
        check_choice("palette", self.palette, PALETTES)
        check_choice("classes", self.classes, CLASSINGS)
        check_count("count", self.count, 2)
        object.__setattr__(self, "count", int(self.count))
        object.__setattr__(self, "limits", _checked_limits(self.limits))
        if (wanted := max(self.count, len(self.limits) + 1)) > MOST_CLASSES:
            raise DataError(
                f"A reader cannot tell {wanted} shades apart. Use at most {MOST_CLASSES} classes, "
                f"which {MOST_CLASSES - 1} limits divide, or a continuous scale."
            )
        if self.classes == "limits" and not self.limits:
            raise DataError("Classes by typed limits need at least one limit. Give the limits too.")


def _checked_titles(titles: Any) -> tuple[tuple[str | None, ...], ...]:
    def is_entry(each: Any) -> bool:
        is_four = isinstance(each, tuple | list) and len(each) == 4
        return is_four and all(isinstance(part, str | None) for part in each)

    if not isinstance(titles, tuple | list) or not all(map(is_entry, titles)):
        raise DataError(
            f"other_titles={titles!r} must list a (level, indicator, title, subtitle) for each map."
        )
    return tuple(map(tuple, titles))


def _checked_limits(limits: Iterable[float]) -> tuple[float, ...]:
    if isinstance(limits, str) or not isinstance(limits, Iterable):
        raise DataError(f"limits={limits!r} must be a list of numbers, such as (0.1, 0.2).")
    given = tuple(limits)
    for limit in given:
        check_number("limits", limit)
    for lower, upper in pairwise(given):
        if upper <= lower:
            raise DataError(
                f"The class limits must rise, but {upper:g} follows {lower:g}. "
                "Give each once, from the lowest to the highest."
            )
    return tuple(map(float, given))

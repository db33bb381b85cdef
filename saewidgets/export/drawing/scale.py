"""From values to colours, with the words that the legend has for them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count as counting
from itertools import pairwise

import numpy as np

from saewidgets.data.map_style import MapStyle
from saewidgets.plots.classes import natural_starts, quantile_starts, usual_range, usual_reach
from saewidgets.plots.formats import Format
from saewidgets.plots.palettes import RAMPS, TWO_SIDED, shade

_SHADES = 65


@dataclass(frozen=True, eq=False)
class ColourScale:
    """`place` gives finite values their places in `colours`.

    Classes have `labels`. A continuous scale has `ticks`, each a fraction of its length with a
    text, and says whether each end is `cut` short of the values.
    """

    colours: Sequence[str]
    place: Callable[[np.ndarray], np.ndarray]
    labels: Sequence[str] = ()
    ticks: Sequence[tuple[float, str]] = ()
    cut: tuple[bool, bool] = (False, False)


def category_scale(names: Sequence[str], style: MapStyle) -> ColourScale:
    places = np.linspace(0.07, 0.93, len(names)) if len(names) > 1 else [0.5]
    colours = [shade(TWO_SIDED[style.palette], along) for along in places]
    return ColourScale(colours, lambda values: values.astype(int), list(map(str, names)))


def number_scale(
    values: np.ndarray, number: Format, style: MapStyle, two_sided: bool, is_even: bool = False
) -> ColourScale:
    """For the finite values on show. `is_even` makes computed classes of one width."""
    if not len(values):
        return ColourScale((), lambda values: values.astype(int))
    stops = (TWO_SIDED if two_sided else RAMPS)[style.palette]
    number = replace(number, signed=number.signed or two_sided)
    if style.classes == "limits":
        return _typed(np.array(style.limits), number, stops, two_sided)
    if style.classes == "continuous" and np.ptp(_steps(values, number)) > 0:
        return _continuous(values, number, stops, two_sided)
    return _computed(values, number, style, stops, two_sided, is_even)


def _unit(number: Format) -> float:
    """What the last printed digit is worth."""
    return 10.0 ** -(number.decimals + 2 * number.percent)


def _steps(values: np.ndarray, number: Format) -> np.ndarray:
    """Values as they are printed, in units of the last digit."""
    printed = (format(value, number.plotly) for value in values.tolist())
    return np.array([float(text.rstrip("%").replace(",", "").replace(".", "")) for text in printed])


def worded(value: float, number: Format) -> str:
    """Zero has no sign."""
    return replace(number, signed=number.signed and abs(value) > _unit(number) / 2)(value)


def _typed(limits: np.ndarray, number: Format, stops: str, two_sided: bool) -> ColourScale:
    """A typed limit may be a threshold in law, so it is neither rounded nor applied roughly."""
    while number.decimals < 12 and not np.allclose(
        _steps(limits, number) * _unit(number), limits, rtol=1e-9, atol=0
    ):
        number = replace(number, decimals=number.decimals + 1)
    texts = [worded(limit, number) for limit in limits]
    inner = [f"{lower} to under {upper}" for lower, upper in pairwise(texts)]
    reached = limits - 1e-12 * np.abs(limits)
    return ColourScale(
        _class_colours(limits, stops, two_sided),
        lambda values: np.searchsorted(reached, values, side="right"),
        [f"Under {texts[0]}", *inner, f"{texts[-1]} and over"],
    )


def _computed(
    values: np.ndarray, number: Format, style: MapStyle, stops: str, two_sided: bool, is_even: bool
) -> ColourScale:
    """Classes of the values as printed, so that the map agrees with a table beside it."""
    steps, count = _steps(values, number), style.count
    sizes = np.abs(steps) if two_sided else steps
    if style.classes == "natural":
        starts = natural_starts(sizes, math.ceil(count / 2) if two_sided else count)
    else:
        shares = np.arange(2 - count % 2, count, 2) if two_sided else np.arange(1, count)
        starts = quantile_starts(sizes, shares / count)
    limits = np.array([_roundest(sizes[sizes < start].max(), start) for start in starts])
    if is_even:
        limits = _even(sizes.min(), sizes.max(), count)
    elif style.classes == "round":
        limits = _rounder(limits, sizes)
    if two_sided:
        limits = np.r_[-limits[::-1], [] if count % 2 else [0.0], limits]
    colours = _class_colours(limits, stops, two_sided)
    low, high = steps.min(), steps.max()
    first, last = np.searchsorted(limits, [low, high], side="right")
    limits = limits[first:last]
    edges = [low, *limits, high]
    texts = [worded(edge * _unit(number), number) for edge in edges]
    labels = [f"{lower} to under {upper}" for lower, upper in pairwise(texts[:-1])]
    labels.append(texts[-1] if edges[-2] == high else f"{texts[-2]} to {texts[-1]}")
    return ColourScale(
        colours[first : last + 1],
        lambda values: np.searchsorted(limits, _steps(values, number), side="right"),
        labels,
    )


def _even(low: float, high: float, count: int) -> np.ndarray:
    """The multiples of the least round step that makes at most `count` classes."""
    steps = (factor * 10**power for power in counting() for factor in (1, 2, 5))
    step = next(each for each in steps if high // each - low // each < count)
    return step * np.arange(low // step + 1, high // step + 1)


def _rounder(limits: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each moves by less than half the way to its nearer neighbour, so their order holds."""
    gaps = np.diff([values.min(), *limits, values.max()])
    reaches = 0.45 * np.minimum(gaps[:-1], gaps[1:])
    found = []
    for limit, reach in zip(limits, reaches, strict=True):
        steps = (k * 10**power for power in range(len(f"{reach:.0f}"), -1, -1) for k in (5, 2, 1))
        near = (round(limit / step) * step for step in steps)
        found.append(next((each for each in near if abs(each - limit) <= reach), limit))
    return np.array(found, dtype=float)


def _roundest(above: float, most: float) -> float:
    """The roundest whole number that is over `above` and no more than `most`."""
    for power in range(len(f"{max(abs(above), abs(most)):.0f}"), -1, -1):
        for step in (5 * 10**power, 10**power):
            if (candidate := most // step * step) > above:
                return candidate
    return most


def _class_colours(limits: np.ndarray, stops: str, two_sided: bool) -> list[str]:
    if not two_sided:
        places = np.linspace(0, 1, len(limits) + 1) if len(limits) else np.array([0.5])
    else:
        # Only a class that has zero inside it is neutral.
        below, above = int((limits <= 0).sum()), int((limits >= 0).sum())
        ranks = np.r_[-below:0, [] if 0 in limits else [0], 1 : above + 1]
        places = 0.5 + 0.5 * ranks / max(below, above, 1.5)
    return [shade(stops, along) for along in places]


def _continuous(values: np.ndarray, number: Format, stops: str, two_sided: bool) -> ColourScale:
    low, high = (-usual_reach(values), usual_reach(values)) if two_sided else usual_range(values)
    cut = bool(values.min() < low), bool(values.max() > high)
    least = max((high - low) / 5, _unit(number))
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= 0.9 * least)
    inner = step * np.arange(math.floor(low / step) + 1, math.ceil(high / step))
    ticks = [
        (0.0, "≤ " * cut[0] + worded(low, number)),
        *(((value - low) / (high - low), worded(value, number)) for value in inner),
        (1.0, "≥ " * cut[1] + worded(high, number)),
    ]

    def place(values: np.ndarray) -> np.ndarray:
        return np.rint(np.clip((values - low) / (high - low), 0, 1) * (_SHADES - 1)).astype(int)

    colours = [shade(stops, along) for along in np.linspace(0, 1, _SHADES)]
    return ColourScale(colours, place, ticks=ticks, cut=cut)

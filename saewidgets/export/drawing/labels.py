"""Names on a map. None touches another, or hides the middle of another area."""

from collections.abc import Sequence

import numpy as np
import shapely

from saewidgets.export.drawing.fonts import width_of, wrapped
from saewidgets.export.drawing.page import PAPER, TEXT, Item, Text
from saewidgets.export.drawing.patterns import RING_RADIUS
from saewidgets.export.drawing.territory import Territory
from saewidgets.export.map_sheet import FEW
from saewidgets.plots.palettes import is_dark

_LEAST_INSIDE = 0.6


def labelled(
    territory: Territory,
    names: Sequence[str],
    figures: Sequence[str],
    colours: Sequence[str],
    ringed: np.ndarray,
) -> tuple[list[Item], bool]:
    """The labels that fit, and whether all did. On a map of few areas they have `figures` too."""
    centres, few = territory.centres, len(names) <= FEW
    size = float(np.clip(np.sqrt(np.median(territory.areas)) / 8, 8.5, 12))
    leading, missing = 1.12 * size, 0
    reach = np.where(ringed, RING_RADIUS, 1.0)[:, None]
    taken = np.c_[centres - reach, centres + reach]
    items: list[Item] = []
    # Among few areas the small ones choose first, since the large have room to give way.
    for area in np.argsort(territory.areas * (1 if few else -1), kind="stable").tolist():
        found = None
        if few or territory.areas[area] > 3 * size**2:
            others = taken if ringed[area] else np.delete(taken, area, axis=0)
            figure = [figures[area]] if few and figures[area] else []
            found = _placed(territory, area, names[area], figure, size, others, few)
        if found is None:
            missing += 1
            continue
        lines, box = found
        taken = np.r_[taken, [box]]
        ink, x = PAPER if is_dark(colours[area]) else TEXT, (box[0] + box[2]) / 2
        for row, line in enumerate(lines):
            y, bold = box[1] + row * leading + 0.9 * size, bool(figure) and row == len(lines) - 1
            items.append(Text(line, x, y, size, ink, bold, "middle", colours[area]))
    return items, not missing


def _placed(
    territory: Territory,
    area: int,
    name: str,
    figure: list[str],
    size: float,
    taken: np.ndarray,
    may_spill: bool,
) -> tuple[list[str], np.ndarray] | None:
    """The lines and the box of the free position that lies most within the area."""
    shape, centre = territory.shapes[area], territory.centres[area]
    best, most = None, 0.0 if may_spill else _LEAST_INSIDE
    for lines in _settings(name, size):
        lines = [*lines, *figure]
        width = max(width_of(line, size) for line in lines) + 3
        half = np.array([width, 1.12 * size * len(lines)]) / 2
        aside = half + RING_RADIUS + 0.5
        shifts = [
            (0, 0),
            (0, 1),
            (0, -1),
            (0.4, 0),
            (-0.4, 0),
            (1, 0),
            (-1, 0),
            (0, 0.5),
            (0, -0.5),
        ]
        for shift in shifts:
            box = np.r_[centre + aside * shift - half, centre + aside * shift + half]
            off_map = (box[:2] < -12).any() or (box[2:] > territory.size + 12).any()
            if off_map or ((taken[:, :2] < box[2:]) & (taken[:, 2:] > box[:2])).all(axis=1).any():
                continue
            x, y = np.meshgrid(np.linspace(box[0], box[2], 9), np.linspace(box[1], box[3], 3))
            inside = shapely.contains_xy(shape, x, y).mean()
            if inside > most + 0.1 or (best is None and inside >= most):
                best, most = (lines, box), inside
            if most > 0.9:
                return best
    return best


def _settings(name: str, size: float) -> list[list[str]]:
    """A name on one line and, if it has a place to break, on two or three."""
    name = " ".join(name.split())
    longest = max(width_of(word, size) for word in name.replace("-", "- ").split() or [""])
    broken = wrapped(name, max(longest + 0.1, 0.6 * width_of(name, size)), size)
    return [[name], broken] if 1 < len(broken) <= 3 else [[name]]

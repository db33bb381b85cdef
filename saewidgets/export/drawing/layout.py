"""Where the headings, the panels, the legend and the footer go."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from saewidgets.export.drawing.fonts import wrapped
from saewidgets.export.drawing.page import TEXT, Item, Page, Text

MARGIN, GUTTER = 32, 28
_ONE_MAP, _SEVERAL, _NARROWEST = 936, 1136, 560
_TALLEST = 620
SLIDE = 960, 540  # As many as a slide has points, so that sizes are a slide's font sizes.


@dataclass(frozen=True)
class PanelGrid:
    """Panels of `factor` times the territory's size, within `width`."""

    columns: int
    factor: float
    width: int
    legend_beside: bool


def grid_for(size: np.ndarray, panels: int, legend_width: float) -> PanelGrid:
    """Up to three panels stand in a row. The legend goes beside maps that leave room for it."""
    room = _ONE_MAP if panels == 1 else _SEVERAL

    def factor(columns: int) -> float:
        rows = math.ceil(panels / columns)
        tallest = max(_TALLEST / rows, 240)
        return min((room - GUTTER * (columns - 1)) / columns / size[0], tallest / size[1])

    def emptiness(columns: int) -> float:
        return 0.1 * (-panels % columns) / columns - math.log(factor(columns) * columns**0.7)

    columns = panels if panels <= 3 else min(range(2, min(panels, 8) + 1), key=emptiness)
    used = columns * (factor(columns) * size[0] + GUTTER)
    if used + legend_width <= room + GUTTER:
        return PanelGrid(
            columns, factor(columns), max(math.ceil(used + legend_width), _NARROWEST), True
        )
    return PanelGrid(columns, factor(columns), room, False)


def slide_grid(
    size: np.ndarray, panels: int, legend: tuple[float, float], height: float, head: float
) -> PanelGrid:
    """The largest maps within `height`, each under a heading of `head`.

    `legend` is its width beside them, and its height below them.
    """
    width = SLIDE[0] - 2 * MARGIN

    def grid(columns: int, beside: bool) -> PanelGrid:
        rows = math.ceil(panels / columns)
        wide = (width - (legend[0] + GUTTER) * beside + GUTTER) / columns - GUTTER
        tall = (height - (legend[1] + 14) * (not beside) + 18) / rows - 18 - head
        return PanelGrid(columns, max(min(wide / size[0], tall / size[1]), 0.05), width, beside)

    grids = (grid(n, beside) for n in range(1, panels + 1) for beside in (True, False))
    return max(grids, key=lambda each: each.factor)


def paragraph(
    text: str, width: float, size: float, colour: str = TEXT, bold: bool = False
) -> tuple[list[Item], float]:
    """Wrapped text from the origin, and its height."""
    lines, leading = wrapped(text, width, size, bold), 1.28 * size
    items: list[Item] = [
        Text(line, 0, size + row * leading, size, colour, bold) for row, line in enumerate(lines)
    ]
    return items, leading * len(lines)


def stack(page: Page, y: float, blocks: Sequence[tuple[str, list[Item], float]]) -> float:
    """Put named blocks under each other from `y`, and return where they end."""
    for name, items, height in blocks:
        if items:
            page.groups.append((name, (MARGIN, y), items))
            y += height + 3
    return y

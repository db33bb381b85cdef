"""Labels, and the style of the map."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from saewidgets.analysis.api import Analysis
from saewidgets.data.formula import term_columns
from saewidgets.data.map_style import CLASSINGS, EVENED, MOST_CLASSES, PALETTES
from saewidgets.data.regions import WHOLE
from saewidgets.errors import DataError
from saewidgets.widgets import ui
from saewidgets.widgets.publish.base import PublishingPanel
from saewidgets.widgets.publish.result import PublishedView
from saewidgets.widgets.ui import Item, Node

_EVEN = "A map of so few regions gets classes of equal width instead."
_SOURCE_HELP = "It stands under the map as you type it, such as 'Source: Household survey 2024'."
_SWITCHES = {
    "borders": "Regional borders",
    "labels": "Names on the map",
    "flags": "Flags",
    "slide": "Shape of a slide",
}


def _line(label: str, text: str | None, on_change: Callable[[str], Any], help: str) -> Node:
    return ui.entry(
        label, text or "", lambda to: on_change((to or "").strip()), numeric=False, help=help
    )


class LabelEntries(PublishingPanel):
    def view(self) -> Node:
        wording, publishing = self.wording, self.publishing
        places = [WHOLE, *publishing.regions, self.inputs.roles.area, *publishing.subgroups]
        response = self.inputs.roles.response
        texts = {name: wording.indicator(name) for name in self.indicators}
        texts |= {name: wording.column(name) for name in places}
        if wording.has_units:  # A direct estimate is its own indicator.
            texts[response] = wording.labels.get(response, response)
        unlabelled = replace(wording, labels={})
        named = {name: unlabelled.indicator(name) for name in self.indicators}
        named |= {WHOLE: "The whole", self.inputs.roles.area: "An area"}
        own = len(texts)
        plain = (name for term in self.analysis.covariates for name in term_columns(term))
        texts |= {name: wording.labels.get(name, name) for name in plain if name not in texts}
        help = "What readers see on the map, in the workbook and in the report."
        entries = [
            _line(named.get(name, str(name)), text, partial(self._label, name), help)
            for name, text in texts.items()
        ]
        unit = _line(
            "Unit", *ui.bound(self.analysis, "unit"), "Of the response, such as 'euros a year'."
        )
        return ui.details(
            "Labels and unit", ui.column(*entries[:own], unit, *entries[own:], style="tight texts")
        )

    def _label(self, name: str, text: str) -> None:
        labels = {**self.publishing.labels, str(name): text}
        self.analysis.labels = {key: each for key, each in labels.items() if each}


class MapStyleMenu(PublishingPanel):
    def __init__(self, analysis: Analysis, shown: PublishedView) -> None:
        super().__init__(analysis)
        self._shown = shown

    def view(self) -> Node | None:
        if self.inputs.geometry is None:
            return None
        self._shown.catch_up()
        style, help = (
            self._shown.style,
            "Each level and indicator has its own. Left empty, it is written for you.",
        )
        sheet = self._shown.sheet
        is_even = sheet is not None and sheet.has_few_groups and style.classes in EVENED
        palettes, classings = (
            [Item(*each) for each in menu.items()] for menu in (PALETTES, CLASSINGS)
        )
        controls = ui.column(
            _line("Title", style.title, partial(self._shown.entitle, "title"), help),
            _line("Subtitle", style.subtitle, partial(self._shown.entitle, "subtitle"), help),
            _line("Source line", style.source, partial(self._set, "source"), _SOURCE_HELP),
            ui.select("Colours", palettes, style.palette, partial(self._set, "palette")),
            ui.select("Classes", classings, style.classes, self._classes),
            self._class_details(),
            ui.aside(_EVEN) if is_even else None,
            *self._switches(),
            style="tight texts",
        )
        return ui.details("Map style", controls)

    def _switches(self) -> Iterator[Node]:
        sheet = self._shown.sheet
        for name, label in _SWITCHES.items():
            own = "region_labels" if name == "labels" and sheet and sheet.has_few_groups else name
            yield ui.switch(label, getattr(self.publishing.map_style, own), partial(self._set, own))

    @property
    def _scale(self) -> int:
        sheet = self._shown.sheet
        return 100 if sheet is not None and sheet.format.percent else 1

    def _class_details(self) -> Node | None:
        style = self.publishing.map_style
        if style.classes == "limits":
            text = " ".join(f"{limit * self._scale:.10g}" for limit in style.limits)
            label = "Limits" + ", %" * (self._scale > 1)
            return _line(label, text, self._limits, "Rising numbers, with spaces between them.")
        counts = [Item(n, str(n)) for n in range(2, MOST_CLASSES + 1)]
        menu = ui.select("Number of classes", counts, style.count, partial(self._set, "count"))
        return None if style.classes == "continuous" else menu

    def _classes(self, classes: str) -> None:
        style, sheet = self.publishing.map_style, self._shown.sheet
        limits = style.limits
        if classes == "limits" and not limits and sheet is not None:
            values = np.concatenate([*sheet.panels.values()])
            fifths = np.nanquantile(values, [0.2, 0.4, 0.6, 0.8])
            limits = tuple(sorted({float(f"{each:.2g}") for each in fifths}))
        self.analysis.map_style = replace(style, classes=classes, limits=limits)

    def _limits(self, text: str) -> None:
        try:
            # A comma inside a number could be a decimal sign, or could group its thousands.
            limits = [float(word) / self._scale for word in re.split(r",?\s+|;\s*", text) if word]
        except ValueError:
            raise DataError(
                f"The limits '{text}' cannot be read. Write numbers with spaces between them, "
                "such as 5 10 12.5."
            ) from None
        self._set("limits", tuple(limits))

    def _set(self, name: str, value: Any) -> None:
        self.analysis.map_style = replace(self.publishing.map_style, **{name: value})

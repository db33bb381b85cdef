"""What the estimates must add up to."""

import io
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from saewidgets.analysis.api import Analysis
from saewidgets.analysis.figures_file import figures_from_table
from saewidgets.analysis.publishing import possible_regions
from saewidgets.data.files.tables import read_table
from saewidgets.data.regions import WHOLE
from saewidgets.estimators.slices import adds_up
from saewidgets.widgets import ui
from saewidgets.widgets.loader.uploads import Receiver
from saewidgets.widgets.publish.base import PublishingPanel, amount_entry
from saewidgets.widgets.publish.result import PublishedView
from saewidgets.widgets.ui import Item, Node

_HELP = (
    "Scales the estimates so that they add up to known figures. The Gini coefficient and "
    "quantiles do not add up, and stay as they are."
)
_CONSTRAINED_HELP = (
    "Stretches the estimates, so that they spread as widely as the true values do. It suits a "
    "histogram or a count of extreme areas, and makes each single estimate a little worse."
)
_MOST_TYPED, _MEGABYTES = 30, 5


class BenchmarkMenu(PublishingPanel):
    def __init__(self, analysis: Analysis, shown: PublishedView) -> None:
        super().__init__(analysis)
        self._shown, self._receiver = shown, Receiver(_MEGABYTES, self._uploaded)
        self._typing, self._file_notes = False, list[str]()

    def view(self) -> Node:
        level, wording = self.publishing.benchmark, self.wording
        names = dict.fromkeys([WHOLE, *self.publishing.regions, *possible_regions(self.inputs)])
        items = [Item(None, "Nothing"), *(Item(name, wording.column(name)) for name in names)]
        constrained = ui.bound(self.analysis, "constrained")
        return ui.column(
            ui.select("Benchmark to", items, *ui.bound(self.analysis, "benchmark"), help=_HELP),
            *([] if level is None else self._sources(level)),
            ui.switch("Constrained Bayes", *constrained, help=_CONSTRAINED_HELP),
            style="picker",
        )

    def _sources(self, level: str) -> list[Node]:
        given = self._typing or bool(self.publishing.figures)
        items = [Item(False, "The survey's own"), Item(True, "Typed or uploaded")]
        nodes = [ui.select("Figures", items, given, self._give)]
        if not given:
            return nodes
        self._shown.catch_up()
        for name in filter(adds_up, self._shown.indicator_names):
            nodes += self._entries(name, level)
        about = "A table with a column for each indicator, and a row for each place."
        upload = self._receiver.node(
            "Benchmarks", "Upload figures", ui.aside(about), style="vacant"
        )
        return [
            *nodes,
            ui.aside("An indicator without figures takes the survey's own."),
            upload,
            *map(ui.aside, self._file_notes),
        ]

    def _entries(self, name: str, level: str) -> list[Node]:
        label, percent = self.wording.indicator(name), self.wording.is_percent(name)
        figures, places = self._figures(name), self._places(level)

        def entry(place: Any, text: str) -> Node:
            return amount_entry(text, figures.get(place), partial(self._type, name, place), percent)

        if level == WHOLE:
            return [entry(WHOLE, label)]
        if len(places) > _MOST_TYPED:
            return [ui.aside(f"{label}: {len(figures):,} figures.")]
        entries = [entry(place, str(place)) for place in places]
        entries.append(entry(WHOLE, self.wording.column(WHOLE)))
        return [ui.details(label, *entries, open=True) | {"key": name}]

    def _places(self, level: str) -> list[Any]:
        published = self._shown.last
        regions = published.publication.regions.get(level) if published else None
        return [] if regions is None else pd.Series(regions.unique()).sort_values().tolist()

    def _figures(self, name: str) -> dict[Any, float]:
        figures = self.publishing.figures.get(name, {})
        return dict(figures) if isinstance(figures, Mapping) else {WHOLE: figures}

    def _give(self, given: bool) -> None:
        self._typing, self._file_notes = given, []
        if not given:
            self.analysis.figures = {}

    def _type(self, name: str, place: Any, value: float | None) -> None:
        figures, level, published = self._figures(name), self.publishing.benchmark, self._shown.last
        if not figures and level != WHOLE and published is not None and level in published.levels:
            # The other regions keep what they have, so that one figure can be typed at a time.
            rows = published.publication[level].table
            rows = rows[rows["indicator"] == name]
            figures = dict(zip(rows["area"].tolist(), rows["estimate"].tolist(), strict=True))
        figures = {
            key: each for key, each in (figures | {place: value}).items() if each is not None
        }
        every = {**self.publishing.figures, name: figures}
        self.analysis.figures = {key: each for key, each in every.items() if each != {}}

    def _uploaded(self, name: str, content: bytes) -> None:
        table, level = read_table(io.BytesIO(content), name=name), self.publishing.benchmark
        indicators = [*filter(adds_up, self._shown.indicator_names)]
        figures, notes = figures_from_table(table, level or WHOLE, indicators, self.wording)
        self.analysis.figures, self._file_notes = figures, notes

"""What is published, as a map and a table of one indicator at one level."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import pandas as pd

from saewidgets.analysis.api import Analysis
from saewidgets.analysis.jobs import Job
from saewidgets.analysis.results import ModelResults
from saewidgets.data.areas import factorize
from saewidgets.data.map_style import MapStyle
from saewidgets.data.regions import WHOLE
from saewidgets.errors import Caution, DataError, counted
from saewidgets.estimators.publication import Publication
from saewidgets.export.contents import published_of
from saewidgets.export.map_sheet import MapSheet
from saewidgets.export.published import LevelTable, Published
from saewidgets.export.published_maps import (
    LAYERS,
    MapView,
    exceeded_value,
    key_of_map,
    layers_of,
    map_sheet,
    picture_of,
    style_of,
)
from saewidgets.export.readers import HEADS
from saewidgets.glossary import meaning
from saewidgets.plots.formats import COUNT, Format
from saewidgets.widgets import ui
from saewidgets.widgets.exports import file_name
from saewidgets.widgets.mends import caution
from saewidgets.widgets.publish.base import PublishingPanel, amount_entry
from saewidgets.widgets.publish.release import costs, typical_size
from saewidgets.widgets.tables import FLAG_REMARKS
from saewidgets.widgets.ui import Download, Item, Node

_FEWEST_FOR_A_MEAN = 3


class PublishedView(PublishingPanel):
    """While a publication is made, or if it is refused, the last one stays, faded and labelled."""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        self.last: Published | None = None
        self.sheet: MapSheet | None = None
        self._asked, self._inputs = MapView(), tuple[Any, ...]()
        self._made: tuple[Publication, ModelResults] | None = None
        self._parts: list[Node | None] = []

    @property
    def indicator_names(self) -> list[str]:
        """With one for each poverty line."""
        return list(self.indicators) if self.last is None else self.last.indicators

    @property
    def style(self) -> MapStyle:
        """With the titles of the map on screen."""
        if self.last is None:
            return self.publishing.map_style
        return style_of(self.last, self._possible(self.last), self.publishing.map_style)

    def entitle(self, name: str, text: str) -> None:
        style, given = self.publishing.map_style, dict[str, Any]({name: text or None})
        if self.last is not None and (key := key_of_map(self.last, self._possible(self.last))):
            own = replace(self.style, **given)
            others = [each for each in style.other_titles if each[:2] != key]
            others += [(*key, own.title, own.subtitle)] * bool(own.title or own.subtitle)
            given = {"other_titles": others}
        self.analysis.map_style = replace(style, **given)

    def catch_up(self) -> Job | None:
        """Bring `last` and `sheet` up to date. The sidebar is drawn first, and needs them too."""
        job = self.analysis.state.publication_job() if self.results.progress == 1 else None
        if job is not None and job.done and job.error is None:
            self._made = job.value, self.results
        if self._made is not None:
            self._draw(*self._made)
        return job

    def view(self) -> Node:
        job = self.catch_up()
        is_current = job is not None and job.done and job.error is None
        body = ui.column(*self._parts, style="" if is_current else "stale", key="published")
        return ui.column(*self._status(job), body)

    def _status(self, job: Job | None) -> list[Node]:
        if job is None and self.results.failures:
            return [ui.banner(self.results.failures[0], refusal=True)]
        if job is None or not job.done:
            return [ui.progress("Estimating what is published", job.fraction if job else None)]
        if job.error is not None:
            kept = " The last publication is still shown." * (self._made is not None)
            return [ui.banner(f"This cannot be published. {job.error}{kept}", refusal=True)]
        own = [note for note in job.value.notes if note not in self.analysis.notes]
        every = [*self.analysis.notes, *own]
        nodes = [caution(self.analysis, note) for note in every if isinstance(note, Caution)]
        if plain := [ui.aside(note) for note in own if not isinstance(note, Caution)]:
            nodes.append(ui.details(f"{counted(len(plain), 'note')} on what is published", *plain))
        return nodes

    def _draw(self, publication: Publication, results: ModelResults) -> None:
        analysis, publishing = self.analysis, self.publishing
        inputs = id(publication), publishing, analysis.release, analysis.period, self._asked
        if inputs == self._inputs:
            return
        self.last = published = published_of(
            publication, results, publishing, analysis.release, analysis.period
        )
        view = self._possible(published)
        level, indicator = published.levels[str(view.level)], str(view.indicator)
        rows, number = level.rows(indicator, published.period), published.format_of(indicator)
        rows, whole = published.told_apart(level, rows), level.level.estimates.table.loc[rows.index]
        typical = self.typical_size(indicator)
        self._parts = [
            ui.column(self._bar(published, view, rows), self._map(published, view), style="card"),
            ui.column(
                ui.text(_findings(published, level, rows, number), role="status"),
                _selectivity(published, level.rows(indicator, published.period, full=True), number),
                ui.table("Published estimates", _columns(published, level, rows, number)),
                style="card",
            ),
            ui.column(
                ui.heading("What each rule would withhold"),
                costs(published.rules, whole, self.wording.is_rate(indicator), number, typical),
                style="card",
            ),
        ]
        self._inputs = inputs

    def typical_size(self, indicator: str | None = None) -> float:
        """Of the areas' estimates, which the usual limits of a release rule go by."""
        if self.last is None:
            return typical_size([] if self.area_results is None else self.area_results["estimate"])
        indicator = indicator or self._possible(self.last).indicator
        return typical_size(self.last.areas.rows(str(indicator), full=True)["estimate"])

    def _possible(self, published: Published) -> MapView:
        """What was asked for, as far as this publication has it."""
        asked, names = self._asked, published.indicators
        indicator = asked.indicator if asked.indicator in names else names[0]
        level = published.levels.get(asked.level or "", published.areas)
        level = published.areas if level.rows(indicator).empty else level
        layer = asked.layer if asked.layer in layers_of(level.rows(indicator)) else "estimate"
        return MapView(level.level.name, indicator, layer, asked.value)

    def _ask(self, name: str, value: Any) -> None:
        forgotten: dict[str, Any] = {"value": None} if name == "indicator" else {}
        self._asked = replace(self._asked, **{name: value}, **forgotten)

    def _bar(self, published: Published, view: MapView, rows: pd.DataFrame) -> Node:
        indicator = str(view.indicator)
        names = [Item(name, published.wording.indicator(name)) for name in published.indicators]
        levels = [
            Item(name, level.title, disabled=level.rows(indicator).empty)
            for name, level in published.levels.items()
        ]
        nodes = [
            ui.select("Show", names, indicator, partial(self._ask, "indicator")),
            ui.select("Level", levels, view.level, partial(self._ask, "level")),
        ]
        if published.period is not None:
            periods = [Item(period, str(period)) for period in self.inputs.periods]
            nodes.append(ui.select("Period", periods, *ui.bound(self.analysis, "period")))
        if published.geometry is None:
            return ui.row(*nodes, style="spaced")
        layers = [Item(name, LAYERS[name]) for name in layers_of(rows)]
        nodes.append(ui.select("Layer", layers, view.layer, partial(self._ask, "layer")))
        if view.layer == "exceedance":
            value, percent = (
                exceeded_value(published, view, indicator),
                self.wording.is_percent(indicator),
            )
            nodes.append(amount_entry("Above", value, partial(self._ask, "value"), percent))
        saves = [
            ui.button(f"Save {kind.upper()}", partial(self._save, kind)) for kind in ("svg", "png")
        ]
        return ui.row(*nodes, ui.box("grow"), ui.row(*saves), style="spaced")

    def _map(self, published: Published, view: MapView) -> Node | None:
        if published.geometry is None:
            return None
        self.sheet = sheet = map_sheet(published, view)
        label = f"{self.style.title or sheet.title}. {sheet.legend}"
        return ui.picture(label, picture_of(sheet, self.style, "svg"))

    def _save(self, kind: Literal["svg", "png"]) -> Download:
        job = self.analysis.state.publication_job() if self.results.progress == 1 else None
        if job is None or self.last is None or job.value is not self.last.publication:
            raise DataError("This map is out of date. Save it once the new one is shown.")
        assert self.sheet is not None
        style = self.style
        name = file_name(style.title or self.sheet.title, f".{kind}")
        return Download(name, picture_of(self.sheet, style, kind))


def _findings(published: Published, level: LevelTable, rows: pd.DataFrame, number: Format) -> str:
    indicator, said = rows["indicator"].iloc[0], []
    if WHOLE in published.levels:
        whole = published.levels[WHOLE].rows(indicator, published.period)
        for row in whole.dropna(subset="estimate").itertuples():
            said.append(
                f"{row.name}: {number(row.estimate)} ({number(row.lower)} to {number(row.upper)})."
            )
            said += filter(None, [published.survey_alone(indicator)])
    if "differs" in rows and rows["differs"].notna().any():
        above, below = (int((rows["differs"] == sign).sum()) for sign in (1, -1))
        said.append(
            f"Of the {counted(len(rows), 'place')} below, {above:,} "
            f"{'lies' if above == 1 else 'lie'} clearly higher than "
            f"{published.reference_of(level)} and {below:,} lower, "
            "allowing for the number of tests."
        )
    if "moved" in rows and rows["moved"].notna().any():
        most = rows.loc[rows["moved"].abs().idxmax()]
        moved = replace(number, signed=True, decimals=number.decimals + 1)(most["moved"])
        said.append(f"Benchmarking moved {most['name']} most, by {moved.replace('%', ' points')}.")
    return " ".join(said)


def _selectivity(published: Published, rows: pd.DataFrame, number: Format) -> Node | None:
    """Any limit on precision picks out high or low values, which the rest then lack."""
    hidden = rows["release"] == "suppress"
    if min(hidden.sum(), (~hidden).sum()) < _FEWEST_FOR_A_MEAN:
        return None
    flagged, rest = (rows["estimate"][each].mean() for each in (hidden, ~hidden))
    text = f"The release rule marks {hidden.sum():,} of {len(rows):,} as unreliable."
    if abs(flagged - rest) > abs(rest) / 4:
        remedy = (
            "Show them with their flags" if published.rules.blank else "Keep them, with their flags"
        )
        text += (
            f" They average {number(flagged)}, against {number(rest)} for the rest, so a map "
            f"without them misleads. {remedy}, or publish larger regions."
        )
    return ui.text(text, "small")


def _columns(
    published: Published, level: LevelTable, rows: pd.DataFrame, number: Format
) -> list[Node | None]:
    if (subgroup := level.level.subgroup) is not None:
        places = rows.drop_duplicates("area")
        columns: list[Node | None] = [ui.table_column(level.place, places["name"], width=150)]
        for group in factorize(rows[subgroup])[1]:
            own = rows[rows[subgroup] == group].set_index("area").reindex(places["area"])
            columns.append(ui.table_column(str(group), own["estimate"], number))
            columns.append(ui.table_column(f"SE, {group}", own["std_error"], number))
        return columns

    def numbers(label: str, name: str, format: Format, help: str | None = None) -> Node | None:
        if name not in rows or rows[name].isna().all():
            return None
        values = rows[name].to_numpy(float, na_value=float("nan"))
        if format.signed and format.percent:
            label, values, format = f"{label}, pts", 100 * values, replace(format, percent=False)
        return ui.table_column(label, values, format, help=help, width=48)

    signed, than = replace(number, signed=True), published.reference_of(level)
    differs = rows.get("differs", pd.Series(0, rows.index)).map({1: "higher", -1: "lower"})
    remarks = zip(rows["release"].map(FLAG_REMARKS), differs.fillna(""), strict=True)
    return [
        ui.table_column(level.place, rows["name"], width=150),
        numbers("n", "n", COUNT),
        numbers("Estimate", "estimate", number),
        numbers("SE", "std_error", number),
        numbers("Lower", "lower", number),
        numbers("Upper", "upper", number),
        # Before the columns that a narrow window scrolls out of sight.
        ui.table_column(
            "Remarks",
            [", ".join(filter(None, each)) for each in remarks],
            help=meaning("Release flag"),
        ),
        numbers("Direct", "direct", number, meaning("Direct estimate")),
        numbers("Covers", "covered", Format(0, percent=True), HEADS["covered"][1]),
        numbers(
            "Moved",
            "moved",
            replace(signed, decimals=signed.decimals + 1),
            "What benchmarking added.",
        ),
        numbers("Gap", "difference", signed, f"How much higher the estimate is than {than}."),
    ]

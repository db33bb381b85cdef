"""The Compare tab: design-based, synthetic and composite estimators beside the model."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from saewidgets.analysis.api import Analysis
from saewidgets.analysis.area_results import AreaResults
from saewidgets.analysis.comparison import COLUMNS, Columns, Comparison, comparison_key, scores
from saewidgets.analysis.jobs import Job
from saewidgets.data.formula import as_names
from saewidgets.errors import Caution, check_choice, code_of, counted, facts_of, reworded
from saewidgets.estimators.catalogue import ESTIMATORS
from saewidgets.plots import comparison as plots
from saewidgets.plots.formats import COUNT, PERCENT, Format
from saewidgets.survey.coefficients import RegressionEstimates
from saewidgets.widgets import ui
from saewidgets.widgets.coefficients import regression_nodes
from saewidgets.widgets.figures import FigurePanel
from saewidgets.widgets.scope import AnalysisPanel
from saewidgets.widgets.ui import Item, Node, table_column

OPENING = ("direct", "synthetic", "composite")
_MODEL = "Current model"
_KINDS = {"direct": "Direct", "greg": "GREG", "synthetic": "Synthetic", "composite": "Composite"}
_LAYERS = {"estimate": "Estimate", "cv": "CV", "error": "Error"}
_NO_TRUTH = "The population does not hold the true values."
_ONLY_GREG = "The response is a category, so the list holds only the GREG estimators."
_DELTAS = (0.1, 4.0)
_DELTA_HELP = (
    "An area keeps its direct estimate if its weights add up to δ times its size. The larger δ, "
    "the more the composite leans on the synthetic estimate."
)
_SCORES = {
    "median_cv": ("Median CV", "As each estimator reports it"),
    "rmse": ("RMSE", "The root mean squared error against the truth"),
    "bias": ("Mean error", "Estimate less truth"),
    "coverage": ("Coverage", "How often the {level:.0%} interval holds the truth"),
}
# Each figure is given twice, so that the areas without a sample are not left out.
_PARTS = (
    ("", "Estimators compared", "Where all can be compared"),
    ("_rest", "In the other areas", "In the other areas, such as those without a sample"),
)
_MOST_MAPS_IN_A_TOOLTIP = 5


class CompareTab(AnalysisPanel):
    """The estimators take the covariates and the indicator of the current model."""

    def __init__(self, analysis: Analysis, estimators: Iterable[str] = OPENING) -> None:
        super().__init__(analysis)
        self.ticked = set(as_names(estimators))
        for name in self.ticked:
            check_choice("estimators", name, ESTIMATORS)
        self.delta, self.layer = 1.0, "estimate"
        self._comparison: tuple[Any, Comparison] | None = None
        self._results = _Results(self)

    @property
    def comparison(self) -> Comparison:
        recipe = self.results.recipe
        key = comparison_key(recipe), recipe.family.by_category is None
        if self._comparison is None or self._comparison[0] != key:
            self._comparison = key, Comparison(recipe)
        return self._comparison[1]

    @property
    def names(self) -> tuple[str, ...]:
        """The ticked estimators that can be used, in the catalogue's order."""
        unavailable = self.comparison.unavailable
        return tuple(name for name in ESTIMATORS if name in self.ticked and not unavailable(name))

    def pending(self) -> Job | None:
        """The work on the ticked estimators, unless all are ready."""
        comparison, names = self.comparison, self.names
        if all(map(comparison.is_prepared, names)):
            return None

        def work(advance: Any, cancel: Any) -> None:
            for place, name in enumerate(names):
                comparison.prepare(name)
                advance((place + 1) / len(names))

        return self.analysis.state.jobs.get(f"comparison for {id(self)}", (comparison, names), work)

    def view(self) -> Node:
        comparison, groups = self.comparison, []
        if comparison.obstacle is not None:
            return ui.box("", self._results)
        for kind, title in _KINDS.items():
            items = [
                Item(name, each.label, reason or each.description, disabled=reason is not None)
                for name, each in ESTIMATORS.items()
                if each.kind == kind and comparison.suits(name)
                for reason in [comparison.unavailable(name)]
            ]
            if not items:
                continue
            ticks = ui.ticks(f"{title} estimators", items, self.names, self._tick)
            groups.append(ui.column(ui.heading(title), ticks, style="snug picker"))
        return ui.box("compare", ui.column(*groups, style="estimators"), self._results)

    def _tick(self, name: str, ticked: bool) -> None:
        (self.ticked.add if ticked else self.ticked.discard)(name)


class _Results(FigurePanel):
    frame = ""

    def __init__(self, compare: CompareTab) -> None:
        super().__init__(compare.analysis)
        self._compare = compare

    def depends_on(self) -> Any:
        compare = self._compare
        kept = self.selected if len(self.inputs.areas) > 60 else -1
        chosen = frozenset(compare.ticked), compare.names, compare.delta, compare.layer
        return self.results, self.area_results, compare.pending(), chosen, kept

    def view(self) -> Node:
        job = self._compare.pending()
        if job is not None and job.error is not None:
            return ui.text(job.error, "placeholder", role="alert")
        if self.area_results is not None and job is None:
            return super().view()
        style = "" if self.results.failures else "waiting"
        return self.stale() or ui.column(self.waiting(), style=style)

    def _shown(self, area_results: AreaResults) -> tuple[dict[str, Columns], list[str]]:
        """Each estimator's columns by its label, and what should be known about them."""
        compare, comparison = self._compare, self._compare.comparison
        shown: dict[str, Columns] = {_MODEL: {name: area_results[name] for name in COLUMNS}}
        if comparison.obstacle is not None or comparison.by_category:
            absent = dict.fromkeys(COLUMNS, np.full(len(area_results.areas), np.nan))
            if area_results.has("direct"):
                shown["Direct"] = absent | {
                    "estimate": area_results["direct"],
                    "cv": area_results["direct_cv"],
                }
            if area_results.has("synthetic"):
                shown["Model's synthetic part"] = absent | {"estimate": area_results["synthetic"]}
        if comparison.obstacle is not None:
            return shown, [f"{comparison.obstacle} So no other estimator can be offered."]
        notes: dict[str, str] = {}
        for name in compare.names:
            estimates, label = comparison.estimates(name, compare.delta), ESTIMATORS[name].label
            shown[label] = comparison.columns(estimates)
            for note in estimates.notes:
                notes.setdefault(note, reworded(note, f"{label}: {note}", estimator=name))
        ticked = (name for name in ESTIMATORS if name in compare.ticked and comparison.suits(name))
        left_out = [*map(comparison.unavailable, ticked), _ONLY_GREG * comparison.by_category]
        if self.analysis.excluded_areas:
            left_out.append("Only the model leaves out the excluded areas.")
        return shown, [*filter(None, left_out), *notes.values()]

    def parts(self, area_results: AreaResults) -> list[Node | None]:
        compare, (shown, notes) = self._compare, self._shown(area_results)
        truth, has_truth = area_results["truth"], area_results.has("truth")
        series = {
            "estimate": {label: each["estimate"] for label, each in shown.items()},
            "cv": {label: each["cv"] for label, each in shown.items()},
            "error": {label: each["estimate"] - truth for label, each in shown.items()},
        }
        layer = compare.layer if has_truth or compare.layer != "error" else "estimate"
        items = [
            Item(name, label, _NO_TRUTH if off else None, disabled=off)
            for name, label in _LAYERS.items()
            for off in [name == "error" and not has_truth]
        ]
        choice = ui.choose(
            "Compare by", items, layer, partial(setattr, compare, "layer"), "segments"
        )
        mapped = series[layer] | ({"Truth": truth} if has_truth and layer == "estimate" else {})
        return [
            ui.row(choice, ui.box("grow"), self._delta(), style="spaced"),
            self._maps(layer, mapped),
            *self._scores(scores(shown, truth)),
            ui.box("halves", *self._plots(area_results, series)),
            *self._notes(notes),
            *self._regressions(),
            self._code(),
        ]

    def _delta(self) -> Node | None:
        compare = self._compare
        if not any(ESTIMATORS[name].uses_delta for name in compare.names):
            return None

        def move(value: float) -> None:
            compare.delta = round(value, 2)

        label, delta = "Composite's δ", compare.delta
        return ui.slider(
            label, _DELTAS, delta, move, reading=f"{delta:.2f}", step=0.05, help=_DELTA_HELP
        )

    def _maps(self, layer: str, series: plots.Series) -> Node:
        areas, label = self.inputs.areas, f"{_LAYERS[layer]}: {self.quantity}"
        if areas.shapes is None:
            number = PERCENT if layer == "cv" else self.number
            figure = plots.ranked_figure(areas, series, number, label, self.selected)
            return ui.plot("Estimators by area", figure, height=280)
        layers = plots.layers_on_one_scale(layer, series, self.number)
        together = len(layers) <= _MOST_MAPS_IN_A_TOOLTIP
        maps = [
            ui.column(
                ui.text(each.label, "small strong"),
                ui.choropleth(label, layers if together else [each], place * together, height=220),
                style="snug",
                key=each.label,
            )
            for place, each in enumerate(layers)
        ]
        return ui.box("multiples", *maps)

    def _scores(self, table: pd.DataFrame) -> Iterator[Node]:
        number, counts = self.number, table.attrs["areas"]
        formats = {"median_cv": PERCENT, "rmse": number, "coverage": Format(0, percent=True)}
        formats["bias"] = replace(number, signed=True)
        for suffix, name, heading in _PARTS:
            known = [score for score in _SCORES if table[score + suffix].notna().any()]
            rows = table.dropna(subset=[s + suffix for s in known], how="all") if suffix else table
            if suffix and not known:
                continue
            columns = [table_column("Estimator", rows.index, width=150)]
            if not suffix:
                about = "How many areas get an estimate."
                columns.append(table_column("Areas", rows["areas"], COUNT, help=about, width=66))
            for score in known:
                label, about = _SCORES[score]
                areas = counted(counts[score + suffix], "area")
                about = f"{about.format(level=self.analysis.level)}, in {areas}."
                values, label = rows[score + suffix], f"{label} ({counts[score + suffix]:,})"
                wide = 7 * len(label) + 25
                columns.append(table_column(label, values, formats[score], help=about, width=wide))
            yield ui.heading(heading) | {"key": heading}
            yield ui.table(name, columns, rows=len(ESTIMATORS) + 1) | {"key": name}
        yield ui.aside("In brackets is the number of areas that a figure is of.", key="brackets")

    def _plots(self, area_results: AreaResults, series: dict[str, Any]) -> list[Node]:
        areas, keep, n = self.inputs.areas, self.selected, area_results["n"]
        if (n > 0).any():
            figure = plots.cv_figure(areas, n, series["cv"], keep)
            nodes = [_titled("CV against sample size", figure)]
        else:
            nodes = [ui.aside("These data give no sample sizes to plot the CV against.")]
        if area_results.has("truth"):
            figure = plots.errors_figure(areas, series["error"], self.number, keep)
            nodes.append(_titled("Error against truth", figure))
        return nodes

    def _notes(self, notes: list[str]) -> list[Node]:
        """Cautions, what was chosen for the user, and the reasons for any gap stay in view."""
        minor = [n for n in notes if "estimator" in facts_of(n) and not isinstance(n, Caution)]
        minor = [note for note in minor if code_of(note) != "chosen_for_you"]
        nodes = [
            ui.text(note, "small bad" if isinstance(note, Caution) else "muted small")
            for note in notes
            if note not in minor
        ]
        if minor:
            folded = ui.details(counted(len(minor), "note"), *map(ui.aside, minor))
            nodes.append(folded | {"key": "notes"})
        return nodes

    def _regressions(self) -> Iterator[Node]:
        compare = self._compare
        for name in compare.names:
            estimates = compare.comparison.estimates(name, compare.delta)
            if isinstance(estimates, RegressionEstimates):
                title = f"Coefficients of {ESTIMATORS[name].label}"
                yield ui.details(title, *regression_nodes(title, estimates)) | {"key": title}

    def _code(self) -> Node:
        compare = self._compare
        lines = compare.comparison.code(compare.names, compare.delta)
        source = "\n".join([self.analysis.code(), *lines])
        return ui.details("The code that gives these numbers", ui.code(source))


def _titled(title: str, figure: Any) -> Node:
    return ui.column(ui.heading(title), ui.plot(title, figure, height=270), style="snug")

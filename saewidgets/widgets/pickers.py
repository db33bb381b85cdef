"""The choices that make a model, each with what it would do to the cAIC."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from saewidgets.analysis.api import Analysis
from saewidgets.analysis.caic_previews import UNRANKED_TRANSFORMS, toggled
from saewidgets.analysis.choices import indicator_names, indicator_objection
from saewidgets.estimates.indicators import ShareOfMedian
from saewidgets.glossary import meaning
from saewidgets.models.registry import BASIC, FAMILIES
from saewidgets.plots.formats import CHANGE, Format, parameter_text
from saewidgets.widgets import ui
from saewidgets.widgets.derived import DerivedTerms
from saewidgets.widgets.own_options import control_node
from saewidgets.widgets.scope import AnalysisPanel
from saewidgets.widgets.suggest import SuggestPanel
from saewidgets.widgets.ui import Item, Node

CHANGE_HELP = meaning("ΔcAIC")
_PRICED = "Beside each entry stands what it would do to the cAIC: negative is better."
_UNPRICED = "These have no ΔcAIC. Keep this one, unless a check advises another."
_CLUSTER_HELP = (
    "Gives each cluster an effect of its own. Without it, the MSE is too small if the units of a "
    "cluster are alike."
)
_SLIDER_SHARES = (0.2, 1.5)  # Of the median.


class Picker(AnalysisPanel):
    def priced(self, menu: str, item: Item) -> Item:
        """An entry with its change in cAIC, or with the reason why it has none."""
        preview = self.results.previews.get(menu, {}).get(item.value)
        if preview is None:
            return replace(item, note="…", tone="waiting")
        if preview.change is None:
            note = None if preview.blocked or preview.reason == UNRANKED_TRANSFORMS else "n/a"
            help = "\n".join(filter(None, [item.help, preview.reason]))
            return replace(item, note=note, help=help, disabled=preview.blocked)
        # A long label beside a long figure would be cut off.
        note = (
            CHANGE(preview.change)
            if menu != "method" or abs(preview.change) < 100
            else f"{preview.change:+,.0f}".replace("-", "−")
        )
        return replace(item, note=note, tone="good" if preview.change <= -2 else None)

    def priced_menu(self, menu: str, entries: Mapping[Any, Any], current: Any) -> list[Item]:
        items = ui.items_of(entries)
        return [item if item.value == current else self.priced(menu, item) for item in items]


class FamilyPanel(Picker):
    def view(self) -> Node:
        setting, items = self.inputs.data_kind, []
        has_shares = setting.response != "continuous" or self.analysis.indicator == "head_count"
        for family in (FAMILIES[name] for name in dict.fromkeys([*BASIC.values(), *FAMILIES])):
            reason = family.unsuitable(setting)
            fits_in = reason is None and (has_shares or not family.shares_only)
            if fits_in or family.name in (*BASIC.values(), self.analysis.family):
                help = "\n".join(filter(None, [family.help, reason]))
                items.append(Item(family.name, family.label, help, disabled=reason is not None))
        choice = ui.choose("Model", items, *ui.bound(self.analysis, "family"))
        own = self.results.choices.model_family.controls
        controls = (control_node(self.analysis, each) for each in own if not each.folded)
        return ui.column(ui.heading("Model"), choice, self._clusters(), *controls, style="picker")

    def _clusters(self) -> Node | None:
        recipe, objection = self.results.recipe, self.inputs.cluster_objection
        if self.inputs.cluster is None or recipe.family.rows == "area":
            return None
        item = Item(True, "Cluster effects", _CLUSTER_HELP)
        if recipe.choices.method not in recipe.family.cluster_methods:
            objection = "This model, or this fitting method, cannot have them."
        item = (
            replace(item, help=objection, disabled=True)
            if objection
            else self.priced("clustered", item)
        )
        return ui.ticks(
            "Cluster effects",
            [item],
            [recipe.uses_clusters],
            lambda _, on: self.analysis.update(clustered=on),
        )


class IndicatorPanel(AnalysisPanel):
    def view(self) -> Node | None:
        family, current = self.results.choices.model_family, self.analysis.indicator
        items, has_amounts = [], self.wording.has_units and not self.wording.is_share
        for name in dict.fromkeys([*indicator_names(self.inputs, family), current]):
            reason = indicator_objection(self.inputs, family, name)
            if reason and name not in ("mean", "total") and not has_amounts:
                continue
            label = self.wording.menu_entry(name)
            items.append(Item(name, label, reason, disabled=reason is not None))
        if current == "mean" and sum(not item.disabled for item in items) < 2:
            return None
        menu = ui.select(
            "Indicator", items, *ui.bound(self.analysis, "indicator"), style="bare grow"
        )
        head = ui.heading("Indicator", meaning("Indicator"))
        return ui.column(ui.row(head, menu), self._line(), style="picker")

    def _line(self) -> Node | None:
        line = self.results.recipe.threshold
        if line is None:
            return None
        median, others = self.inputs.median, self.results.recipe.lines[1:]
        help = "A unit below this value counts as poor. It starts at 60% of the weighted median."

        def change(new: float) -> None:
            self.analysis.threshold = (new, *(each for each in others if each != new))

        if median <= 0 or isinstance(line, str):
            return line_entry(self.analysis, "Poverty line")
        low, high = (share * median for share in _SLIDER_SHARES)
        number = Format(max(3 - len(f"{median:.0f}"), 0) + (median < 1))
        span, step = (min(low, line), max(high, line)), median / 200
        reading = f"{number(line)} ({line / median:.0%} of median)"
        slider = ui.slider(
            "Poverty line", span, line, change, step=step, reading=reading, help=help
        )
        return ui.column(slider, line_entry(self.analysis, "Typed line"), style="tight")


def line_entry(analysis: Analysis, label: str) -> Node:
    """The first poverty line, as a number to type. Left empty, it is 60% of the median."""
    line, *others = analysis.state.results.recipe.lines_of(["head_count"])
    if isinstance(line, str):
        return ui.aside(f"The poverty line is each unit's '{line}'.")

    def change(new: float | None) -> None:
        analysis.threshold = (
            ShareOfMedian() if new is None else new,
            *(each for each in others if each != new),
        )

    help = "A unit below this value counts as poor. Left empty, it is 60% of the weighted median."
    return ui.entry(label, float(f"{line:.10g}"), change, help=help)


class CovariatePanel(Picker):
    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        self._extras = DerivedTerms(analysis), SuggestPanel(analysis)
        with analysis.state.jobs.lock:
            analysis.state.expect_clicks()

    def view(self) -> Node:
        tables = self.inputs.tables
        labels = {name: f"From {tables.what[table]}." for name, table in tables.origin.items()}
        labels |= self.wording.labels
        items = [
            self.priced("covariates", Item(name, str(name), labels.get(name)))
            for name in self.analysis.candidates
        ]
        head = ui.row(
            ui.heading("Covariates", meaning("Covariate"), "grow"),
            ui.heading("ΔcAIC", CHANGE_HELP, "literal"),
        )
        if not items:
            return ui.column(head, ui.aside("The data offer no covariates."), style="picker")
        choices = ui.ticks("Covariates", items, self.analysis.covariates, self._tick)
        return ui.column(head, choices, ui.row(*self._extras), style="picker")

    def _tick(self, name: str, ticked: bool) -> None:
        if ticked != (name in self.analysis.covariates):
            self.analysis.covariates = toggled(self.analysis.covariates, name)


class TransformationPanel(Picker):
    def view(self) -> Node | None:
        choices, fitted = self.results.choices, self.analysis.fit.transform
        family, current = choices.model_family, choices.transform_name
        if len(family.transforms) < 2:
            return None
        reading = None
        if (parameter := getattr(fitted, "parameter", None)) is not None:
            reading = ui.aside(f"Its parameter is {parameter_text(parameter)}.")
        items = self.priced_menu("transform", family.transforms, current)
        priced = _PRICED if family.ranks_transforms else UNRANKED_TRANSFORMS
        head = ui.heading("Transformation", f"{meaning('Transformation')}\n{priced}")
        change = partial(setattr, self.analysis, "transform")
        choice = ui.choose("Transformation", items, current, change)
        if not family.ranks_transforms and family.rows == "area":
            reading = ui.aside(_UNPRICED)
        return ui.column(head, choice, reading, style="picker")


class MethodPanel(Picker):
    def view(self) -> Node:
        current, change = ui.bound(self.analysis, "method")
        family = self.results.choices.model_family
        hidden = set() if self.analysis.weighted else {*family.weighted_methods} - {current}
        methods = {name: entry for name, entry in family.methods.items() if name not in hidden}
        items = self.priced_menu("method", methods, current)
        if self.results.recipe.uses_clusters:
            items = [
                each
                if each.value in family.cluster_methods
                else replace(each, help=f"{each.help}\nIt has no cluster effects.")
                for each in items
            ]
        choice = ui.choose("Fitting method", items, current, change)
        head = ui.heading("Fitting method", f"How the model's variances are estimated.\n{_PRICED}")
        return ui.column(head, choice, style="picker")

"""The figures that judge a model at a glance, and the notes that go with them."""

import numpy as np

from saewidgets.errors import OF_THE_DATA, Caution, code_of, counted
from saewidgets.glossary import meaning
from saewidgets.plots.formats import PERCENT, Format
from saewidgets.widgets import ui
from saewidgets.widgets.mends import caution
from saewidgets.widgets.scope import AnalysisPanel
from saewidgets.widgets.ui import Node

_COMPARED = "The arrow leads from the direct estimates to the model's, in the same areas."
_COMPARING = ("Median CV", "Error against truth")
_HELP = {
    "cv": (
        f"{meaning('CV')}\n{_COMPARED} The other areas have no sample, or one that gives no CV, as "
        "when it has a single unit or nobody below the poverty line."
    ),
    "share": (
        "The part of the unexplained variance that lies between areas rather than within them."
    ),
    "error": f"{meaning('RMSE')}\n{_COMPARED}",
}
_NO_CHANGE_YET = "Change the model, and this line says what that did."
_ONE_DECIMAL = Format(1)


def tile(
    label: str, value: str, remark: str, help: str, *beside: Node | None, more: str = ""
) -> Node:
    return ui.column(
        ui.text(label, "heading literal"),
        ui.row(ui.text(value, "value"), *beside),
        ui.text(remark, "muted small"),
        ui.text(more, "muted small") if more else None,
        style="card tile" + " wide" * (label in _COMPARING), help=help, role="group", label=label,
    )  # fmt: skip


def _elsewhere(figure: str, areas: int) -> str:
    """The model's figure for the areas that a comparison with the direct estimates leaves out."""
    return f"{counted(areas, 'other area')}: {figure}" if areas else ""


class MetricTiles(AnalysisPanel):
    def view(self) -> Node:
        tiles = self._caic(), self._test(), self._cv(), self._between_areas(), self._error()
        change = self.analysis.last_change
        style = "last-change result" if change else "last-change muted"
        line = ui.text(change or _NO_CHANGE_YET, style, role="status")
        return ui.column(ui.box("tiles result", *tiles), line, self._notes(), style="metrics")

    def _pending(self, label: str, job: str, doing: str, absent: str, help: str) -> Node:
        running = self.analysis.state.jobs.running(job)
        return tile(label, "…" if running else "–", doing if running else absent, help)

    def _caic(self) -> Node:
        criterion, change = self.results.criterion, self.analysis.state.history.caic_change
        arrow = None
        if change is not None and abs(change) >= 0.05:
            sign, tone = ("▼", "good") if change < 0 else ("▲", "bad")
            arrow = ui.text(f"{sign} {abs(change):,.1f}", f"small {tone}")
        remark = "lower is better" + " (approximate)" * bool(criterion.caveat)
        size = f"This model has {criterion.df:.1f} effective parameters."
        help = "\n".join(filter(None, [meaning("cAIC"), size, criterion.caveat]))
        return tile("cAIC", _ONE_DECIMAL(criterion.value), remark, help, arrow)

    def _test(self) -> Node:
        test, label = self.results.test, self.results.choices.model_family.test.upper()
        if test is None:
            return self._pending(label, "test", "testing", "not available", meaning(label))
        verdict = "areas differ" if test.p_value < 0.05 else "no clear area effect"
        help = "\n".join(filter(None, [meaning(label), test.caveat]))
        remark = f"{verdict} (approximate)" if test.caveat else verdict
        return tile(
            label, _ONE_DECIMAL(test.statistic), remark, help, ui.text(test.p_text, "small")
        )

    def _cv(self) -> Node:
        area_results, results = self.area_results, self.results
        if area_results is None or not area_results.has("mse"):
            return self._pending("Median CV", "estimates", "estimating", "no MSE", _HELP["cv"])
        direct, model, count = area_results.median_cvs()
        everywhere = counted(int(area_results.estimated.sum()), "area")
        value = f"{PERCENT(direct)} → {PERCENT(model)}" if count else PERCENT(model)
        remark = (
            f"direct → model, {counted(count, 'area')}" if count else f"of the model, {everywhere}"
        )
        remark = remark if results.progress == 1 else "provisional"
        cv, others = area_results.other_median_cv()
        return tile("Median CV", value, remark, _HELP["cv"], more=_elsewhere(PERCENT(cv), others))

    def _between_areas(self) -> Node:
        fit, area_results = self.analysis.fit, self.area_results
        if fit.unit_variance is not None:
            unit = fit.unit_variance if not fit.variance_columns else np.mean(fit.unit_variances())
            whole = fit.area_variance + (fit.cluster_variance or 0) + unit
            if self.results.choices.effects:
                whole = float(fit.variance_components.sum())
            share, more = fit.area_variance / whole, ""
            if fit.cluster_variance is not None:
                test = self.results.cluster_test
                more = (
                    f"clusters {fit.cluster_variance / whole:.0%}"
                    + f", {test and test.p_text}" * bool(test)
                )
            value = f"{share:.{int(0 < share < 0.1)}%}"
            remark = "of unexplained variance"
            return tile("Between areas", value, remark, _HELP["share"], more=more)
        gamma = np.empty(0)
        if area_results is not None:
            gamma = area_results["gamma"][area_results["in_sample"] == 1]
        value = f"{np.median(gamma):.2f}" if len(gamma) and np.isfinite(gamma).all() else "–"
        where = f"in {counted(len(gamma), 'sampled area')}" if len(gamma) else ""
        if (test := self.results.cluster_test) is not None:
            where = f"clusters: {test.p_text}"
        return tile("Median weight γ", value, "of the own sample", meaning("Weight γ"), more=where)

    def _error(self) -> Node | None:
        if self.inputs.truth is None or self.results.direct is None:
            return None
        area_results = self.area_results
        if area_results is None or not area_results.has("error"):
            return tile("Error against truth", "…", "comparing", _HELP["error"])
        direct, model, count = area_results.errors_against_truth()
        remark = f"direct → model, {counted(count, 'area')}"
        number = Format(0, self.number.percent) if model > 100 else self.number
        value, (error, others) = f"{number(direct)} → {number(model)}", area_results.other_error()
        more = _elsewhere(number(error), others)
        return tile("Error against truth", value, remark, _HELP["error"], more=more)

    def _notes(self) -> Node:
        notes = self.analysis.notes
        cautions = [caution(self.analysis, note) for note in notes if isinstance(note, Caution)]
        plain = [note for note in notes if not isinstance(note, Caution)]
        if self.analysis.benchmark is not None:
            plain.insert(0, "These estimates are not benchmarked. The Publish step has those.")
        plain.sort(key=lambda note: code_of(note) in OF_THE_DATA)  # The first one is in view.
        lines: list[Node] = []
        if reset := self.analysis.state.trips.reset:
            cautions.append(ui.text(reset, "small", role="status"))
        if len(plain) > 1:
            lines = [ui.details(f"{len(plain)} notes: {plain[0]}", *map(ui.aside, plain[1:]))]
        elif plain:
            lines = [ui.aside(plain[0])]
        return ui.row(
            ui.column(*cautions, *lines, style="tight grow"), self._progress(), style="notes"
        )

    def _progress(self) -> Node | None:
        if not self.analysis.state.jobs.running("estimates"):
            return None
        if self.results.estimates is None:
            return ui.progress("Estimating")
        return ui.progress(f"MSE {self.results.progress:.0%}", self.results.progress)

"""The Estimates, Coefficients and Code tabs."""

from typing import Any

import numpy as np

from saewidgets.analysis.area_results import AreaResults
from saewidgets.estimates.release import FLAGS
from saewidgets.export.facts import coefficients, fit_facts
from saewidgets.glossary import meaning
from saewidgets.plots.formats import COUNT, PERCENT, WEIGHT, Format
from saewidgets.widgets import ui
from saewidgets.widgets.scope import AnalysisPanel
from saewidgets.widgets.ui import Node, table_column

FLAG_REMARKS = {"publish": "", "warn": "use with caution", "suppress": "unreliable"}


class EstimatesPanel(AnalysisPanel):
    def depends_on(self) -> Any:
        return self.area_results, self.analysis.release, len(self.results.failures)

    def view(self) -> Node:
        area_results = self.area_results
        if area_results is None:
            return self.waiting()
        areas, number = np.flatnonzero(area_results.estimated), self.number
        level = f"The {self.analysis.level:.0%} interval."

        def numbers(label: str, name: str, format: Format, help: str, **more: Any) -> Node | None:
            if not (area_results.has(name) or name in ("lower", "upper", "cv")):
                return None
            return table_column(label, area_results[name][areas], format, help=help, **more)

        columns = [
            table_column("Area", width=150),
            numbers("n", "n", COUNT, "The sample size.", width=48)
            if (area_results["n"] > 0).any()
            else None,
            numbers("Estimate", "estimate", number, "The model's estimate."),
            numbers("Lower", "lower", number, level),
            numbers("Upper", "upper", number, level),
            numbers("CV", "cv", PERCENT, meaning("CV"), width=60),
            numbers("Direct", "direct", number, meaning("Direct estimate")),
            numbers(
                "Direct CV", "direct_cv", PERCENT, "Missing where the sample gives no variance."
            ),
            numbers("γ", "gamma", WEIGHT, meaning("Weight γ"), width=48),
            numbers("Truth", "truth", number, "The value in the population."),
            table_column(
                "Remarks", self._remarks(area_results)[areas], help=meaning("Release flag")
            ),
        ]
        return ui.box("result", ui.table("Estimates", columns, areas=areas))

    def _remarks(self, area_results: AreaResults) -> np.ndarray:
        grades = area_results.grades(self.analysis.release) * area_results.has("mse")
        kinds = 2 * (area_results["in_sample"] == 0) + (area_results["smoothed"] == 1)
        remarks = [
            [", ".join(filter(None, [FLAG_REMARKS[flag], kind])) for flag in FLAGS]
            for kind in ("", "variance smoothed", "no sample", "no sample")
        ]
        return np.array(remarks, dtype=object)[kinds, grades]


class CoefficientsPanel(AnalysisPanel):
    def depends_on(self) -> Any:
        return self.results

    def view(self) -> Node:
        fit = self.analysis.fit
        table = coefficients(fit)
        number = Format.fitting(np.array([table["std_error"].min()]))
        number = Format(max(number.decimals - 3, 0))
        p_values = ["< 0.0001" if p < 1e-4 else f"{p:.4f}" for p in table["p_value"]]
        columns = [
            table_column("Term", table["term"], width=220),
            table_column("Coefficient", table["estimate"], number),
            table_column("Standard error", table["std_error"], number),
            table_column(
                "p-value", p_values, width=90, help="Wald's test, by the normal distribution."
            ),
        ]
        pairs = (
            ui.box("pair", ui.remark(name), ui.box("", ui.remark(value, "value-text")))
            for name, value in fit_facts(self.results).items()
        )
        return ui.box(
            "beside result",
            ui.table("Coefficients", columns),
            ui.column(*pairs, style="tight small facts"),
        )


class CodeTab(AnalysisPanel):
    def depends_on(self) -> Any:
        return self.results

    def view(self) -> Node:
        remark = ui.aside("This script gives the numbers on screen.")
        return ui.column(remark, ui.code(self.analysis.code()))

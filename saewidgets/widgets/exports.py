"""The Export menu."""

import re
from functools import partial

from saewidgets.analysis.saving import saved_bytes
from saewidgets.errors import DataError
from saewidgets.export.contents import of_finished
from saewidgets.export.formats import WRITERS
from saewidgets.widgets import ui
from saewidgets.widgets.scope import AnalysisPanel
from saewidgets.widgets.ui import Download, Node

_RESULTS = {
    ".csv": ("CSV", "The estimates, with their intervals and release flags."),
    ".xlsx": ("Excel workbook", "A sheet for each level, with a key, the model and the checks."),
    ".gpkg": ("GeoPackage", "The estimates on their boundaries, for a GIS."),
    ".html": ("Report", "One HTML file with the map, to read offline or to print."),
}
_SAVED_HELP = "The choices and their history, without the data. It can be reopened, or rerun."
_LONGEST_NAME = 60


class ExportMenu(AnalysisPanel):
    def depends_on(self) -> str | None:
        return self._delay()

    def view(self) -> Node:
        delay = self._delay()
        return ui.menu(
            "Export",
            *(self._button(suffix, delay) for suffix in _RESULTS),
            ui.text(delay, "small muted", role="status") if delay else None,
            ui.button("Saved analysis", self._saved, help=_SAVED_HELP),
            ui.button("Python script", self._script, help="Code that gives the same numbers."),
        )

    def _button(self, suffix: str, reason: str | None) -> Node:
        label, help = _RESULTS[suffix]
        if suffix == ".gpkg" and self.inputs.geometry is None:
            reason = "A GeoPackage needs boundaries, and this analysis has none."
        return ui.button(
            label, partial(self._result, suffix), help=reason or help, disabled=reason is not None
        )

    def _delay(self) -> str | None:
        """Why the results cannot be exported now."""
        is_final = self.results.progress == 1
        if self.analysis.state.is_settled:
            if self.analysis.state.is_publishing:
                return "What is published is still being estimated. It can be exported then."
            return None if is_final else "The estimates or their MSE failed: see the notes."
        if is_final:
            return "The model's tests are still running. Results can be exported in a moment."
        return "The MSE is still being estimated. Results can be exported once it is final."

    def _result(self, suffix: str) -> Download:
        with self.analysis.state.jobs.lock:
            # A click can cross with a change that started the MSE again.
            if delay := self._delay():
                raise DataError(delay)
            contents = of_finished(self.analysis)
        return Download(self._name(suffix), WRITERS[suffix](contents))

    def _saved(self) -> Download:
        return Download(self._name(".json"), saved_bytes(self.analysis.state), saves_work=True)

    def _script(self) -> Download:
        return Download("analysis.py", self.analysis.code().encode())

    def _name(self, suffix: str) -> str:
        subject = f"{self.quantity} by {self.wording.running(self.inputs.roles.area)}"
        return file_name(self.analysis.map_style.title or subject, suffix)


def file_name(title: str, suffix: str) -> str:
    return "-".join(re.findall(r"\w+", title.lower()))[:_LONGEST_NAME] + suffix

"""What the panels of the Publish step share."""

from collections.abc import Callable
from typing import Any

from saewidgets.analysis.publishing import Publishing
from saewidgets.widgets import ui
from saewidgets.widgets.scope import AnalysisPanel
from saewidgets.widgets.ui import Node


class PublishingPanel(AnalysisPanel):
    @property
    def publishing(self) -> Publishing:
        return self.analysis.state.publishing

    @property
    def indicators(self) -> tuple[str, ...]:
        return self.publishing.indicators or (self.analysis.indicator,)


def amount_entry(
    label: str,
    value: float | None,
    on_change: Callable[[float | None], Any],
    percent: bool,
    help: str | None = None,
    unit: str = "%",
) -> Node:
    """A rate is typed as a percentage, and passed on as a fraction."""
    scale = 100 if percent else 1

    def change(typed: float | None) -> Any:
        return on_change(typed and float(f"{typed / scale:.14g}"))

    shown = value and float(f"{value * scale:.10g}")
    return ui.entry(label + f", {unit}" * percent, shown, change, help=help)

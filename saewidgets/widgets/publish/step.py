"""The Publish step's layout."""

from saewidgets.analysis.api import Analysis
from saewidgets.widgets import ui
from saewidgets.widgets.publish.benchmarks import BenchmarkMenu
from saewidgets.widgets.publish.looks import LabelEntries, MapStyleMenu
from saewidgets.widgets.publish.release import ReleaseMenu
from saewidgets.widgets.publish.result import PublishedView
from saewidgets.widgets.publish.scope_choices import AgainstMenu, IndicatorTicks, LevelTicks
from saewidgets.widgets.ui import Panel


def publish_step(analysis: Analysis, *above: Panel) -> Panel:
    shown = PublishedView(analysis)
    sidebar = ui.column(
        IndicatorTicks(analysis),
        LevelTicks(analysis),
        BenchmarkMenu(analysis, shown),
        AgainstMenu(analysis),
        ReleaseMenu(analysis, shown.typical_size),
        LabelEntries(analysis),
        MapStyleMenu(analysis, shown),
        style="sidebar",
    )
    return ui.Fixed(ui.box("body publish", sidebar, ui.column(*above, shown, style="main")))

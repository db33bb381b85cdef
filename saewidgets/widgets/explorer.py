"""The Explorer: every part, on one screen."""

from collections.abc import Callable
from typing import Any

from saewidgets.analysis.api import Analysis
from saewidgets.data.area_keys import Area
from saewidgets.plots.labels import subject_of
from saewidgets.widgets import ui
from saewidgets.widgets.area_card import AreaCardPanel
from saewidgets.widgets.effects import EffectsPanel
from saewidgets.widgets.exports import ExportMenu
from saewidgets.widgets.figures import ShrinkagePanel, map_or_intervals
from saewidgets.widgets.guide import GlossaryPanel, Tour
from saewidgets.widgets.metrics import MetricTiles
from saewidgets.widgets.pickers import (
    CovariatePanel,
    FamilyPanel,
    IndicatorPanel,
    MethodPanel,
    TransformationPanel,
)
from saewidgets.widgets.publish.step import publish_step
from saewidgets.widgets.scope import AnalysisPanel, Refusal
from saewidgets.widgets.settings import SettingsPanel
from saewidgets.widgets.standalone import AnalysisWidget
from saewidgets.widgets.tabs import Tabs
from saewidgets.widgets.ui import Item, Node, Panel

_STEPS = [
    Item("Model", "Model", "Choose the model, and see what it does to every area."),
    Item(
        "Publish", "Publish", "Indicators, regions, benchmarks, comparisons and a map to hand on."
    ),
]


class Steps(AnalysisPanel):
    """The model, or what is published from it. A step is made when it is first opened."""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        self.open = "Model"
        self.tour, self.glossary = Tour(), GlossaryPanel()
        self._panels = {"Model": _model_step(analysis, self.tour)}

    def depends_on(self) -> str:
        return self.open

    def view(self) -> Node:
        if self.open not in self._panels:
            self._panels[self.open] = publish_step(self.analysis, Refusal(self.analysis))
        return ui.box("contents", self._panels[self.open], key=self.open)


class ExplorerHeader(AnalysisPanel):
    """`chooser`, if given, stands in place of the title."""

    def __init__(self, analysis: Analysis, chooser: Panel | None, steps: Steps) -> None:
        super().__init__(analysis)
        self._chooser, self._export, self._steps = chooser, ExportMenu(analysis), steps

    def view(self) -> Node:
        analysis, roles, history = self.analysis, self.inputs.roles, self.analysis.state.history
        subject = subject_of(self.results, self.wording)
        title = self._chooser or ui.text(roles.title or subject, "title", role="heading")
        meaning = roles.labels.get(roles.response, "")
        meaning = "" if meaning.casefold() in subject.casefold() else meaning
        return ui.row(
            title,
            ui.text(
                " · ".join(filter(None, [roles.title and subject, meaning])), "muted grow subject"
            ),
            ui.choose("Step", _STEPS, *ui.bound(self._steps, "open"), "segments"),
            self._travel("Undo", analysis.undo, history.past),
            self._travel("Redo", analysis.redo, history.future),
            self._help(),
            self._export,
            style="header",
        )

    def _travel(self, label: str, go: Callable[[], None], steps: list[Any]) -> Node:
        """In the Publish step it would change the model, out of sight."""
        if self._steps.open == "Model":
            return ui.button(label, go, icon=label.lower(), disabled=not steps)
        help = f"{label} is for changes of the model, in the Model step."
        return ui.button(label, go, icon=label.lower(), disabled=True, help=help)

    def _help(self) -> Node:
        steps = self._steps
        tour = ui.button("Take the tour", steps.tour.start) if steps.open == "Model" else None
        return ui.menu("Help", tour, ui.button("Glossary", steps.glossary.show))


def explorer_panel(
    analysis: Analysis, chooser: Panel | None = None, notice: Panel | None = None
) -> Panel:
    steps = Steps(analysis)
    header = ExplorerHeader(analysis, chooser, steps)
    return ui.Fixed(ui.box("frame", header, notice, steps.glossary, steps))


def _model_step(analysis: Analysis, tour: Tour) -> Panel:
    pickers = FamilyPanel, IndicatorPanel, CovariatePanel, EffectsPanel, TransformationPanel
    sidebar = ui.column(
        *(each(analysis) for each in (*pickers, MethodPanel, SettingsPanel)), style="sidebar"
    )
    main = ui.column(
        tour,
        Refusal(analysis),
        MetricTiles(analysis),
        ui.box("halves figures", map_or_intervals(analysis), ShrinkagePanel(analysis)),
        AreaCardPanel(analysis),
        Tabs(analysis),
        style="main",
    )
    return ui.Fixed(ui.box("body model", sidebar, main))


class Explorer(AnalysisWidget):
    """The whole screen for one `Analysis`: controls, metrics, map, shrinkage plot and tabs.

    `explore` makes both the analysis and its Explorer in one call.

    Parameters
    ----------
    analysis
        What to show and change. It stays available as `.analysis`.
    **options
        ipywidgets' `layout`.

    Examples
    --------
    >>> import saewidgets as sae
    >>> analysis = sae.datasets.milk_expenditure().analysis()
    >>> sae.Explorer(analysis).analysis is analysis
    True
    """

    _has_map = True

    def _page(self) -> Panel:
        return explorer_panel(self.analysis)


def explore(data: Any, response: str, *, area: Area, **options: Any) -> Explorer:
    """Open the Explorer on a survey, to choose a model and see every area's estimate change.

    Make the call the last line of a notebook's cell. The Explorer opens on a fitted model. Its
    Publish step and its Export menu lead to maps, tables and a report.

    Parameters
    ----------
    data
        The survey as a table, such as a pandas DataFrame or what `read_table` gives. It has a row
        for each sampled unit, or a row with a direct estimate for each area.
    response
        The column to estimate, such as an income, a yes or no, or the direct estimates.
    area
        The column of area ids, or a list of columns that name an area together.
    **options
        Any further argument of `Analysis`. These are the usual ones:

        - `population`: a `Census` with the covariates of every unit, or their `AreaMeans`.
          A survey of units needs it to reach the areas that have no sample.
        - `weights`, `strata`, `cluster`: the columns that describe the survey's design.
        - `std_error` or `variance`: the column of sampling errors, if the rows are areas.
        - `geometry`: boundaries for the map, with the ids in a column named like `area`.
          `read_geometry` reads them from a file.
        - `covariates`: the columns to start with. Otherwise the Explorer picks a few.
        - `indicator`: what to estimate in place of the mean, such as 'head_count' or 'gini'.

    Returns
    -------
    Explorer
        The widget. Its `.analysis` holds the current choices, and the results as tables.

    Examples
    --------
    A survey of units, with a census and boundaries:

    >>> import saewidgets as sae
    >>> schools = sae.datasets.california_schools()
    >>> explorer = sae.explore(
    ...     schools.sample, "api00", area="county", weights="weight", covariates=["meals"],
    ...     population=sae.Census(schools.population), geometry=schools.geometry,
    ... )
    >>> explorer  # doctest: +SKIP
    >>> len(explorer.analysis.table())
    57

    One direct estimate for each area:

    >>> milk = sae.datasets.milk_expenditure().sample
    >>> explorer = sae.explore(milk, "expenditure", area="area", std_error="std_error")
    >>> explorer.analysis.family
    'fay_herriot'
    """
    return Explorer(Analysis(data, response, area=area, **options))

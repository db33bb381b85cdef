"""The Suggest button: the best few sets of covariates, each a click away."""

from functools import partial
from typing import Any

from saewidgets.analysis import other_models
from saewidgets.analysis.api import Analysis
from saewidgets.analysis.jobs import Job
from saewidgets.errors import counted
from saewidgets.plots.formats import CHANGE, Format
from saewidgets.widgets import ui
from saewidgets.widgets.scope import AnalysisPanel
from saewidgets.widgets.ui import Item, Node

_SHOWN = 5
_HELP = (
    "Rank every set of these covariates by cAIC or, if they are too many, those that the lasso "
    "finds. The best is tried under each transformation too."
)
_SCOPES = {
    "all": "Best of all {}",
    "stepwise": "Best of the {} met stepwise",
    "lasso": "Best of the {} that a lasso search found",
}
_READING = "The first shows its cAIC, and the others how far behind they are. Click one to use it."
_STEPWISE_HELP = "Add or drop one covariate at a time, from the current model, until none helps."


def search_job(analysis: Analysis, how: str) -> Job:
    results = analysis.state.results
    work = partial(other_models.search, results, how)
    return analysis.state.jobs.get(f"search {how}", other_models.search_key(results, how), work)


class SuggestPanel(AnalysisPanel):
    """While it is open, it searches again whenever the rest of the model changes."""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        self.how: str | None = None

    def view(self) -> Node:
        if self.how is None:
            button = ui.button("Suggest", partial(self._search, "all"), style="quiet", help=_HELP)
            return ui.box("contents", button)
        close = ui.button("Hide suggestions", partial(self._search, None), style="quiet")
        body = self._body(search_job(self.analysis, self.how))
        found = ui.column(*body, style="tight suggestions", role="group", label="Suggestions")
        return ui.box("contents", close, found)

    def _search(self, how: str | None) -> None:
        self.analysis.state.jobs.cancel(f"search {self.how}")
        self.how = how

    def _body(self, job: Job) -> list[Node | None]:
        stepwise = ui.button(
            "Search stepwise", partial(self._search, "stepwise"), help=_STEPWISE_HELP
        )
        if not job.done:
            is_slow = self.how == "all" and 0 < job.fraction < 1
            progress = ui.progress(f"Searching {job.fraction:.0%}", job.fraction or None)
            return [progress, stepwise if is_slow else None]
        if job.error is not None:
            return [ui.text(job.error, "small bad", role="alert")]
        return [*self._list(job.value), stepwise if job.value.how == "lasso" else None]

    def _list(self, found: other_models.Found) -> list[Node | None]:
        items, current = [], None
        for place, row in enumerate(found.best.head(_SHOWN).itertuples()):
            note = CHANGE(row.delta) if place else Format(1)(row.caic)
            help = f"cAIC {row.caic:,.1f}. Click to adopt this model."
            items.append(
                Item(row.covariates, other_models.covariates_text(row.covariates), help, note)
            )
            if set(row.covariates) == set(self.analysis.covariates):
                current = row.covariates
        scope = _SCOPES[found.how].format(counted(found.count, "model"))
        return [
            ui.aside(f"{scope}, by cAIC. {_READING}", help=found.notes[0]),
            ui.choose("Suggested models", items, current, self._adopt, "models"),
            *self._transformed(found),
            *(ui.aside(note) for note in found.notes[1:]),
        ]

    def _transformed(self, found: other_models.Found) -> list[Node]:
        menu, covariates = self.results.recipe.family.transforms, found.best["covariates"].iloc[0]
        items = [
            Item(name, menu[name].label, note=CHANGE(change), tone="good")
            for name, change in found.transformed
        ]

        def adopt(name: Any) -> None:
            self.analysis.update(transform=name, covariates=covariates, area_variance=None)

        choice = ui.choose(
            "Suggested transformations", items, self.results.choices.transform_name, adopt, "models"
        )
        return [ui.aside("The first does better still with a transformation"), choice] * bool(items)

    def _adopt(self, covariates: Any) -> None:
        self.analysis.update(covariates=covariates, area_variance=None)

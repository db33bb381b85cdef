"""The Checks tab: every check with its status and reading, and the chosen one's plot."""

from collections import Counter
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np

from saewidgets.analysis import diagnostics
from saewidgets.analysis.api import Analysis
from saewidgets.analysis.jobs import Job
from saewidgets.checks import Check
from saewidgets.checks.stakes import STAKES
from saewidgets.plots.checks import check_figure
from saewidgets.plots.formats import CHANGE, Format
from saewidgets.plots.marks import MOST_POINTS
from saewidgets.widgets import ui
from saewidgets.widgets.exclusions import ExclusionPanel
from saewidgets.widgets.scope import AnalysisPanel
from saewidgets.widgets.ui import Item, Node
from saewidgets.widgets.variance import VariancePanel, profile_job

_STATUS = {"doubtful": "Doubtful", "passed": "Passed", "info": "Described", "not_run": "Not run"}
_UNASKED = "Choose it to run it."
_SLIDER = "Choose it for a slider that overrides the area variance."
_OF_ROWS = (
    "residual_normality",
    "residual_pattern",
    "omitted_variables",
    "unit_influence",
    "skinner",
)
_ONE_DECIMAL = Format(1)


@cache
def _entries() -> dict[str, dict[str, Any]]:
    """The list is read at every repaint, which a DataFrame would slow."""
    return diagnostics.listed().to_dict("index")


@cache
def _quick(of_estimates: bool) -> list[str]:
    return [
        name
        for name, entry in _entries().items()
        if not entry["slow"] and entry["of_estimates"] == of_estimates and name != "coherence"
    ]


class ChecksTab(AnalysisPanel):
    """The quick checks run in the background after every change; a slow one, while it is chosen."""

    def __init__(self, analysis: Analysis, chosen: str | None = None) -> None:
        super().__init__(analysis)
        self.chosen, self._is_by_user = chosen or next(iter(_entries())), chosen is not None
        self.term: str | None = None
        #: Columns that the user names for one check each.
        self.given: dict[str, str | None] = {"regions": None, "probabilities": None}
        self._detail = _Detail(self)

    def view(self) -> Node:
        found = {name: self.result(name) for name in _entries()}
        if not self._is_by_user:  # Open on a doubtful check, or on one that this family has.
            under_way = (
                name
                for name, each in found.items()
                if not _entries()[name]["slow"]
                and (isinstance(each, Job) or each.status != "not_run")
            )
            doubtful = (n for n, each in found.items() if getattr(each, "status", "") == "doubtful")
            self.chosen = next(doubtful, None) or next(under_way, self.chosen)
        groups: list[Node] = []
        for topic, group in groupby(found, lambda name: _entries()[name]["topic"]):
            items = [_item(name, found[name]) for name in group]
            groups += [
                ui.heading(topic),
                ui.choose(f"Checks of {topic}", items, self.chosen, self._choose, "checklist"),
            ]
        side = ui.column(_summary(found), ui.column(*groups, style="tight scrolled"), style="tight")
        verdict = "Checking…"
        if all(isinstance(each, Check) for each in found.values()):
            done = [each for each in found.values() if isinstance(each, Check)]
            verdict = diagnostics.verdict_on(self.results, done, [self.analysis.indicator])
        return ui.column(ui.text(verdict, "small"), ui.box("checks", side, self._detail))

    def _choose(self, name: str) -> None:
        if name != self.chosen and _entries()[self.chosen]["slow"]:
            self.analysis.state.jobs.cancel(self._request(self.chosen)[0])
        self.chosen, self._is_by_user = name, True

    def result(self, name: str) -> Check | Job:
        """The check of the current model, or the job that is still at it."""
        entry, jobs = _entries()[name], self.analysis.state.jobs
        if entry["of_estimates"] and jobs.running("estimates"):
            return Job()
        # Without a unit variance there is no profile, which takes no time to say.
        is_void = name == "transform_profile" and self.results.fit.unit_variance is None
        wanted = name == self.chosen or not entry["slow"] or is_void
        if name == "variance_profile":
            job = profile_job(self.analysis, start=wanted)
        else:
            slot, key, work = self._request(name)
            job = jobs.get(slot, key, work) if wanted else jobs.find(slot, key)
        if job is None:
            return diagnostics.not_run(name, _SLIDER if name == "variance_profile" else _UNASKED)
        if job.error is not None:
            return diagnostics.not_run(name, job.error)
        return job.value[name] if job.done else job

    def _request(self, name: str) -> tuple[str, Any, Any]:
        """The name, key and work of the job that runs this check, with others of its kind."""
        entry, results, period = _entries()[name], self.results, self.analysis.period
        given: dict[str, Any] = {}
        if entry["slow"]:
            group, names = name, [name]
            given = {"probabilities": self.given["probabilities"]} if name == "augmented" else {}
        elif name == "coherence":
            group, names, given = name, [name], {"regions": self.given["regions"]}
        else:
            group = "estimates" if entry["of_estimates"] else "model"
            names = _quick(entry["of_estimates"])

        def work(advance: Any, cancel: Any) -> Any:
            return diagnostics.run_checks(
                results, names, period, progress=advance, cancel=cancel, **given
            )

        key = results, period, self.analysis.candidates, *given.values()
        return f"checks of {group} for {id(self)}", key, work


def _item(name: str, found: Check | Job) -> Item:
    entry = _entries()[name]
    if isinstance(found, Job):
        return Item(name, entry["title"], entry["question"], "Checking…", "waiting")
    note = found.reading if found.status == "info" else f"{_STATUS[found.status]}. {found.reading}"
    return Item(name, entry["title"], found.reading, note, f"is-{found.status}")


def _summary(found: dict[str, Check | Job]) -> Node:
    counts = Counter(getattr(each, "status", "running") for each in found.values())
    words = {**_STATUS, "running": "Running"}
    parts = [
        ui.text(
            f"{counts[status]} {word.lower()}", "bad strong" if status == "doubtful" else "muted"
        )
        for status, word in words.items()
        if counts[status]
    ]
    return ui.row(*parts, style="small tally", role="status", label="Tally of the checks")


class _Detail(AnalysisPanel):
    def __init__(self, checks: ChecksTab) -> None:
        super().__init__(checks.analysis)
        self._checks, self._variance = checks, VariancePanel(checks.analysis)
        self._exclusions = ExclusionPanel(checks.analysis)
        self._last: tuple[str, Node] | None = None

    def depends_on(self) -> Any:
        checks = self._checks
        kept = self.selected if len(self.inputs.areas) > MOST_POINTS // 3 else -1
        found = checks.result(checks.chosen)
        state: Any = found.fraction if isinstance(found, Job) else found
        if isinstance(found, Check) and found.status == "not_run":
            state = found.reading
        return self.results, checks.chosen, state, checks.term, tuple(checks.given.values()), kept

    def view(self) -> Node:
        name = self._checks.chosen
        entry, found = _entries()[name], self._checks.result(name)
        head = ui.column(
            ui.text(entry["title"], "strong", role="heading"),
            ui.aside(entry["question"]),
            style="snug grow",
        )
        body: list[Any]
        if isinstance(found, Job):
            # The old plot stays, faded, so that the page does not jump at every click.
            old = self._last[1] if self._last and self._last[0] == name else None
            stale = old and ui.column(old | {"action": None}, style="grow stale", key="figure")
            body = [ui.progress("Checking", found.fraction or None), stale]
        elif found.status == "not_run":
            body = [ui.text(f"Not run. {found.reading}", "placeholder")]
        else:
            body = self._shown(found)
        head = ui.row(head, self._options(name, found))
        return ui.column(head, *body, style="detail result", role="group", label="Chosen check")

    def _shown(self, check: Check) -> list[Any]:
        reading = ui.remark(check.reading, f"verdict is-{check.status}")
        if check.status == "doubtful" and check.name in STAKES:
            reading = ui.column(
                reading, ui.remark(" ".join(STAKES[check.name][1:]), "small"), style="tight"
            )
        notes = [*map(ui.aside, check.notes)]
        if check.name == "variance_profile":
            return [reading, self._variance, *notes]
        options = {"term": self._term(check)} if check.name == "omitted_variables" else {}
        figure = check_figure(check, self.inputs.areas, self.selected, **options)
        on_click = self._exclusions.pick if check.name in _OF_ROWS else None
        plot = ui.plot(check.title, figure, height=300, on_click=on_click)
        self._last, self._exclusions.check = (check.name, plot), check
        clickable = any(trace.get("meta") for trace in figure["data"]) and check.name != "augmented"
        return [
            reading,
            ui.column(plot, style="grow", key="figure"),
            _effects_table(check) if check.name == "effect_types" else None,
            self._augmentations(check) if check.name == "augmented" else None,
            self._exclusions if clickable else None,
            *notes,
        ]

    def _term(self, check: Check) -> str:
        terms = list(check.table["term"])
        return next((term for term in terms if term == self._checks.term), terms[0])

    def _options(self, name: str, found: Check | Job) -> Node | None:
        checks, inputs = self._checks, self.inputs
        if name == "omitted_variables" and "residuals" in getattr(found, "details", ()):
            assert isinstance(found, Check)
            items = [Item(term, str(term)) for term in found.table["term"]]
            return ui.select(
                "Against", items, self._term(found), lambda term: setattr(checks, "term", term)
            )
        if name == "coherence":
            role, label, default = "regions", "Regions", "All areas as one"
            columns = inputs.cache.get(role, lambda: diagnostics.region_columns(inputs))
        elif name == "augmented":
            role, label, default = "probabilities", "Selection probability p", "None: use w"
            columns = inputs.cache.get(role, lambda: diagnostics.probability_columns(inputs))
        else:
            return None
        if not columns:
            return None
        items = [Item(None, default), *(Item(column, str(column)) for column in columns)]
        return ui.select(
            label, items, checks.given[role], lambda column: checks.given.update({role: column})
        )

    def _augmentations(self, check: Check) -> Node:
        def adder(row: Any) -> Node:
            def add() -> None:
                self.analysis.covariates += (row.term,)

            help = f"Shapiro-Wilk p = {row.shapiro_p:.3f} for the augmented model's residuals."
            help = help if row.usable else "The population does not hold this variable."
            return ui.button(f"Add {row.form}", add, help=help, disabled=not row.usable)

        rows = check.table[check.table["form"] != "none"].itertuples()
        buttons = [adder(row) for row in rows if row.term not in self.analysis.covariates]
        remark = ""
        if self._checks.given["probabilities"] is None:
            remark = "If the weights are inverse probabilities, w is 1/p and 1/w is p."
        return ui.row(*buttons, ui.aside(remark))


def _effects_table(check: Check) -> Node:
    table = check.table
    columns = [
        ui.table_column("Area effects", table["effects"].str.capitalize(), width=90),
        ui.table_column("df", table["df"], _ONE_DECIMAL, width=56, help="Degrees of freedom."),
        ui.table_column("cAIC", table["caic"], _ONE_DECIMAL),
        ui.table_column("ΔcAIC", table["delta"], CHANGE, help="From the best of the three."),
        ui.table_column("BIC", table["bic"], _ONE_DECIMAL),
    ]
    return ui.table("Area effects", columns, marked=[int(np.argmin(table["caic"]))])

"""The form on which the user confirms what each column is for."""

from saewidgets.data.roles import ROLES
from saewidgets.errors import counted, listing, quoted
from saewidgets.widgets import ui
from saewidgets.widgets.loader.design_fields import DesignFields
from saewidgets.widgets.loader.intake import Intake
from saewidgets.widgets.loader.role_fields import RoleFields
from saewidgets.widgets.loader.role_names import area_role, plain_roles
from saewidgets.widgets.loader.within_fields import WithinFields
from saewidgets.widgets.ui import Item, Node

_MOST_TWINS, _STACKS = 60, 3
_ROWS = (
    Item("unit", "A unit", "A person, household or firm that was sampled."),
    Item("area", "An area", "A direct estimate with its sampling error."),
)
_POPULATIONS = (
    Item("census", "Census", "One row for each unit of the population, or counts of like units."),
    Item("area_means", "Area means", "One row for each area, with the covariates' means."),
)
_RELATIONS = (
    Item("linked", "Yes, and an id finds them", "Sampled units keep their observed values."),
    Item("unlinked", "Yes, but they cannot be found", "Every row of the census is predicted."),
    Item("excludes", "No, it holds only the others", "The sample is added to the census."),
)
_KINDS = [Item(name, ROLES[name].label) for name in ("std_error", "variance", "margin")]
_RATES = [
    Item(None, "An amount"),
    Item("percent", "A rate in per cent"),
    Item("fraction", "A rate from 0 to 1"),
]
_RATE_HELP = "A rate is shown in per cent, and gets the model and the release rules for rates."
_LEVELS = (0.8, 0.9, 0.95, 0.99)


class RoleCard(RoleFields):
    def __init__(self, intake: Intake) -> None:
        super().__init__(intake)
        self._design, self._within = DesignFields(intake), WithinFields(intake)

    def view(self) -> Node:
        return ui.column(
            ui.box(
                "role-groups",
                *(ui.column(*stack, key=stack[0]["key"]) for stack in self._stacks()),
            ),
            self._covariates(),
            style="card roles",
        )

    def _stacks(self) -> list[list[Node]]:
        """Three columns, if they are enough. The short groups then go under the shortest."""
        design = self._design.view() if self.form["rows"] == "unit" else None
        stacks = [[each] for each in (self._survey(), design, self._population()) if each]
        for each in filter(None, [self._geometry(), self._area_files()]):
            if len(stacks) < _STACKS:
                stacks.append([each])
            else:
                min(stacks, key=len).append(each)
        return stacks

    def _survey(self) -> Node:
        by_area = self.form["rows"] == "area"
        return ui.column(
            ui.heading("In the survey"),
            self._segments("rows", "Each row is", _ROWS),
            self._column("response"),
            self._select("rate", ROLES["rate"].label, _RATES, _RATE_HELP, answered=True)
            if by_area
            else self._event(),
            self._column("area"),
            *self._within.of_survey(),
            *(self._sampling_error() if by_area else []),
            self._more("sample sizes and periods", plain_roles("area")) if by_area else None,
            key="survey",
        )

    def _event(self) -> Node | None:
        items = [Item(value, str(value).removesuffix(".0")) for value in self.form.answers]
        about = "The value of the response whose share is estimated for each area."
        return self._select("event", "Share of", items, about) if items else None

    def _sampling_error(self) -> list[Node]:
        form = self.form
        has_sizes = bool(form["sample_size"] or form["n_effective"])
        nodes = [self._column("sampling_error", optional=has_sizes)]
        if form["sampling_error"] is None:
            return nodes
        about = "A variance is a squared standard error. A margin is half a confidence interval."
        nodes.append(self._select("sampling_error_kind", "Its kind", _KINDS, about))
        if form["sampling_error_kind"] == "margin":
            levels = sorted({*_LEVELS, form["margin_level"] or _LEVELS[0]})
            items = [Item(level, f"{100 * level:g}%") for level in levels]
            about = "The American Community Survey uses 90%; most others use 95%."
            nodes.append(self._select("margin_level", "Confidence level", items, about))
        return nodes

    def _population(self) -> Node | None:
        form = self.form
        if form.table("population") is None:
            return None
        means = form["population_kind"] == "area_means"
        return ui.column(
            ui.heading("In the population"),
            self._segments("population_kind", "The file holds", _POPULATIONS),
            self._column("population_area"),
            *self._within.of_file("population"),
            self._cluster_twin(),
            self._column("population_size" if means else "unit_size", optional=True),
            *([] if means else self._count()),
            *(self._relation() if form.has_census else []),
            key="population",
        )

    def _cluster_twin(self) -> Node | None:
        form, name = self.form, self.form["cluster"]
        if name is None or not form.has_census or name in form.parts("survey"):
            return None
        about = f"It holds the same ids as '{name}'. Sampled clusters then keep their own effects."
        change = self.changing(form.set_twin, name)
        return ui.select("Cluster column", self._theirs(), form.twins.get(name), change, help=about)

    def _theirs(self) -> list[Item]:
        ids = self.form.parts("population")
        names = (name for name in self.form.columns("population") if name not in ids)
        return [Item(None, "Not there"), *(Item(name, name) for name in names)]

    def _count(self) -> list[Node | None]:
        count = self.form.count
        reading = f"Each row is taken as a cell of '{count}' units. If it is one unit, choose None."
        return [self._column("count", optional=True), ui.aside(reading) if count else None]

    def _area_files(self) -> Node | None:
        form, nodes = self.form, []
        for file in form.area_files:
            name, role = self.intake.inputs[file].name, area_role(file)
            items = [Item(column, column) for column in form.columns(file)]
            about = f"The column of '{name}' that holds the same ids as the survey's area."
            select = self._select(role, f"Area in {name}", items, about)
            nodes.append(select | {"key": file})
            nodes += self._within.of_file(file)
            if aside := [
                new for old, new in form.renames(file).items() if old not in form.parts(file)
            ]:
                about = f"Renamed, as another file has the name too: {quoted(aside, 3)}."
                nodes.append(ui.aside(about, key=f"{file} renamed"))
        heading = ui.heading("In the area covariates")
        return ui.column(heading, *nodes, key="area_data") if nodes else None

    def _relation(self) -> list[Node | None]:
        form, question = self.form, "Are the sampled units in the census?"
        relation, twins = form["relation"], form.twins
        shared = [Item(name, name) for name in twins if name not in form.parts("survey")]
        change = self.changing(form.__setitem__, "relation")
        hint = f"Every '{form['unit_id']}' of the survey is in the census."
        about = "It names the same unit in the survey and in the census."
        return [
            ui.column(
                ui.text(question, "small strong" if relation is None else "small muted"),
                ui.choose(question, _RELATIONS[bool(form.count) :], relation, change, "list"),
                ui.text(hint, "small muted") if relation is None and form["unit_id"] else None,
                style="tight question wanted" if relation is None else "tight question",
            ),
            self._select("unit_id", "Id of a unit", shared, about)
            if relation == "linked"
            else None,
        ]

    def _geometry(self) -> Node | None:
        if self.form.table("geometry") is None:
            return None
        return ui.column(
            ui.heading("In the boundaries"),
            self._column("geometry_area"),
            *self._within.of_file("geometry"),
            self._column("geometry_name", optional=True),
            key="geometry",
        )

    def _covariates(self) -> Node:
        form = self.form
        candidates, free, twins = form.candidates, form.free_columns, form.twins
        own = [name for name in free if name not in form["within"]]
        renamed = [f"'{twins[name]}' as '{name}'" for name in own if twins.get(name, name) != name]
        offered = counted(len(candidates), "covariate")
        items = [Item(name, name) for name in (*free, *form.area_columns)]
        theirs = form.columns("population") if form["rows"] == "unit" else []
        lacking = [
            n for n in own if theirs and n not in candidates and twins.get(n, n) not in theirs
        ]
        lacking = [name for name in lacking if name not in form.survey_roles.values()]
        return ui.column(
            ui.details(
                f"{offered} on offer" + (f": {listing(candidates, 6)}" if candidates else ""),
                ui.ticks(
                    "Covariates on offer", items, candidates, self.changing(form.offer), "inline"
                ),
            ),
            ui.text(
                f"Not on offer, as the population lacks them: {listing(lacking, 6)}.", "muted small"
            )
            if lacking
            else None,
            self._twins(own, renamed) if form.table("population") is not None else None,
            style="tight ruled",
        )

    def _twins(self, free: list[str], renamed: list[str]) -> Node:
        form, twins, items = self.form, self.form.twins, self._theirs()
        offered = set(form.candidates)
        shown = {*sorted(free, key=lambda name: name not in offered)[:_MOST_TWINS]}
        selects = (
            ui.select(f"{name} is", items, twins.get(name), self.changing(form.set_twin, name))
            for name in free
            if name in shown
        )
        summary = "Their columns in the population"
        return ui.details(
            f"{summary}: reading {listing(renamed, 3)}" if renamed else summary,
            ui.box("role-groups twins", *selects),
        )

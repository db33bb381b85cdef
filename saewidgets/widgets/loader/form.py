"""The form: beside the roles, the population's columns, the covariates, and what is lacking."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from saewidgets.data.area_files import further_columns
from saewidgets.data.areas import canonical_id
from saewidgets.data.columns import is_numeric
from saewidgets.data.role_guesses import area_covariates, cluster_column, survey_estimates
from saewidgets.data.roles import ERROR_KINDS, column_roles
from saewidgets.errors import counted
from saewidgets.widgets.loader.entries import Entries
from saewidgets.widgets.loader.inputs import Input
from saewidgets.widgets.loader.matches import EnteredMatches
from saewidgets.widgets.loader.replicate_scale import scale_numbers
from saewidgets.widgets.loader.role_names import area_role, plain_roles

_MOST_CANDIDATES, _MOST_LEVELS = 40, 30


class Form(Entries):
    def __init__(self, inputs: Mapping[str, Input]) -> None:
        super().__init__(inputs)
        self.matches = EnteredMatches(inputs)

    def copy(self) -> "Form":
        made = Form(self.inputs)
        made.matches = self.matches.copy()
        made._entered = {k: dict(v) if isinstance(v, dict) else v for k, v in self._entered.items()}
        return made

    @property
    def twins(self) -> dict[str, str]:
        """The population's column for each column of the survey that has one."""
        theirs, renames = self.columns("population"), self._guess.population_names
        count, estimates = self.count, self._survey_estimates
        twins = {renames.get(name, name): name for name in theirs if name != count}
        # A survey's estimate of a covariate is not the population's value of it.
        twins = {own: other for own, other in twins.items() if own not in estimates}
        entered = self._entered.get("twins", {}).items()
        known = {None, *theirs}
        for own, other in (
            *self._cluster_twin(twins),
            *entered,
            *self.id_names("population").items(),
        ):
            if other in known:
                twins = {key: value for key, value in twins.items() if value != other}
                twins[own] = other
        return {own: twins[own] for own in self.columns("survey") if twins.get(own) is not None}

    def _cluster_twin(self, twins: Mapping[str, str]) -> list[tuple[str, str]]:
        """The census's clusters, where they go by another name."""
        survey, census, name = self.table("survey"), self.table("population"), self["cluster"]
        if survey is None or census is None or name in (None, *twins) or not self.has_census:
            return []
        key = "cluster twin", name, self.versions
        twin = self._memo.get(key, lambda: cluster_column(census, survey[name]))
        taken = {twins.get(own) for own in self.columns("survey")}
        return [] if twin is None or twin in taken else [(name, twin)]

    @property
    def _survey_estimates(self) -> list[str]:
        survey = self.table("survey")
        if survey is None or self["rows"] != "area":
            return []
        return self._memo.get(("estimates", self.versions), lambda: survey_estimates(survey))

    @property
    def count(self) -> str | None:
        return self["count"] if self["population_kind"] == "census" else None

    @property
    def factors(self) -> dict[str, str]:
        """The twins in a census that hold a few categories, and are text in either file."""
        survey, census, free = self.table("survey"), self.table("population"), self.free_columns
        if survey is None or census is None or not self.has_census:
            return {}
        return {
            own: twin
            for own, twin in self.twins.items()
            if own not in self["within"]
            if own in free and not (is_numeric(survey[own]) and is_numeric(census[twin]))
            if len(self.matches.written(("survey", own))) <= _MOST_LEVELS
            if len(self.matches.written(("population", twin))) <= _MOST_LEVELS
        }

    def stray_levels(self, name: str) -> list[Any]:
        """The census's levels of one of the `factors` that the survey lacks."""
        known = set(map(canonical_id, self.matches.written(("survey", name))))
        levels = self.matches.read(("population", self.twins[name])).unique().tolist()
        return [level for level in levels if canonical_id(level) not in known]

    def renames(self, file: str) -> dict[str, str]:
        """For the population, or a file of area covariates: the columns that get other names."""
        taken, keys = {*self.columns("survey"), self.area}, self.id_names(file)
        if file == "population":
            return renamed_as(self.twins | keys, self.columns(file), taken, "population")
        for other in ("population", *self.area_files[: self.area_files.index(file)]):
            renames = self.renames(other)
            taken |= {renames.get(name, name) for name in self.columns(other)}
        if self["rows"] == "area" and self["time"] in self.columns(file):
            keys[self["time"]] = self["time"]
        return renamed_as(keys, self.columns(file), taken, self.inputs[file].name)

    @property
    def area_columns(self) -> dict[str, bool]:
        """The covariates of whole areas that other files bring, and whether each looks like one."""
        survey, found = self.table("survey"), dict[str, bool]()
        has_means = self.table("population") is not None and self["population_kind"] != "census"
        for file in [*["population"] * has_means, *self.area_files]:
            held, renames = self.inputs[file], self.renames(file)
            if survey is None or held.table is None or self.id_column(file) is None:
                continue
            taken = *self.parts(file), self["population_size"] if file == "population" else None
            own = {renames.get(name, name): name for name in held.columns if name not in taken}
            names = [name for name in own if name not in survey]
            if file == "population":
                names = further_columns(names, survey)
            likely = self._memo.get(("likely", held.version), partial(area_covariates, held.table))
            likely = [name for name in names if own[name] in likely][:_MOST_CANDIDATES]
            found |= {name: name in likely for name in names}
        return found

    def set_twin(self, name: str, twin: str | None) -> None:
        entered = self._entered.setdefault("twins", {})
        entered.pop(name, None)  # The latest entry wins a column that two claim.
        entered[name] = twin

    @property
    def free_columns(self) -> list[str]:
        """The survey's columns that could be covariates."""
        free = [role.name for role in column_roles() if role.can_explain]
        taken = {value for role, value in self.survey_roles.items() if role not in free}
        if self["relation"] == "linked":
            taken.add(self["unit_id"])
        taken |= {self.area, *(self["later_cluster"] or ()), *(self["later_fpc"] or ())}
        return [name for name in self.single_columns("survey") if name not in taken]

    @property
    def candidates(self) -> list[str]:
        survey, theirs = self.table("survey"), self.columns("population")
        paired = [name for name, twin in self._entered.get("twins", {}).items() if twin in theirs]
        # Area means hold a category as one column of shares for each level.
        shares = [
            name
            for name in self.columns("survey")
            if theirs and survey is not None and survey[name].dtype.kind not in "fiu"
            if self["population_kind"] == "area_means"
            if any(other.startswith(f"{name}_") for other in theirs)
        ]
        matched = [
            name
            for name, twin in self.factors.items()
            if self.matches.of(("population", twin)) and not self.stray_levels(name)
        ]
        guessed = {*self._guess.candidates[:_MOST_CANDIDATES], *paired, *shares, *matched}
        guessed -= {*self["within"]}
        if self.area_files and not theirs and self["rows"] == "unit":
            guessed = set()  # No file has their means.
        likely = {name: name in guessed for name in self.free_columns} | self.area_columns
        entered = self._entered.get("candidates", {})
        return [name for name, guess in likely.items() if entered.get(name, guess)]

    def offer(self, name: str, offered: bool) -> None:
        self._entered.setdefault("candidates", {})[name] = offered

    def lacking(self) -> str | None:
        """The next thing to settle, or None."""
        if "survey" not in self.inputs:
            return "Choose a survey file."
        roles, census = self.survey_roles, self.has_census
        errors = self["rows"] == "area" and not (self["sample_size"] or self["n_effective"])
        needs = (
            ("response", True, "Choose the response."),
            ("area", True, "Choose the area."),
            ("sampling_error", errors, "Choose the column of sampling errors."),
            ("sampling_error_kind", "sampling_error" in roles, "Say which kind of error it is."),
            ("margin_level", "margin" in roles, "Choose the margin's confidence level."),
            ("population_area", "population" in self.inputs, "Choose the area in the population."),
            ("relation", census, "Say whether the census holds the sample."),
            ("unit_id", census and self["relation"] == "linked", "Choose the id of a unit."),
            ("geometry_area", "geometry" in self.inputs, "Choose the id in the boundaries."),
            *(
                (area_role(file), True, f"Choose the area in '{self.inputs[file].name}'.")
                for file in self.area_files
            ),
        )
        for role, needed, request in needs:
            if needed and self[role] is None:
                return request
        if census and self.count and self["relation"] == "linked":
            return "No id finds a unit in a census of counts. Say whether it holds the sample."
        if unsettled := self._lacking_parts() or self._lacking_replicates():
            return unsettled
        columns = [roles.get(role) for role in ("response", "area", "weights", *ERROR_KINDS)]
        columns += self["within"]
        twice = next((name for name in columns if name and columns.count(name) > 1), None)
        return twice and f"'{twice}' has two roles. Change one of them."

    @property
    def is_yes_or_no(self) -> bool:
        survey = self.table("survey")
        if survey is None or self["rows"] != "unit":
            return False
        is_coded = survey[self["response"]].dropna().isin([0, 1]).all()
        return bool(self["event"] is not None or self["trials"] or is_coded)

    @property
    def has_census(self) -> bool:
        """Whether there is a census that the sampled units could be part of."""
        kinds = self["rows"], self["population_kind"]
        return self.table("population") is not None and kinds == ("unit", "census")

    def _lacking_replicates(self) -> str | None:
        run, text = self["replicate_weights"], self["replicate_scale"]
        if run is None or self["rows"] != "unit":
            return None
        if self["weights"] is None:
            return "Choose the weight that the replicate weights belong to."
        if text is None:
            request = "Say how the replicate weights were made, or give their scale."
            return None if self["replicate_method"] else request
        if len(scale_numbers(text)) not in (1, len(run)):
            return (
                f"The replicate scale must be a positive number, such as 0.05 or 4/80, or "
                f"{counted(len(run), 'number')} between semicolons."
            )
        return None

    def _lacking_parts(self) -> str | None:
        for file in self.files:
            name, parts = self.inputs[file].name, self.parts(file)
            for part, column in self.id_names(file).items():
                if column is None:
                    return f"Choose the column for '{part}' in '{name}'."
                if parts.count(column) > 1:
                    return f"'{column}' is two parts of the area in '{name}'. Change one of them."
        return None

    @property
    def survey_roles(self) -> dict[str, str]:
        """Those that name one column of the survey each."""
        roles = {role: self[role] for role in ("response", "area", *plain_roles(self["rows"]))}
        if self["rows"] == "area":
            roles[self["sampling_error_kind"] or "sampling_error"] = self["sampling_error"]
        elif self["cluster"] is None:
            del roles["cluster_size"]
        return {role: column for role, column in roles.items() if column is not None}

    @property
    def needs_cluster_size(self) -> bool:
        """Whether there are clusters, and areas of known sizes that do not tell their clusters."""
        if self["cluster"] is None or self.table("population") is None:
            return False
        if self.has_census:
            return self["cluster"] not in self.twins
        return self["population_size"] is not None


def renamed_as(
    twins: Mapping[str, Any], columns: list[str], reserved: Iterable[str], file: str
) -> dict[str, str]:
    """Give each twin the survey's name, and move other columns out of `reserved` names."""
    renames = {other: own for own, other in twins.items() if other is not None}
    taken = set(reserved)
    for name in columns:
        if name in taken and name not in renames:
            aside = f"{name} ({file})"
            while aside in columns or aside in taken:
                aside += "'"
            renames[name] = aside
    return {old: new for old, new in renames.items() if old != new}

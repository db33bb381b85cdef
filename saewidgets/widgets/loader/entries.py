"""The roles of the columns: what the user entered, or else what was guessed."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from saewidgets.data.area_files import is_area_data
from saewidgets.data.area_keys import SEPARATOR, CompoundArea, area_parts
from saewidgets.data.clusters import is_design_cluster, likely_clusters
from saewidgets.data.design import Memo
from saewidgets.data.design_guesses import sample_size_column, strata_column
from saewidgets.data.events import answers, event_place
from saewidgets.data.pair_guesses import (
    Enclosing,
    enclosing_guess,
    holds_joined,
    joined_ids,
    part_columns,
)
from saewidgets.data.rates import guess_rate
from saewidgets.data.replicate_weights import ReplicateRun, find_replicate_weights, numbered_runs
from saewidgets.data.role_guesses import RoleGuesses, area_column, guess_roles
from saewidgets.widgets.loader.inputs import Input
from saewidgets.widgets.loader.matches import Column
from saewidgets.widgets.loader.replicate_scale import scale_text
from saewidgets.widgets.loader.role_names import (
    QUESTIONS,
    area_role,
    file_of,
    in_order,
    within_role,
)

_MOST_AREAS = 200_000


class Entries:
    """`form[role]` is a role's value. An entry outlives its file, and counts where it fits."""

    def __init__(self, inputs: Mapping[str, Input]) -> None:
        self.inputs = inputs
        self._entered: dict[Hashable, Any] = {}
        self._memo = Memo(128)
        # Each role asks for several others, so values are kept until an entry or a file changes.
        self._values: dict[str, Any] = {}
        self._valued: tuple[Any, ...] = ()

    def table(self, file: str) -> pd.DataFrame | None:
        return self.inputs[file].table if file in self.inputs else None

    def columns(self, file: str) -> list[str]:
        if (held := self.inputs.get(file)) is None:
            return []
        return self._memo.get(("columns", held.version), lambda: held.columns)

    def single_columns(self, file: str) -> list[str]:
        """Those that a menu offers: all but the replicate weights."""
        if file != "survey":
            return self.columns(file)
        chosen = self["replicate_weights"] or ()
        hidden = {*chosen, *(name for run in self.runs for name in run.columns)}
        return [name for name in self.columns(file) if name not in hidden]

    @property
    def area_files(self) -> list[str]:
        """The files of area covariates that have been read."""
        return [file for file in in_order(self.inputs) if self.table(file) is not None]

    @property
    def files(self) -> list[str]:
        """All that have been read, in the order in which their areas are compared."""
        files = ("survey", "population", *self.area_files, "geometry")
        return [file for file in files if self.table(file) is not None]

    @property
    def versions(self) -> tuple[Any, ...]:
        return tuple(sorted((file, each.version) for file, each in self.inputs.items()))

    def __getitem__(self, role: str) -> Any:
        if self._valued != self.versions:
            self._values, self._valued = {}, self.versions
        if role not in self._values:
            is_entered = self.is_entered(role)
            value = self._entered[self._key(role)] if is_entered else self._guessed(role)
            self._values[role] = value
        return self._values[role]

    def __setitem__(self, role: str, value: Any) -> None:
        self._entered[self._key(role)] = value
        self._values = {}

    def confirm(self) -> None:
        """Take the survey's main roles as entered, so that another file cannot move them."""
        roles = ("response", "area", "within", "weights", "cluster", "sampling_error")
        for role, value in [(role, self[role]) for role in (*roles, "sampling_error_kind")]:
            if value is not None:
                self[role] = value

    def _key(self, role: str) -> Hashable:
        """An answer about one column, or one census, must never pass for another's."""
        if role in ("sampling_error", "n_effective", "event", "rate"):
            return role, self["response"]
        if role in ("sampling_error_kind", "margin_level"):
            return role, self["sampling_error"]
        if role in ("replicate_method", "replicate_scale"):
            return role, self["replicate_weights"]
        if role in ("later_cluster", "later_fpc"):
            return role, self["cluster"], self["fpc"]
        if role.endswith("_area") or role == "within":
            return role, self["area"]
        if role.endswith("_within"):
            return role, self.area
        if role == "geometry_name":
            return role, self["geometry_area"]
        if role in ("population_kind", "relation", "count") and "population" in self.inputs:
            return role, self.inputs["population"].name
        return role

    def is_entered(self, role: str) -> bool:
        key = self._key(role)
        if key not in self._entered:
            return False
        value = self._entered[key]
        if role == "event":
            return value in self.answers
        named = value if isinstance(value, tuple) else (value,)
        return role in QUESTIONS or {*named} <= {None, *self.columns(file_of(role))}

    def _guessed(self, role: str) -> Any:
        file = file_of(role)
        if role == "area":
            return self._first_guess.area
        if role == "within":
            return (self.enclosing.column,) if self.enclosing and self.enclosing.is_sure else ()
        if role == within_role(file):
            return self._guessed_parts(file)[:-1]
        if role == area_role(file):
            return self._guessed_parts(file)[-1]
        if role == "rows":
            return "area" if self._is_unique("survey") or self._guess.sampling_error else "unit"
        if role == "population_kind":
            return "area_means" if self._is_unique("population") else "census"
        if role == "event":
            pair = self.answers
            return pair[event_place(pd.Index(pair), self["response"], None)] if pair else None
        if role in ("rate", "sample_size", "strata"):
            return self._guessed_by_name(role)
        if role in ("weights", "cluster") or role.startswith("replicate_"):
            return self._guessed_design(role)
        about_error = role in ("sampling_error_kind", "margin_level")
        if about_error and self["sampling_error"] != self._guess.sampling_error:
            return None
        return getattr(self._guess, role, None)

    def _guessed_by_name(self, role: str) -> str | None:
        survey, response = self.table("survey"), self["response"]
        if survey is None or response is None or (self["rows"] == "unit") != (role == "strata"):
            return None

        def guess() -> str | None:
            if role == "rate":
                label = survey.attrs.get("labels", {}).get(response, "")
                return guess_rate(survey[response], label)
            find = strata_column if role == "strata" else sample_size_column
            return find(survey[survey[response].notna()].drop(columns=response))

        found = self._memo.get((role, response, self.inputs["survey"].version), guess)
        return None if role == "sample_size" and found == self["sampling_error"] else found

    def _known(self, *roles: str) -> dict[str, Any]:
        return {role: self[role] for role in roles if self.is_entered(role)}

    def _without_runs(self, file: str, *kept: str | None) -> Any:
        table = self.table(file)
        if table is None or file != "survey":
            return table
        runs = (name for run in self.runs for name in run.columns)
        return table.drop(columns=[name for name in runs if name not in kept])

    @property
    def _first_guess(self) -> RoleGuesses:
        """With each area id taken as one column."""
        if self.table("survey") is None:
            return RoleGuesses()
        known = self._known("area", "response")

        def guess() -> RoleGuesses:
            survey = self._without_runs("survey", *known.values())
            return guess_roles(survey, self.table("population"), self.table("geometry"), **known)

        return self._memo.get((self.versions, *known.items()), guess)

    @property
    def _guess(self) -> RoleGuesses:
        """With the parts of compound ids joined, so that all else follows as from one column."""
        if not isinstance(area := self.area, CompoundArea):
            return self._first_guess
        files, known = ("survey", "population", "geometry"), self._known("response")

        def joined(file: str) -> Any:
            table = self._without_runs(file, *known.values())
            if table is None or (column := self.id_column(file)) is None:
                return table
            parts = [name for name in area_parts(column) if name not in known.values()]
            return table.drop(columns=parts).assign(**{area: self.ids(file)})

        key = self.versions, area, *map(self.id_column, files), *known.items()
        return self._memo.get(
            key, lambda: guess_roles(*map(joined, files), area=str(area), **known)
        )

    @property
    def answers(self) -> list[Any]:
        """The two values of a response that is a yes or a no, but not yet 1 or 0."""
        table, response = self.table("survey"), self["response"]
        if table is None or response is None or self["rows"] != "unit":
            return []
        key = "answers", self.inputs["survey"].version, response
        return self._memo.get(key, lambda: answers(table[response]))

    # The area ids.

    @property
    def area(self) -> Any:
        """As `Analysis` takes it: the survey's column, a `CompoundArea`, or None."""
        name, survey = self["area"], self.table("survey")
        if name is None or survey is None:
            return None
        if self["within"]:
            return CompoundArea((*self["within"], name))
        parts = name.split(SEPARATOR)
        return CompoundArea(parts) if holds_joined(survey[name], len(parts)) else name

    def parts(self, file: str) -> tuple[Any, ...]:
        """A file's columns of area ids, each None until it is known. Whole ids take one."""
        return *self[within_role(file)], self[area_role(file)]

    def id_names(self, file: str) -> dict[str, Any]:
        """Those columns, under the names that the analysis needs."""
        parts, area = self.parts(file), self.area
        if area is None:
            return {}
        return dict(zip(area_parts(area) if parts[1:] else [str(area)], parts, strict=True))

    def id_column(self, file: str) -> str | None:
        """The column that holds a file's ids, or a `CompoundArea` of several, if it is known."""
        parts = self.parts(file)
        if None in parts or len({*parts}) < len(parts) or self.table(file) is None:
            return None
        if file == "survey" and self.area in self.columns(file):
            return str(self.area)  # An analysis keeps a joined column that it finds.
        return CompoundArea(parts) if parts[1:] else parts[0]

    @property
    def id_columns(self) -> dict[str, Column]:
        """By file, the `id_column`, where it is known."""
        return {file: (file, name) for file in self.files if (name := self.id_column(file))}

    def ids(self, file: str, rows: int | None = None) -> pd.Series:
        """The area of each row, or of the first `rows`, as the file spells it."""
        table: Any = self.table(file)
        column, head = self.id_column(file), table.iloc[:rows]
        is_compound = isinstance(column, CompoundArea)
        return joined_ids(head[[*self.parts(file)]]) if is_compound else head[column]

    @property
    def enclosing(self) -> Enclosing | None:
        """The survey's column within which its area codes seem to start again."""
        area, tables = self["area"], {file: self.table(file) for file in self.files[1:]}
        if area is None or self.table("survey") is None:
            return None
        population = tables.pop("population", None)
        return self._memo.get(
            ("enclosing", area, self.versions),
            lambda: enclosing_guess(
                self._without_runs("survey", area), area, population, tables.values()
            ),
        )

    def _guessed_parts(self, file: str) -> tuple[str | None, ...]:
        survey, table, area = self.table("survey"), self.table(file), self.area
        if survey is None or table is None:
            return (None,)
        key = "parts", file, area, self.versions
        if isinstance(area, CompoundArea):

            def guess() -> tuple[str | None, ...]:
                ids = self.ids("survey").dropna().drop_duplicates().astype(str)
                rows = ids.str.split(SEPARATOR, n=len(area.parts) - 1).tolist()
                keys = pd.DataFrame(rows).reindex(columns=range(len(area.parts)))
                return part_columns(table[self.columns(file)], keys.set_axis(area.parts, axis=1))

            return self._memo.get(key, guess)
        if not is_area_data(file):
            return (getattr(self._first_guess, area_role(file)),)
        return (area and self._memo.get(key, lambda: area_column(table, survey[area])),)

    def _is_unique(self, file: str) -> bool:
        if (column := self.id_column(file)) is None:
            return False

        def find() -> bool:
            ids = self.ids(file, _MOST_AREAS).dropna()
            return not ids.empty and ids.astype(str).is_unique

        return self._memo.get(("unique", self.inputs[file].version, area_parts(column)), find)

    # The design.

    @property
    def runs(self) -> list[ReplicateRun]:
        """The survey's replicate weights."""
        if (survey := self.table("survey")) is None:
            return []
        key = "runs", self.inputs["survey"].version
        return self._memo.get(key, lambda: find_replicate_weights(survey))

    @property
    def numbered_runs(self) -> list[tuple[str, ...]]:
        """All that the user might know to be replicate weights."""
        survey: Any = self.table("survey")
        key = "numbered", self.inputs["survey"].version
        return self._memo.get(key, lambda: [*numbered_runs(survey).values()])

    @property
    def likely_cluster(self) -> str | None:
        """The column that looks most like the clusters, whether or not they were drawn."""
        return self._clusters[0]

    @property
    def _clusters(self) -> tuple[str | None, bool]:
        """That column, and whether it is surely part of the design."""
        if self.id_column("survey") is None or self["rows"] != "unit":
            return None, False
        area = str(self.area)
        taken = (*self.parts("survey"), *(self[role] for role in ("response", "weights", "strata")))

        def find() -> tuple[str | None, bool]:
            survey = self._without_runs("survey").assign(**{area: self.ids("survey")})
            best = next(iter(likely_clusters(survey, area, filter(None, taken))), None)
            return best, best is not None and is_design_cluster(survey, area, best)

        return self._memo.get(("clusters", self.inputs["survey"].version, taken), find)

    def _guessed_design(self, role: str) -> Any:
        if role == "cluster":
            return self._clusters[0] if self._clusters[1] else None
        if role == "weights":
            mains = [
                run.weights for run in self.runs if run.weights not in (None, self["response"])
            ]
            return mains[0] if mains and self._guess.weights not in mains else self._guess.weights
        if role == "replicate_weights":
            weights = self["weights"] if self["rows"] == "unit" else None
            return next(
                (run.columns for run in self.runs if weights and run.weights == weights), None
            )
        run = next((run for run in self.runs if run.columns == self["replicate_weights"]), None)
        if run is None or role == "replicate_method":
            return run and run.method
        # A scale would overrule the method that the user chose.
        return None if self["replicate_method"] else scale_text(run.scale)

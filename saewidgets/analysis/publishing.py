"""What an analysis publishes, and the call of `publish` that gives it."""

import threading
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any

import pandas as pd

from saewidgets.analysis.choices import changed
from saewidgets.analysis.inputs import Inputs
from saewidgets.analysis.jobs import Advance
from saewidgets.analysis.results import ModelResults
from saewidgets.calls import Call, Named, changed_arguments, literal, values_of
from saewidgets.data.formula import as_names
from saewidgets.data.map_style import MapStyle
from saewidgets.data.population import Census
from saewidgets.data.regions import WHOLE, regions_of
from saewidgets.errors import Caution, DataError, check_choice, quoted
from saewidgets.estimates.indicators import without_line
from saewidgets.estimates.table import Estimates
from saewidgets.estimators.figures import given_figures
from saewidgets.estimators.publication import Publication
from saewidgets.estimators.publish import publish
from saewidgets.estimators.publisher import Publisher, PublishOptions, require_publishable
from saewidgets.survey.direct import direct

_MOST_REGIONS, _MOST_SUBGROUPS, _ROWS_READ = 200, 12, 200_000


@dataclass(frozen=True, kw_only=True)
class Publishing:
    """The traits of `Analysis` that do not change the model, and so are no steps to undo."""

    indicators: tuple[str, ...] = ()
    regions: tuple[str, ...] = ()
    subgroups: tuple[str, ...] = ()
    benchmark: str | None = None
    figures: Mapping[str, Any] = field(default_factory=dict)
    constrained: bool = False
    against: Any = WHOLE
    #: The poverty lines that the `figures` were given for, and what a number in `against` is of.
    figures_for: tuple[float | str, ...] = ()
    against_for: tuple[float | str, ...] = ()
    # These change no number.
    map_style: MapStyle = field(default_factory=MapStyle)
    labels: Mapping[str, str] = field(default_factory=dict)
    unit: str = ""

    @property
    def numbers(self) -> "Publishing":
        return replace(self, map_style=MapStyle(), labels={}, unit="")

    @property
    def is_asked(self) -> bool:
        """Whether it goes beyond the estimates on screen."""
        return self.numbers != Publishing()


PUBLISHING_NAMES = tuple(each.name for each in fields(Publishing) if not each.name.endswith("_for"))


def republished(
    results: ModelResults, current: Publishing, changes: Mapping[str, Any]
) -> Publishing:
    """After a change, which is checked against the model as it is now."""
    inputs, new = results.recipe.inputs, replace(current, **changes)
    lists: dict[str, Any] = {
        name: tuple(dict.fromkeys(as_names(getattr(new, name))))
        for name in ("indicators", "regions", "subgroups")
    }
    level = WHOLE if new.benchmark is True or new.benchmark == "all" else new.benchmark or None
    new = replace(
        new,
        **lists,
        benchmark=level,
        figures=dict(new.figures or {}),
        constrained=bool(new.constrained),
    )
    for name, default in (("benchmark", None), ("against", WHOLE)):
        level = getattr(new, name)
        if isinstance(level, str) and level not in (WHOLE, *new.regions):
            # A level that is asked for is published, and one that is taken away is not used.
            own: Any = {"regions": (*new.regions, level)} if name in changes else {name: default}
            new = replace(new, **own)
    if new.benchmark != current.benchmark and "figures" not in changes:
        new = replace(new, figures={})
    check_looks(new)
    for name in {*new.indicators} - {*current.indicators}:
        _require_indicator(results, name)
    for name in {*new.regions} - {*current.regions}:
        region_source(inputs, name)
    if added := tuple(name for name in new.subgroups if name not in current.subgroups):
        require_publishable(results.fit, inputs.population, (results.choices.indicator,), added)
    check_choice("benchmark", new.benchmark, [None, WHOLE, *new.regions])
    for name, figures in new.figures.items():
        given_figures(figures, name)
        if current.figures.get(name) is None:  # A slip in a name must not be merely set aside.
            check_choice(
                "figures", without_line(name), new.indicators or [results.choices.indicator]
            )
    figures = {k: dict(v) if isinstance(v, pd.Series) else v for k, v in new.figures.items()}
    if figures != current.figures:
        new = replace(new, figures_for=results.recipe.lines_of(map(without_line, figures)))
    if "against" in changes:
        new = replace(new, against_for=_subject(results, new) if _is_number(new.against) else ())
    return replace(new, figures=figures)


def _is_number(against: Any) -> bool:
    return "number" in against if isinstance(against, Mapping) else isinstance(against, Real)


def _subject(results: ModelResults, publishing: Publishing) -> tuple[float | str, ...]:
    """The first indicator, with its poverty line."""
    name = (*publishing.indicators, results.choices.indicator)[0]
    return name, *results.recipe.lines_of([name])[:1]


def in_force(results: ModelResults, publishing: Publishing) -> tuple[Publishing, list[str]]:
    """Without the numbers that were given for another indicator or line, until that is back."""
    names, kept, notes = publishing.indicators or (results.choices.indicator,), {}, []
    for name, figures in publishing.figures.items():
        if without_line(name) not in names:
            notes.append(f"The figures given for '{name}' are set aside, as it is not published.")
        elif results.recipe.lines_of([without_line(name)]) in ((), publishing.figures_for):
            kept[name] = figures
        else:
            text = f"The figures given for '{name}' were for another poverty line, so the survey's "
            notes.append(Caution(f"{text}own are used. Give them anew.", "set_aside"))
    against = publishing.against
    if publishing.against_for not in ((), _subject(results, publishing)):
        text = "The value to compare with was for another indicator or line, so the areas are "
        notes.append(Caution(f"{text}compared with the whole. Give it anew.", "set_aside"))
        against = WHOLE
    return replace(publishing, figures=kept, against=against), notes


def check_looks(publishing: Publishing) -> None:
    if not isinstance(publishing.map_style, MapStyle):
        raise DataError(f"map_style={publishing.map_style!r} must be a MapStyle.")
    texts = (
        [publishing.unit, *publishing.labels.values()]
        if isinstance(publishing.labels, Mapping)
        else [None]
    )
    if not all(isinstance(text, str) for text in texts):
        raise DataError("labels gives a text for each column or indicator, and unit is a text.")


def _require_indicator(results: ModelResults, name: str) -> None:
    choices = results.choices
    changed(results.recipe.inputs, choices, {"indicator": name})
    if results.recipe.aggregates and name != choices.indicator:
        raise DataError(
            f"An area-level model is of one indicator, here '{choices.indicator}', so it cannot "
            f"give '{name}'. Use a unit-level model, or publish them one at a time."
        )


def region_source(inputs: Inputs, column: str) -> str | Named:
    """How `publish` is told of a column of regions, once it is known to group whole areas."""

    def find() -> str | Named:
        area, areas, tables = (
            inputs.roles.area,
            inputs.areas.estimated_ids,
            (inputs.population, inputs.data),
        )
        shapes = inputs.geometry if isinstance(inputs.geometry, pd.DataFrame) else None
        in_population = inputs.population is not None and column in inputs.population.columns
        if in_population or shapes is None or not {area, column} <= {*shapes.columns}:
            regions_of(column, area, areas, tables)
            return column
        code = f"geometry.set_index({str(area)!r})[{literal(column)}]"
        regions_of(series := shapes.set_index(area)[column], area, areas, ())
        return Named(code, series)

    return inputs.cache.get(("regions", column), find)


def possible_regions(inputs: Inputs) -> list[str]:
    """The columns of any table that group whole areas into a few."""

    def find() -> list[str]:
        most, found = min(_MOST_REGIONS, len(inputs.areas.estimated_ids) // 2), []
        heads = [
            *filter(lambda each: each is not None, [_head(inputs), inputs.data, inputs.geometry])
        ]
        for table in (
            each for each in heads if isinstance(each, pd.DataFrame) and inputs.roles.area in each
        ):
            for name, column in table.items():
                is_label = str(column.dtype) != "geometry" and column.dtype.kind != "f"
                if is_label and name not in found and 1 < column.nunique() <= most:
                    pairs = table[[inputs.roles.area, name]].dropna().drop_duplicates()
                    found += [str(name)] * pairs[inputs.roles.area].is_unique
        return [name for name in found if name not in (inputs.roles.area, inputs.roles.response)]

    return inputs.cache.get("possible regions", find)


def possible_subgroups(inputs: Inputs) -> list[str]:
    """The census's columns that split areas into a few categories."""

    def find() -> list[str]:
        head, census = _head(inputs), inputs.population
        if head is None or not isinstance(census, Census):
            return []
        taken = {*possible_regions(inputs), *inputs.roles.columns, census.count}
        few = [
            name
            for name in head
            if name not in taken and 1 < head[name].nunique() <= _MOST_SUBGROUPS
        ]
        whole = [n for n in few if head[n].dtype.kind != "f" or not (head[n].dropna() % 1).any()]
        return [name for name in whole if not head[name].hasnans]

    return inputs.cache.get("possible subgroups", find)


def _head(inputs: Inputs) -> pd.DataFrame | None:
    population = inputs.population
    if not isinstance(population, Census):
        return population and population.frame
    frame = population.frame
    if frame is None:
        return next(population.frames(population.columns))[1]
    return frame.iloc[:: len(frame) // _ROWS_READ + 1]


class PublishCall:
    """Both makes the call and writes it down, as a `Recipe` does."""

    def __init__(self, results: ModelResults, publishing: Publishing) -> None:
        self.results, self.recipe, self._is_asked = results, results.recipe, publishing.is_asked
        self.publishing, self._notes = in_force(results, publishing)
        self.indicators = publishing.indicators or (results.choices.indicator,)

    @property
    def key(self) -> Hashable:
        return self.results, repr(self.publishing.numbers), *self._notes

    def run(
        self, advance: Advance | None = None, cancel: threading.Event | None = None
    ) -> Publication:
        recipe, own = self.recipe, self.results.choices.indicator
        if recipe.aggregates and self.indicators != (own,):
            raise DataError(
                f"An area-level model is of one indicator, here '{own}', so it cannot give "
                f"{quoted(name for name in self.indicators if name != own)}. Use a unit-level "
                "model, or publish them one at a time."
            )
        plan = values_of(self._plan)
        plan["regions"] = [
            each.value if isinstance(each, Named) else each for each in plan["regions"]
        ]
        options = self._options | {"cancel": cancel, "executor": self.results.executor}
        population = recipe.population and recipe.population.value
        given = self.results.fit, population, PublishOptions(**plan), options
        found = Publisher(*given, advance, self._cached).run()
        return replace(found, own_notes=(*self._notes, *found.own_notes))

    def script(self) -> str:
        if not self._is_asked:
            return self.recipe.code()
        given = [Named("fit"), *filter(None, [self.recipe.population])]
        options = changed_arguments(self.results.fit.predict, self._options)
        call = Call(publish, given, self._plan | options)
        lines = ["", f"publication = {call.code()}", "print(publication.table)"]
        return self.recipe.code(
            lines, any(isinstance(each, Named) for each in self._plan["regions"])
        )

    @property
    def _plan(self) -> dict[str, Any]:
        recipe, inputs, publishing = self.recipe, self.recipe.inputs, self.publishing
        plan = {
            name: getattr(publishing, name)
            for name in ("subgroups", "benchmark", "constrained", "against")
        }
        plan |= {"indicators": self.indicators, "figures": publishing.figures or None}
        plan["regions"] = tuple(region_source(inputs, name) for name in publishing.regions)
        if inputs.unit_data:
            plan |= {
                "survey": recipe.survey,
                "design": changed_arguments(direct, inputs.direct_keywords),
            }
        if recipe.family.rows == "area" and inputs.has_sizes:
            plan["sizes"] = Named("population", inputs.population)
        return plan

    @property
    def _options(self) -> dict[str, Any]:
        options = self.recipe.predict_options | self.recipe.predict_controls
        lines = self.recipe.lines_of(self.indicators)
        options["threshold"] = list(lines) if len(lines) > 1 else next(iter(lines), None)
        del options["indicators"]
        # The method that was chosen on screen may not exist for other indicators.
        if self.indicators != (self.results.choices.indicator,) and "bootstrap" not in str(
            options["mse"]
        ):
            options["mse"] = options["mse"] and "auto"
        return options

    def _cached(self, key: Any, make: Callable[[], Estimates]) -> Estimates | None:
        results, (by, indicators, _) = self.results, key
        if (
            not by
            and indicators == (results.recipe.predict_options["indicators"],)
            and results.progress == 1
        ):
            return results.every_line
        if by and not self._is_asked:  # A plain export waits for no further bootstrap.
            return None
        return results.predictions.get((key, self._options["mse"]), make)

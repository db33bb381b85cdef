"""What every export holds, gathered once so that the formats cannot disagree."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.metadata import version
from platform import python_version
from typing import Any

import numpy as np
import pandas as pd

from saewidgets import __version__
from saewidgets.analysis.api import Analysis
from saewidgets.analysis.area_results import by_directory, results_by_area
from saewidgets.analysis.areas import AreaDirectory
from saewidgets.analysis.diagnostics import run_checks
from saewidgets.analysis.history import Tried
from saewidgets.analysis.publishing import PublishCall, Publishing
from saewidgets.analysis.recipe import Recipe
from saewidgets.analysis.results import ModelResults
from saewidgets.analysis.state import PUBLICATION
from saewidgets.analysis.wording import Wording, wording_of
from saewidgets.checks.result import Check, Report
from saewidgets.data.area_keys import area_key
from saewidgets.data.areas import factorize
from saewidgets.data.columns import require_columns
from saewidgets.data.compound import with_ids
from saewidgets.data.formula import term_columns
from saewidgets.errors import (
    Caution,
    DataError,
    code_of,
    counted,
    facts_of,
    quietly,
    without_remedy,
)
from saewidgets.estimates.indicators import ShareOfMedian
from saewidgets.estimates.release import FLAGS, ReleaseRules, rate_rows
from saewidgets.estimates.table import Estimates
from saewidgets.estimators.publication import Level, Publication
from saewidgets.export.published import Published, blanked, from_one_unit

_FIRST = (
    "area", "name", "time", "indicator", "estimate", "mse", "cv", "lower", "upper", "n",
    "in_sample", "release", "direct", "direct_mse", "direct_cv",
)  # fmt: skip
LONE_UNITS = "the direct estimate is one sampled unit's own value"
BLANK_LIMIT = "A value that is the only blank one of a larger place follows from the others."
_NO_MSE = Caution("No MSE was estimated, so every estimate is flagged 'suppress'.", "no_mse")
_FAR_LINE = Caution("The poverty line lies outside the survey's values.", "far_threshold")
_SLOW = "Exports leave out the slow checks. The Explorer's tab “Checks” runs them."
_LIBRARIES = ("numpy", "scipy", "pandas", "numba")


@dataclass(eq=False)
class Contents:
    """`results` is there for an analysis. It is finished, and later choices do not reach it."""

    table: pd.DataFrame
    estimates: Estimates
    rules: ReleaseRules
    notes: tuple[str, ...]
    geometry: Any
    area: str | None
    results: ModelResults | None = None
    tried: tuple[Tried, ...] = ()
    period: Any = None
    publishing: Publishing = field(default_factory=Publishing)
    #: Where more is published than the estimates on screen. `table` then has every level's rows.
    publication: Publication | None = None
    names: Mapping[Any, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.publication is not None:
            self.table = _ordered(self.published.table)
            self.notes = tuple(dict.fromkeys([*self.notes, *self.publication.notes]))
        else:
            rates = self.table["indicator"].map(self.wording.is_rate).to_numpy(dtype=bool)
            rules = self.rules
            if "contrast" in map(code_of, self.notes):  # A difference near zero has a huge CV.
                rules = replace(rules, publish_cv=None, warn_cv=None)
            self.rules, grades = rules, rules.grade_table(self.table, rates)
            self.table = self.table.assign(release=np.array(FLAGS)[grades])
            self.table = _ordered(blanked(self.table) if self.rules.blank else self.table)
        self._alone = from_one_unit(self.table)
        self.table = self.table.drop(columns="direct_n", errors="ignore")
        if self.rules.blank:  # That warning quotes the survey's lowest and highest value.
            notes = (_FAR_LINE if code_of(n) == _FAR_LINE.code else n for n in self.notes)
            self.notes = tuple(dict.fromkeys(notes))
        if self.estimates.table["mse"].isna().all():
            self.notes = (_NO_MSE, *self.notes)
        if lone := int(self.lone_units.sum()):
            self.notes += (f"In {counted(lone, 'row')}, {LONE_UNITS}: check before passing it on.",)

    @property
    def model(self) -> ModelResults:
        """`results`, for the parts that are written only of an analysis."""
        assert self.results is not None
        return self.results

    def restyle(self, publishing: Publishing) -> None:
        """Take other labels, or another style of map."""
        self.publishing = publishing
        vars(self).pop("published", None)

    @property
    def wording(self) -> Wording:
        labels, unit = self.publishing.labels, self.publishing.unit
        if self.results is not None:
            return wording_of(
                self.results.recipe.inputs, labels, unit, self.results.choices.outcome
            )
        # A poverty rate or a Gini coefficient says nothing of the response.
        by_name = self.estimates.table["indicator"].map(Wording().is_rate).to_numpy(dtype=bool)
        return Wording(None, None, labels, unit, bool((rate_rows(self.estimates) & ~by_name).any()))

    def covariate(self, term: str) -> str:
        """As readers see it, or any coefficient of it."""
        columns = (
            name for each in self.model.recipe.inputs.candidates for name in term_columns(each)
        )
        return self.wording.term(term, columns)

    @cached_property
    def published(self) -> Published:
        publication, results = self.publication, self.results
        if publication is None and results is not None:
            with quietly(), suppress(DataError):  # The areas alone are what was asked for.
                publication = PublishCall(results, self.publishing).run()
        if publication is None:
            estimates = (results and results.every_line) or self.estimates
            publication = Publication((Level(str(self.area or "area"), None, None, estimates),))
        if results is not None:
            return published_of(publication, results, self.publishing, self.rules, self.period)
        of_areas = self.area, self.names, self.geometry, ()
        return Published(
            publication, self.wording, self.rules, *of_areas, self.publishing.map_style
        )

    @property
    def lone_units(self) -> np.ndarray:
        """The rows whose direct estimate is one sampled unit's own value."""
        table = self.table
        if "direct" not in table:
            return np.zeros(len(table), dtype=bool)
        return self._alone & table["direct"].notna().to_numpy()

    @cached_property
    def checks(self) -> Report:
        with quietly():
            found = run_checks(self.model, None, self.period, slow=False)
        return Report(_for_readers(each, self.covariate) for each in found.values())

    @property
    def rule_text(self) -> str:
        kept = BLANK_LIMIT if self.rules.blank else "Suppressed values are flagged, not removed."
        return f"Release flags: 'publish', 'warn' or 'suppress'. {self.rules.text} {kept}"


def published_of(
    publication: Publication,
    results: ModelResults,
    publishing: Publishing,
    rules: ReleaseRules,
    period: Any,
) -> Published:
    inputs, line = results.recipe.inputs, results.choices.threshold
    line = line[0] if isinstance(line, tuple) and len(line) == 1 else line
    line = ShareOfMedian() if line is None else line
    # The estimates may spell an id as the survey does, and the directory as the population does.
    areas, ids = inputs.areas, pd.Index(publication.areas.table["area"].unique())
    places = areas.positions(ids)
    known = areas.by_id | {a: place for a, place in zip(ids, places, strict=True) if place >= 0}
    return Published(
        publication,
        wording_of(inputs, publishing.labels, publishing.unit, results.choices.outcome),
        rules,
        inputs.roles.area,
        {area: areas.given_names[place] for area, place in known.items()},
        inputs.geometry,
        (*areas.ids[areas.non_residential], *ids[areas.non_residential[places] & (places >= 0)]),
        publishing.map_style,
        period if "time" in publication.areas.table else None,
        line.share if isinstance(line, ShareOfMedian) else None,
        {area: areas.names[place] for area, place in known.items()},
    )


def of_analysis(analysis: Analysis, rules: ReleaseRules | None = None) -> Contents:
    """Waits for the final MSE."""
    state = analysis.state
    while True:
        state.settled().jobs.wait(names=[PUBLICATION])
        with state.jobs.lock:
            if state.is_settled and not state.is_publishing:
                return of_finished(analysis, rules)


def of_finished(analysis: Analysis, rules: ReleaseRules | None = None) -> Contents:
    results, inputs = analysis.state.results, analysis.state.inputs
    estimates, rules = results.estimates, rules or analysis.release
    if estimates is None or results.progress < 1:
        raise DataError(
            " ".join(["There are no final estimates to export.", *results.failures])
            + " Change the model, or the way that its MSE is found."
        )
    timed = "time" in estimates.table and bool(inputs.periods)
    publishing, publication = analysis.state.publishing, None
    if publishing.is_asked:
        job = analysis.state.publication_job()
        if job.error is not None:
            raise DataError(job.error)
        publication = job.value
    return Contents(
        _of_every_line(results, inputs.periods if timed else [None]),
        estimates,
        rules,
        analysis.notes,
        inputs.geometry,
        inputs.roles.area,
        results,
        tuple(analysis.state.history.tried),
        analysis.period if timed else None,
        publishing,
        publication,
    )


def _of_every_line(results: ModelResults, periods: Iterable[Any]) -> pd.DataFrame:
    inputs, frames = results.recipe.inputs, []
    names = results.every_line.table["indicator"].unique()  # type: ignore[union-attr]
    for place, line in enumerate(results.recipe.lines or [None]):
        own, direct, truth = results.at_line(place), results.direct, results.truth
        if place:
            direct, truth = Recipe(inputs, replace(results.choices, threshold=line)).direct(), None
        for period in periods:
            frame = results_by_area(inputs.areas, own, direct, truth, period).to_frame()
            if direct is not None:
                n = by_directory(inputs.areas, direct.table, period, ("n",))["n"]
                frame["direct_n"] = n[inputs.areas.positions(pd.Index(frame["area"]))]
            when = {} if period is None else {"time": period}
            frames.append(frame.assign(indicator=names[place], **when))
    return inputs.with_id_parts(pd.concat(frames, ignore_index=True))


def of_estimates(
    result: Estimates | Publication,
    rules: ReleaseRules | None,
    geometry: Any,
    area: Any,
    area_names: Any,
) -> Contents:
    publication = result if isinstance(result, Publication) else None
    estimates = result if isinstance(result, Estimates) else result.areas
    rules, table, area = rules or ReleaseRules(), estimates.table, area_key(area)
    geometry = with_ids(geometry, area, "the boundaries")
    table = table.rename(columns={"name": "name_group", "release": "release_group"})
    codes, ids = factorize(table["area"])
    directory = AreaDirectory(None, ids, None, ())
    if isinstance(area_names, str):
        if not isinstance(geometry, pd.DataFrame) or area is None:
            raise DataError(
                f"area_names={area_names!r} names a column of the boundaries. Give geometry= and "
                "area= too, or a mapping from id to name."
            )
        require_columns(geometry, [area, area_names], "the boundaries")
        directory.name_from(geometry, area, area_names)
    elif isinstance(area_names, Mapping | pd.Series):
        pairs = pd.DataFrame(list(area_names.items()), columns=["id", "name"])
        directory.name_from(pairs, "id", "name")
    elif area_names is not None:
        raise DataError("area_names= takes a mapping from id to name, or a column's name.")
    table = table.assign(name=np.array([*directory.names, ""], dtype=object)[codes])
    notes, names = (*estimates.notes, *directory.notes), directory.names_by_id
    of_any = table, estimates, rules, notes, geometry, area
    return Contents(*of_any, publication=publication, names=names)


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"saewidgets": __version__, "Python": python_version(), **libraries}


def _for_readers(check: Check, covariate: Callable[[str], str]) -> Check:
    reading = without_remedy(facts_of(check.reading).get("anonymous", check.reading))
    if code_of(reading) == "on_request":
        return replace(check, reading=_SLOW)
    return replace(check, reading=re.sub(r"(?<!\w)'.+?'(?!\w)", lambda m: covariate(m[0]), reading))


def _ordered(table: pd.DataFrame) -> pd.DataFrame:
    n = table["n"].to_numpy(float, na_value=np.nan)
    if not (np.nan_to_num(n) % 1).any():
        table["n"] = table["n"].astype("Int64")
    first = [name for name in _FIRST if name in table]
    return table[[*first, *table.columns.difference(first, sort=False)]].reset_index(drop=True)

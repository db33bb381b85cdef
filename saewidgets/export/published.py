"""A publication as its readers see it: with names, labels, formats and release flags."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from saewidgets.analysis.wording import Wording
from saewidgets.data.map_style import MapStyle
from saewidgets.data.regions import WHOLE
from saewidgets.errors import code_of, facts_of
from saewidgets.estimates.indicators import lines_text, without_line
from saewidgets.estimates.release import FLAGS, ReleaseRules
from saewidgets.estimates.table import coefficient_of_variation
from saewidgets.estimators.publication import Level, Publication
from saewidgets.plots.formats import Format

_NOTICEABLE = 1.2  # A ratio of standard errors.
# What stays in a row that is blanked.
_HARMLESS = (
    "indicator",
    "time",
    "name",
    "n",
    "in_sample",
    "size",
    "release",
    "threshold",
    "level",
    "direct_n",
    "covered",
)
# With the estimate, each of these gives away what it is compared with.
_OF_REFERENCE = (
    "reference", "difference", "difference_lower", "difference_upper", "p_value", "adjusted_p",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class LevelTable:
    """`table` adds `name`, `std_error` and `release` to the level's, and is blanked if asked.

    `full` is never blanked. It is for counts and averages, and must not be shown.
    """

    level: Level
    #: What one of its places is called, such as 'District', and what the level is.
    place: str
    title: str
    table: pd.DataFrame
    full: pd.DataFrame

    def rows(self, indicator: str, period: Any = None, *, full: bool = False) -> pd.DataFrame:
        table = self.full if full else self.table
        own = table[table["indicator"] == indicator]
        return own[own["time"] == period] if period is not None and "time" in own else own


@dataclass(frozen=True, eq=False)
class Published:
    """`names` are those of the areas, by id."""

    publication: Publication
    wording: Wording
    rules: ReleaseRules
    area: str | None = None
    names: Mapping[Any, str] = field(default_factory=dict)
    geometry: Any = None
    uninhabited: tuple[Any, ...] = ()
    map_style: MapStyle = field(default_factory=MapStyle)
    period: Any = None
    #: Of the survey's median, if the one poverty line was given so.
    line_share: float | None = None
    #: The areas' names once more, with their regions where a name is repeated.
    distinct_names: Mapping[Any, str] = field(default_factory=dict)

    @cached_property
    def levels(self) -> dict[str, LevelTable]:
        """From the whole down to the areas, and then the same for each subgroup."""
        levels = [self._table(level) for level in self.publication.levels]
        if self.rules.blank:
            withheld = pd.concat([e.full["estimate"][e.table["estimate"].isna()] for e in levels])
            levels = [replace(e, table=_without_references(e.table, withheld)) for e in levels]
        return {each.level.name: each for each in levels}

    @property
    def areas(self) -> LevelTable:
        return next(each for each in self.levels.values() if each.level.region is None)

    @property
    def indicators(self) -> list[str]:
        return self.areas.table["indicator"].unique().tolist()

    @property
    def confidence(self) -> str:
        return f"{100 * self.areas.level.estimates.level:g}%"

    @property
    def line_text(self) -> str:
        """The poverty line or lines, such as '10,885 € (60% of the median)'."""
        lines = self.areas.level.estimates.threshold
        unit = f" {self.wording.unit}".rstrip() * (not isinstance(lines, str | dict))
        if self.line_share is None or not isinstance(lines, float):
            return f"{lines_text(lines)}{unit}"
        rounded = f"{lines:,.0f}" if abs(lines) >= 1000 else f"{lines:.4g}"
        return f"{rounded}{unit} ({100 * self.line_share:g}% of the median)"

    def format_of(self, indicator: str) -> Format:
        """The same at every level. It comes from all the estimates, so it tells nothing of one."""
        if without_line(indicator) == "gini":
            return Format(3)
        table = self.areas.level.estimates.table
        values = table["estimate"][table["indicator"] == indicator].to_numpy(dtype=float)
        return Format.fitting(values, self.wording.is_percent(indicator))

    def survey_interval(self, indicator: str, *, wider: bool = False) -> str:
        """That of the whole without the model, if its width is noticeably another, or `wider`."""
        whole = self.levels.get(WHOLE)
        rows = None if whole is None else whole.rows(indicator, self.period)
        if rows is None or rows.empty or "direct_mse" not in rows:
            return ""
        row, number = rows.iloc[0], self.format_of(indicator)
        error = np.sqrt(row["direct_mse"])
        is_narrower = not wider and 0 < _NOTICEABLE * error < row["std_error"]
        if not (is_narrower or error > _NOTICEABLE * row["std_error"]):
            return ""
        ends = row["direct"] + np.array([-1, 1]) * error * ndtri(
            0.5 + self.areas.level.estimates.level / 2
        )
        ends = ends.clip(0, 1) if self.wording.is_rate(indicator) else ends
        return " to ".join(map(number, ends))

    def survey_alone(self, indicator: str) -> str:
        """A benchmarked whole is the survey's figure, but its interval is not the survey's."""
        if not (interval := self.survey_interval(indicator, wider=True)):
            return ""
        direct = self.levels[WHOLE].rows(indicator, self.period)["direct"].iloc[0]
        return (
            "That interval draws on the covariates, and holds only if the model is right. The "
            f"survey alone gives {self.format_of(indicator)(direct)}, with an interval of "
            f"{interval}, which needs no model and is the safer one to quote."
        )

    def facts_on(self, code: str) -> dict[str, Any]:
        """Those of the publication's note of this code, if it has one."""
        return next((facts_of(n) for n in self.publication.own_notes if code_of(n) == code), {})

    def told_apart(self, level: LevelTable, rows: pd.DataFrame) -> pd.DataFrame:
        """Some rows of a level, with names that can stand alone."""
        if level.level.region is not None or not self.distinct_names:
            return rows
        return rows.assign(name=[self.distinct_names.get(a, str(a)) for a in rows["area"]])

    def reference_of(self, level: LevelTable) -> str:
        """What the contrasts of a level compare with, to follow 'than'."""
        against = self.publication.against if level.level.region is None else WHOLE
        if isinstance(against, Mapping):
            ((kind, value),) = against.items()
            if kind != "number":
                names = self.distinct_names or self.names
                return names.get(value, str(value)) if kind == "area" else f"in {value}"
            against = value
        if against in (WHOLE, None):
            return self.wording.whole_or("all areas together")
        return (
            f"its {self.wording.running(against)}" if isinstance(against, str) else f"{against:g}"
        )

    @property
    def table(self) -> pd.DataFrame:
        """Every level's rows, for a program to read."""
        tables = [
            each.table.astype({"area": object}).assign(level=name)
            for name, each in self.levels.items()
        ]
        areas_first = sorted(
            tables, key=lambda each: each["level"].iloc[0] != self.areas.level.name
        )
        return pd.concat(areas_first, ignore_index=True)

    def _table(self, level: Level) -> LevelTable:
        table = level.estimates.table.rename(
            columns={"name": "name_group", "release": "release_group"}
        )
        place = self.wording.column(level.region or self.area or "area")
        names = self.names if level.region is None else {WHOLE: place}
        table = table.assign(name=[names.get(each, str(each)) for each in table["area"]])
        table["std_error"] = np.sqrt(table["mse"])
        if "unbenchmarked" in table:
            table["moved"] = table["estimate"] - table["unbenchmarked"]
        shares = self.facts_on("partial_survey").get("covered", {}).get(level.region)
        if shares is not None and level.subgroup is None and "direct" in table:
            table["covered"] = shares.reindex(table["area"]).to_numpy()
        if "direct_mse" in table:
            variance = table["direct_mse"].where(table["direct_mse"] > 0).to_numpy(dtype=float)
            table["direct_cv"] = coefficient_of_variation(table["direct"].to_numpy(float), variance)
        grades = self.rules.grade_table(
            table, is_rate=table["indicator"].map(self.wording.is_rate).to_numpy()
        )
        table["release"] = np.array(FLAGS)[grades]
        shown = blanked(table, level.subgroup) if self.rules.blank else table
        title = (
            place
            if level.subgroup is None
            else f"{place} by {self.wording.running(level.subgroup)}"
        )
        return LevelTable(level, place, title, shown, table.assign(release=shown["release"]))


def _without_references(table: pd.DataFrame, withheld: pd.Series) -> pd.DataFrame:
    if "reference" not in table:
        return table
    # In single precision, since the two were summed in different orders.
    rows = table["reference"].astype("f4").isin(withheld.dropna().astype("f4"))
    return table.assign(**{name: table[name].mask(rows) for name in table.filter(_OF_REFERENCE)})


def from_one_unit(table: pd.DataFrame) -> np.ndarray:
    """An area that the model leaves out has an n of 0, and still its direct estimate."""
    return table.filter(["n", "direct_n"]).eq(1).fillna(False).any(axis=1).to_numpy(dtype=bool)


def blanked(table: pd.DataFrame, *keys: str | None) -> pd.DataFrame:
    """Without the values that are suppressed, and without those that are one unit's own."""
    # What precedes the estimate says what a row is of.
    ids = table.columns[: table.columns.get_loc("estimate")]
    values = table.columns.difference([*ids, *_HARMLESS, *filter(None, keys)], sort=False)
    n = table["n"].to_numpy(float, na_value=np.nan)
    is_one = (table["size"] <= 1).to_numpy() if "size" in table else False
    table = table.assign(release=table["release"].mask(is_one & (n == 1), "suppress"))
    alone = from_one_unit(table)
    # With one unit, the model's other columns would give its value away too.
    of_unit = values.intersection(
        [
            "direct",
            "direct_mse",
            "direct_cv",
            "sample_mean",
            "survey_regression",
            "synthetic",
            "gamma",
        ]
    )
    hidden = {
        name: (table["release"] == "suppress") | (alone & (name in of_unit)) for name in values
    }
    hidden |= {name: hidden[name] | is_one for name in ("truth", "error") if name in hidden}
    return table.assign(**{name: table[name].mask(rows) for name, rows in hidden.items()})

"""A level as a table for people: plain headers, with indicators and subgroups side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import pandas as pd

from saewidgets.data.areas import factorize
from saewidgets.data.regions import WHOLE
from saewidgets.export.published import LevelTable, Published
from saewidgets.plots.formats import COUNT, PERCENT, Format

#: By the column's name: its header, and what the key says of it.
HEADS = {
    "n": ("Sample size", "The number of sampled units. With none, the model stands alone."),
    "in_sample": ("Basis", "'No sample': no sample of the place itself was used."),
    "estimate": ("Estimate", "The published figure."),
    "std_error": ("Standard error", "The typical error; for a rate, in percentage points."),
    "lower": ("Lower limit", "The lower end of the {level} interval."),
    "upper": ("Upper limit", "The upper end of the {level} interval."),
    "cv": ("CV", "The standard error as a share of the estimate."),
    "release": ("Flag", "Empty where the estimate is precise enough to publish as it is."),
    "differs": (
        "Compared with {than}",
        "'Higher' or 'Lower' where the difference is clear at the {level} level, allowing for "
        "the number of tests. Otherwise the data cannot tell, which does not make the two equal.",
    ),
    "moved": (
        "Moved by benchmark",
        "What benchmarking added to the model's figure; for a rate, in percentage points. The "
        "estimate includes it.",
    ),
    "direct": ("Survey alone", "The direct estimate, from the place's own sample without a model."),
    "covered": (
        "Survey covers",
        "The share of the place's population that lives in areas with a sample. The survey alone "
        "says nothing of the rest.",
    ),
}  # fmt: skip
_FORMATS = {"n": COUNT, "cv": PERCENT, "covered": Format(0, percent=True)}


@dataclass(frozen=True, eq=False)
class ReadersColumn:
    """`formats` has one for each row, and is None for text. `flags` are the release flags."""

    name: str
    head: str
    values: list[Any]
    formats: list[Format] | None = None
    flags: list[Any] | None = None

    @cached_property
    def texts(self) -> list[str]:
        if self.formats is None:
            return self.values
        return [number(value) for number, value in zip(self.formats, self.values, strict=True)]


@dataclass(frozen=True, eq=False)
class ReadersBlock:
    """The columns under one indicator and one subgroup. A heading that does not apply is ''."""

    indicator: str
    group: str
    columns: list[ReadersColumn]


def headings_of(blocks: list[ReadersBlock]) -> list[list[tuple[str, int]]]:
    """The rows above the headers, as (text, number of columns): indicators, then subgroups."""
    rows = [
        [(key[-1], sum(len(each.columns) for each in run)) for key, run in groupby(blocks, by)]
        for by in (lambda block: (block.indicator,), lambda block: (block.indicator, block.group))
    ]
    return [row for row in rows if any(text for text, _ in row)]


def pages_of(
    blocks: list[ReadersBlock], width_of: Callable[[ReadersColumn], float], room: float
) -> list[list[ReadersBlock]]:
    """What fits beside the first block on each page. An indicator is split only if it must be."""

    def width(some: list[ReadersBlock]) -> float:
        return sum(width_of(column) for block in some for column in block.columns)

    pages: list[list[ReadersBlock]] = []
    room -= width(blocks[:1])
    for _, run in groupby(blocks[1:], lambda block: block.indicator):
        own = list(run)
        for part in [own] if width(own) <= room else [[each] for each in own]:
            if not pages or width(pages[-1] + part) > room:
                pages.append([])
            pages[-1] += part
    return pages


def flag_words(published: Published) -> dict[str, str]:
    return {"warn": "Caution", "suppress": "Withheld" if published.rules.blank else "Unreliable"}


def key_of(published: Published, names: Sequence[str]) -> dict[str, str]:
    """What these columns mean, by header."""
    words = {"level": published.confidence, "than": "…"}
    return {
        head.format(**words): meaning.format(**words)
        for name, (head, meaning) in HEADS.items()
        if name in names
    }


def blocks_of(published: Published, level: LevelTable, names: Sequence[str]) -> list[ReadersBlock]:
    """The first block names the rows: places, or for the whole the indicators."""
    table, wording, subgroup = level.table, published.wording, level.level.subgroup
    is_whole = level.level.region == WHOLE
    ids = table.columns[: table.columns.get_loc("indicator")].drop([subgroup], "ignore")
    down = list(dict.fromkeys([*ids, *["indicator"] * is_whole, *table.filter(["time"])]))
    across = [*["indicator"] * (not is_whole), *filter(None, [subgroup])]
    # The count keeps rows apart that nothing else does.
    repeat = table.groupby([*down, *across], dropna=False, observed=True).cumcount()
    places = table.groupby([*down, repeat], sort=False, dropna=False, observed=True).ngroup()
    table = table.set_axis(places.to_numpy())
    rows = table[~table.index.duplicated()].sort_index()
    formats = {name: published.format_of(name) for name in published.indicators}
    groups = [None] if subgroup is None else list(factorize(table[subgroup])[1])

    def block(part: pd.DataFrame, title: str, group: Any, wanted: Sequence[str]) -> ReadersBlock:
        part = part if group is None else part[part[subgroup] == group]
        part = part[~part.index.duplicated()].reindex(rows.index)
        numbers = [formats.get(name, COUNT) for name in part["indicator"]]
        found = (_column(published, level, part, name, numbers) for name in wanted if name in part)
        return ReadersBlock(title, "" if group is None else str(group), [*filter(None, found)])

    blocks = [ReadersBlock("", "", _naming(published, level, rows, down))]
    if subgroup is None:
        blocks[0].columns.extend(block(table, "", None, ("n", "in_sample")).columns)
    elif "n" in names:
        sizes = [c for each in groups for c in block(table, "", each, ("n",)).columns]
        named = [replace(c, head=str(each)) for c, each in zip(sizes, groups, strict=False)]
        blocks.append(ReadersBlock(HEADS["n"][0], "", named))
    wanted = [name for name in names if name != "n"]
    for name in [None] if is_whole else table["indicator"].unique():
        part = table if name is None else table[table["indicator"] == name]
        title = "" if name is None else wording.with_unit(name)
        blocks += [block(part, title, group, wanted) for group in groups]
    return [each for each in blocks if each.columns]


def _naming(
    published: Published, level: LevelTable, rows: pd.DataFrame, down: list[str]
) -> list[ReadersColumn]:
    wording, names, ids = published.wording, rows["name"].tolist(), [*map(str, rows["area"])]
    if level.level.region == WHOLE:
        texts = [("Indicator", [*map(wording.with_unit, rows["indicator"])])]
    else:
        texts = [(level.place, names), *[("Code", ids)] * (ids != names)]
    columns = [ReadersColumn("name", head, values) for head, values in texts]
    for name, regions in published.publication.regions.items():
        if level.level.region is None and name not in (WHOLE, *down):
            own = [*map(str, regions.reindex(rows["area"]))]
            columns.append(ReadersColumn("region", wording.column(name), own))
    for name in down:
        if name not in ("area", "indicator", "name"):
            head = "Period" if name == "time" else wording.column(name)
            own = [str(each).removesuffix(" 00:00:00") for each in rows[name]]
            columns.append(ReadersColumn("name", head, own))
    return columns


def _column(
    published: Published, level: LevelTable, rows: pd.DataFrame, name: str, formats: list[Format]
) -> ReadersColumn | None:
    """None for a column with nothing to say."""
    values, flags = rows[name], rows["release"].tolist()
    # A contrast that is written by itself has its reference in a note.
    than = published.reference_of(level) if "difference" in rows else "the reference"
    head = HEADS[name][0].format(than=than.removeprefix("in "))
    if values.isna().all() and name != "estimate":
        return None
    if name == "in_sample":
        words = ["No sample" if unsampled else "" for unsampled in values.eq(False)]
        return ReadersColumn(name, head, words) if any(words) else None
    if name in ("release", "differs"):
        said: Any = flag_words(published) if name == "release" else {1: "Higher", -1: "Lower"}
        words = [said.get(each, "") for each in values]
        return ReadersColumn(name, head, words, flags=flags if name == "release" else None)
    if name == "moved":
        formats = [replace(each, signed=True, decimals=each.decimals + 1) for each in formats]
    elif name in _FORMATS:
        formats = [_FORMATS[name]] * len(rows)
    elif name == "direct":  # From one unit, it is that unit's own value.
        values = values.mask(rows["n"].astype(float) == 1)
    numbers = values.astype(float).tolist()
    return ReadersColumn(name, head, numbers, formats, flags if name == "estimate" else None)

"""The report's tables of estimates, cut to the width of a page."""

from dataclasses import replace
from typing import Any

from saewidgets.data.regions import WHOLE
from saewidgets.export import facts
from saewidgets.export.contents import Contents
from saewidgets.export.published import LevelTable
from saewidgets.export.readers import (
    HEADS,
    ReadersBlock,
    ReadersColumn,
    blocks_of,
    flag_words,
    headings_of,
    key_of,
    pages_of,
)

_ALL = ("estimate", "std_error", "lower", "upper", "cv", "moved", "direct", "covered", "differs")
_SHORT = {"n": "n", "estimate": "Est.", "std_error": "SE", "differs": "Differs", "moved": "Moved"}
_ARROWS = {"Higher": "▲", "Lower": "▼", "": ""}
_PAGE, _LONGEST_NAME = 108, 22  # In digits.


def level_tables(contents: Contents) -> list[tuple[str, list[dict[str, Any]]]]:
    """Each level's title and tables. A cell is its text and its classes."""
    levels = []
    for level in contents.published.levels.values():
        names = level.table.drop_duplicates("area")["name"]
        # Regions tell areas of one name apart, and otherwise stand where there is room.
        is_narrow = len(contents.published.indicators) == 1 and level.level.subgroup is None
        spare = "region" if names.is_unique and not is_narrow else ""
        blocks = [
            replace(block, columns=[_short(c) for c in block.columns if c.name != spare])
            for block in blocks_of(contents.published, level, _wanted(contents, level))
        ]
        if any(column.name == "n" for column in blocks[0].columns):  # Its 0 says 'No sample'.
            blocks[0].columns[:] = [each for each in blocks[0].columns if each.name != "in_sample"]
        tables = [_table([blocks[0], *page]) for page in pages_of(blocks, _width, _PAGE)]
        levels.append((facts.title_of(contents, level.level.region, level.level.subgroup), tables))
    return levels


def table_key(contents: Contents) -> dict[str, str]:
    published = contents.published
    used = {
        name
        for level in published.levels.values()
        for name in ("n", *_wanted(contents, level))
        if name in level.table and level.table[name].notna().any()
    }
    names = [name for name in HEADS if name in used - {"lower", "upper"}]
    key = {
        _SHORT.get(name, head): f"{head}. {text}" if name in _SHORT else text
        for name, (head, text) in zip(names, key_of(published, names).items(), strict=True)
    }
    if "differs" in names:
        than = [
            *dict.fromkeys(
                published.reference_of(e) for e in published.levels.values() if "differs" in e.table
            )
        ]
        key["Differs"] = (
            f"▲ clearly higher and ▼ clearly lower than {' or, for an area, than '.join(than)}, at "
            f"the {published.confidence} level, allowing for the number of tests."
        )
    words, meanings = flag_words(published), facts.flag_meanings(contents)
    marks = {"warn": "*", "suppress": "†"}
    flags = {f"{mark} {words[flag]}": meanings[flag] for flag, mark in marks.items()}
    limits = {"Lower, upper limit": f"The ends of the {published.confidence} interval."}
    return flags | key | (limits if "lower" in used else {})


def _wanted(contents: Contents, level: LevelTable) -> tuple[str, ...]:
    if level.level.subgroup:
        return "estimate", "std_error"
    is_narrow = level.level.region == WHOLE or len(contents.published.indicators) == 1
    return _ALL if is_narrow else ("estimate", "std_error", "differs")


def _short(column: ReadersColumn) -> ReadersColumn:
    values = (
        [_ARROWS[each] for each in column.values] if column.name == "differs" else column.values
    )
    return replace(column, head=_SHORT.get(column.name, column.head), values=values)


def _width(column: ReadersColumn) -> float:
    longest = max(map(len, [*column.texts, *column.head.split()]))
    return min(longest, _LONGEST_NAME) + 1 + 2 * (column.flags is not None)


def _table(blocks: list[ReadersBlock]) -> dict[str, Any]:
    heads = [[(t, n, "over edge" * bool(t)) for t, n in row] for row in headings_of(blocks)]
    columns = [
        (
            c,
            "number " * (bool(c.formats) or c.name == "differs")
            + "edge" * (c is b.columns[0] and b is not blocks[0]),
        )
        for b in blocks
        for c in b.columns
    ]
    heads.append([(column.head, 1, style) for column, style in columns])
    return {"heads": heads, "rows": list(zip(*(_cells(*each) for each in columns), strict=True))}


def _cells(column: ReadersColumn, style: str) -> list[tuple[str, str]]:
    texts = column.texts
    if column.name == "moved":
        texts = [text.replace("%", " pts") for text in texts]
    if column.flags is None:
        return [(text, style) for text in texts]
    return [(t, f"{style} strong marked {f}") for t, f in zip(texts, column.flags, strict=True)]

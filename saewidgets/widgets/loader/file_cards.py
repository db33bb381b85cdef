"""The cards on which files are dropped, with the options for reading each."""

import re
from functools import partial
from typing import Any

from saewidgets.data.area_files import AREA_DATA
from saewidgets.data.files.source import suffix_of
from saewidgets.errors import Caution, counted
from saewidgets.widgets import ui
from saewidgets.widgets.loader.inputs import Input
from saewidgets.widgets.loader.intake import Intake, IntakePanel
from saewidgets.widgets.loader.uploads import size_in_words
from saewidgets.widgets.ui import Item, Node

_TITLES = {"survey": "Survey", "population": "Population", "geometry": "Boundaries"}
_TABLES = "CSV, Excel, Stata, SPSS, SAS or Parquet"
_INVITATIONS = {
    "survey": ("One row for each unit sampled, or one direct estimate for each area.", _TABLES),
    "population": ("A census, or a table of areas with their sizes and covariates.", _TABLES),
    "geometry": (
        "The outlines of the areas, for the map.",
        "Zipped shapefile, GeoJSON, TopoJSON, GeoPackage or GeoParquet",
    ),
}
_OF_AREAS = ("Beside the population: further facts, with one row for each area.", _TABLES)
_LABELS = {
    "member": "File in the zip", "sheet": "Sheet", "layer": "Layer", "encoding": "Encoding",
    "separator": "Separator", "decimal": "Decimal mark", "header_row": "Row of column names",
    "id_columns": "Keep as text", "number_columns": "Read as numbers",
    "missing": "Read as missing", "accounting": "(12) and 12- are",
    "value_labels": "Use value labels", "crs": "CRS",
}  # fmt: skip
_NAMES: dict[str, dict[Any, str]] = {
    "separator": {",": "Comma", ";": "Semicolon", "\t": "Tab", "|": "Bar", " ": "Space"},
    "decimal": {".": "Point: 1,234.5", ",": "Comma: 1.234,5"},
    "accounting": {True: "Negative", False: "A small sample, and a bound"},
    "encoding": {
        "utf-8": "UTF-8", "cp1252": "Western (cp1252)", "cp1250": "Central European (cp1250)",
        "cp1251": "Cyrillic (cp1251)", "cp1253": "Greek (cp1253)", "cp1254": "Turkish (cp1254)",
        "cp1255": "Hebrew (cp1255)", "cp1256": "Arabic (cp1256)", "cp1257": "Baltic (cp1257)",
    },
}  # fmt: skip
_COLUMN_HELP = {
    "id_columns": "For ids such as NA or 1.10, which would be read as missing or as a number.",
    "number_columns": "Any cell there that is no number is missing. Choose one after another.",
}
_OF_CELLS = ("id_columns", "number_columns", "missing")
_TEXT_OPTIONS = ("encoding", "separator", "decimal", "header_row", *_OF_CELLS, "accounting")
_OPTIONS_BY_SUFFIX = {
    **dict.fromkeys((".csv", ".tsv", ".txt"), _TEXT_OPTIONS),
    **dict.fromkeys(
        (".xlsx", ".xlsm", ".xls"), ("decimal", "header_row", *_OF_CELLS, "accounting")
    ),
    **dict.fromkeys((".dta", ".sav", ".sas7bdat"), ("encoding", *_OF_CELLS, "value_labels")),
    ".parquet": _OF_CELLS,
}
_PASS = r"[Pp]ass (?:the right |the |another |it as |them as )?"
_KEYWORD = re.compile(rf"\b({_PASS})?({'|'.join(_LABELS)})=(True|False|'[^']*')?")


def title_of(file: str) -> str:
    return _TITLES.get(file) or file.replace(AREA_DATA, "Area covariates").replace("_", " ")


class FileCard(IntakePanel):
    def __init__(self, intake: Intake, file: str) -> None:
        super().__init__(intake)
        self._file, self._receiver = file, intake.receiver(file)

    def depends_on(self) -> Any:
        return self.intake.revision, self._receiver.state

    @property
    def is_spare(self) -> bool:
        """Whether it only invites one more file of area covariates."""
        wanted = (*_TITLES, AREA_DATA, *(self.intake.saved.needs if self.intake.saved else ()))
        return self._file not in (*wanted, *self.intake.inputs)

    def view(self) -> Node:
        title, held = title_of(self._file), self.intake.inputs.get(self._file)
        if self.is_spare:
            line = ui.row(ui.heading(title), ui.aside("Add as many files as you have."))
            return self._receiver.node(f"{title} file", "Choose a file", line, style="vacant strip")
        remove = partial(self.intake.remove, self._file)
        needs = self.intake.saved.needs if self.intake.saved else {"survey": None}
        optional = self._file not in needs and held is None
        top = ui.row(
            ui.heading(title),
            ui.text("optional" if optional else "", "muted small grow"),
            ui.button(f"Remove the {title.lower()}", remove, icon="close", style="quiet")
            if held
            else None,
        )
        return self._receiver.node(
            f"{title} file",
            "Choose a file" if held is None else "Replace",
            top,
            *(self._invitation() if held is None else self._contents(held)),
            style="vacant" if held is None else "card",
        )

    def _invitation(self) -> list[Node | None]:
        purpose, formats = _INVITATIONS.get(self._file, _OF_AREAS)
        if source := self.intake.saved and self.intake.saved.needs.get(self._file):
            purpose = f"The saved analysis needs '{source.name}'."
        return [ui.text(purpose), ui.aside(formats)]

    def _contents(self, held: Input) -> list[Node | None]:
        cautions = [in_words(note) for note in held.notes if isinstance(note, Caution)]
        notes = [
            ui.text(in_words(note), "small") for note in held.notes if not isinstance(note, Caution)
        ]
        return [
            ui.text(held.name, "strong"),
            ui.aside(_extent(held)),
            ui.banner(in_words(held.problem), refusal=True) if held.problem else None,
            self._option(held, held.question) if held.question else None,
            *map(ui.banner, cautions),
            None if held.is_demo else self._reading(held, notes),
        ]

    def _reading(self, held: Input, notes: list[Node]) -> Node:
        summary = "How it was read" + (f" ({counted(len(notes), 'note')})" if notes else "")
        if held.content is None:
            again = ui.aside("To read it in another way, choose the file again.")
            return ui.details(summary, *notes, again)
        offered = {*held.choices, *held.options, *_usual_options(held)} - {held.question}
        options = (self._option(held, option) for option in _LABELS if option in offered)
        return ui.details(summary if held.problem is None else "Reading options", *notes, *options)

    def _option(self, held: Input, option: str) -> Node:
        label, value = _LABELS[option], held.options.get(option)
        change = partial(self.intake.set_option, self._file, option)
        if option == "header_row":
            return ui.entry(label, value, lambda row: change(None if row is None else int(row)))
        if option == "crs":
            about = "A code such as EPSG:27700, if the file omits or misstates it."
            return ui.entry(
                label, value, lambda code: change(code or None), numeric=False, help=about
            )
        if option == "value_labels":
            about = "In Stata, SPSS and SAS files, show labels in place of codes."
            return ui.switch(
                label, value is not False, lambda on: change(None if on else False), help=about
            )
        if option == "missing":
            about = "Codes that stand for a missing number, between semicolons: -99; 999"
            codes = "; ".join(value or ())
            return ui.entry(label, codes, lambda to: change(_codes(to)), numeric=False, help=about)
        if option in _COLUMN_HELP:
            names = dict.fromkeys([*(value or ()), *held.columns])
            items = [Item(None, "No column"), *(Item(name, name) for name in names)]
            # Several columns may need reading as numbers, so a further choice adds to the last.
            kept = list(value or ()) if option == "number_columns" else []
            return ui.select(
                label, items, value and value[-1],
                lambda name: change(name and [*(each for each in kept if each != name), name]),
                help=_COLUMN_HELP[option],
            )  # fmt: skip
        known = _NAMES.get(option, {})
        values = dict.fromkeys([*held.choices.get(option, ()), *known, *filter(None, [value])])
        blank = Item(None, "Choose…" if option == held.question else "Automatic")
        items = [blank, *(Item(each, known.get(each, str(each))) for each in values)]
        return ui.select(label, items, value, change)


def _codes(text: str | None) -> list[str] | None:
    return [code.strip() for code in (text or "").split(";") if code.strip()] or None


def _usual_options(held: Input) -> tuple[str, ...]:
    if held.reader == "geometry":
        return "encoding", "crs"
    return _OPTIONS_BY_SUFFIX.get(suffix_of(held.name), (*_TEXT_OPTIONS, "value_labels"))


def in_words(message: str) -> str:
    """A reader's message, with the card's controls in place of Python's keywords."""

    def control(found: re.Match[str]) -> str:
        verb = {"P": "Set ", "p": "set "}.get((found[1] or " ")[0], "")
        if found[2] == "accounting" and found[3]:
            choice = _NAMES["accounting"][found[3] == "True"]
            return f"{verb}“{_LABELS['accounting']}” to “{choice}”"
        if found[3] not in (None, "False"):
            return f"{verb and verb + 'it to '}{found[3]}"
        return f"{verb}“{_LABELS[found[2]]}”"

    return _KEYWORD.sub(control, message)


def _extent(held: Input) -> str:
    parts = []
    if held.table is not None:
        unit = "shape" if held.reader == "geometry" else "row"
        parts = [counted(len(held.table), unit), counted(len(held.columns), "column")]
    return " · ".join([*parts, "demo" if held.is_demo else size_in_words(held.size)])

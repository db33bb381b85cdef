"""An Excel workbook: the table for programs, the readers' sheets, the model, checks and notes."""

import io
from typing import Any

import numpy as np
import pandas as pd

from saewidgets.errors import Caution, DataError, require_extra
from saewidgets.export import facts
from saewidgets.export.contents import Contents, versions
from saewidgets.export.level_sheets import write_levels
from saewidgets.export.worksheet import Worksheet, number_style
from saewidgets.plots.formats import Format

_MOST_ROWS = 1_048_575


def workbook_bytes(contents: Contents) -> bytes:
    if len(contents.table) > _MOST_ROWS:
        raise DataError(f"Excel cannot hold {len(contents.table):,} rows. Write a .csv file.")
    xlsxwriter, buffer = require_extra("xlsxwriter", "io"), io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        _estimates(book, contents.table)
        write_levels(book, contents)
        if contents.results is not None:
            _model(book, contents)
            _checks(book, contents)
        _notes(book, contents)
    return buffer.getvalue()


def _estimates(book: Any, table: pd.DataFrame) -> None:
    widths, styles = [], {}
    for name, column in table.items():
        is_measure = column.dtype.kind == "f" and name not in ("area", "time")
        longest = 11 if is_measure else max(len(str(value)) for value in column)
        widths.append(min(max(longest, len(name) + 2) + 2, 42))
        if name in ("cv", "direct_cv"):
            styles[name] = "0.0%"
        elif is_measure and table["indicator"].nunique() == 1:
            styles[name] = number_style(Format.fitting(column.to_numpy(float, na_value=np.nan)))
    sheet = Worksheet(book, "Estimates", widths)
    sheet.table(table, styles, tinted="release")
    sheet.sheet.freeze_panes(1, 2)
    sheet.sheet.repeat_rows(0)
    sheet.sheet.autofilter(0, 0, len(table), len(table.columns) - 1)


def _model(book: Any, contents: Contents) -> None:
    results = contents.model
    sheet = Worksheet(book, "Model", [32, 16, 16, 16])
    sheet.section("Data", facts.data_facts(results, contents.wording))
    sheet.section("Model", facts.model_facts(results) | facts.random_facts(contents))
    sheet.section("Coefficients")
    table = facts.coefficients(results.fit)
    sheet.line(table.columns, ["head", *["head right"] * (table.shape[1] - 1)])
    for _, row in table.iterrows():
        number = number_style(facts.coefficient_format(row["std_error"]))
        sheet.line(row, ["0.0000" if name == "p_value" else number for name in table])


def _checks(book: Any, contents: Contents) -> None:
    table = contents.checks.table.rename(columns={"title": "check"})
    table["status"] = table["status"].map(facts.STATUS)
    # Beside its status stands the p-value that decides it. The notes have the other.
    deciding = [each.details.get("adjusted_p", each.p_value) for each in contents.checks.values()]
    table["p_value"] = pd.Series(deciding, table.index, dtype=float)
    table["notes"] = [" ".join(check.notes) for check in contents.checks.values()]
    styles = {"reading": "wrapped", "notes": "wrapped", "statistic": "0.000", "p_value": "0.0000"}
    sheet = Worksheet(book, "Checks", [38, 16, 80, 11, 11, 60])
    sheet.table(table, styles, tinted="status")
    sheet.sheet.freeze_panes(1, 0)
    sheet.sheet.repeat_rows(0)


def _notes(book: Any, contents: Contents) -> None:
    sheet = Worksheet(book, "Notes", [20, 110])
    sheet.section("Notes")
    for note in (*contents.notes, contents.rule_text):
        label = "Caution" if isinstance(note, Caution) else "Note"
        sheet.line([label, note], ["warn" if label == "Caution" else "plain", "wrapped"])
    sheet.section("Estimates", facts.estimate_facts(contents.published.areas.level.estimates))
    sheet.section("Columns", {k: v for k, v in facts.MEANINGS.items() if k in contents.table})
    sheet.section("Versions", versions())

"""`Check`: the one result of every check, and the wording that the checks share."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any, Literal

import numpy as np
import pandas as pd

from saewidgets.errors import Note
from saewidgets.estimates.table import notes_html
from saewidgets.models.results import Significance

ON_REQUEST = Note("This takes longer, so it is run only on request.", "on_request")
Status = Literal["passed", "doubtful", "info", "not_run"]


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """The outcome of one check, as `run` returns it.

    Attributes
    ----------
    name, title
        Its name in `catalogue()`, and a heading.
    status
        'passed', 'doubtful', 'info' (there is nothing to pass) or 'not_run'.
    reading
        What it found, or why it was not run, in a line.
    statistic, p_value
        Those of the test as it is published, where there is one. If that test is known to reject
        correct models, `details["adjusted_p"]` allows for the cause, and decides the status.
    table, details
        The points of its plot, and a dict of further figures or tables.
    notes
        What was left out or approximated.

    Examples
    --------
    >>> check = sae.checks.run(sae.datasets.iowa_crops().analysis().fit, "residual_normality")
    >>> check.status, round(check.p_value, 2)
    ('passed', 0.27)
    """

    name: str
    title: str
    status: Status
    reading: str
    statistic: float | None = None
    p_value: float | None = None
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        notes = (f"Note: {note}" for note in self.notes)
        return "\n".join([f"{self.title} [{self._label}]: {self.reading}", *notes])

    def _repr_html_(self) -> str:
        table = self.table.to_html(max_rows=12, float_format="{:.5g}".format)
        return (
            f"<b>{escape(self.title)}</b> ({self._label})<p>{escape(self.reading)}</p>"
            f"{table if len(self.table) else ''}{notes_html(self.notes)}"
        )

    @property
    def _label(self) -> str:
        return self.status.replace("_", " ")


class Report(Mapping[str, Check]):
    """Several checks, as `run_all` returns them. Look one up by its name, as in a dict.

    Parameters
    ----------
    checks
        The `Check` results to hold.

    Attributes
    ----------
    table
        A row for each check, with its `title`, `status`, `reading`, `statistic` and `p_value`.

    Examples
    --------
    >>> report = sae.datasets.iowa_crops().analysis().checks(["collinearity", "effect_normality"])
    >>> report["collinearity"].status
    'passed'
    """

    def __init__(self, checks: Iterable[Check]) -> None:
        self._checks = {check.name: check for check in checks}

    def __getitem__(self, name: str) -> Check:
        return self._checks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._checks)

    def __len__(self) -> int:
        return len(self._checks)

    @property
    def table(self) -> pd.DataFrame:
        columns = ["name", "title", "status", "reading", "statistic", "p_value"]
        rows = [[getattr(check, column) for column in columns] for check in self.values()]
        table = pd.DataFrame(rows, columns=columns).set_index("name")
        return table.astype({"statistic": float, "p_value": float})

    def __repr__(self) -> str:
        return "\n".join(map(repr, self.values()))

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return self.table[["title", "status", "reading"]].to_html()


class NotApplicableError(Exception):
    """The check cannot be run on this fit with what was given. The message says why."""


def finding(
    status: Status,
    reading: str,
    table: pd.DataFrame,
    statistic: float | None = None,
    p_value: float | None = None,
    notes: Iterable[str] = (),
    **details: Any,
) -> Check:
    """A check's result, to which the catalogue adds the name and title."""
    statistic, p_value = (None if each is None else float(each) for each in (statistic, p_value))
    return Check("", "", status, reading, statistic, p_value, table, details, tuple(notes))


def advised(found: str, advice: str) -> Note:
    """A reading that ends in advice, which a report leaves out."""
    return Note(f"{found}: {advice}.", "advised", remedy=f": {advice}")


def verdict(doubtful: Any) -> Status:
    return "doubtful" if doubtful else "passed"


def p_text(p_value: float) -> str:
    return Significance(0.0, float(p_value)).p_text


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's adjustment for testing several at once. Missing values stay missing."""
    count = int(np.isfinite(p_values).sum())
    order = np.argsort(p_values)[:count]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(count, 0, -1))
    return np.minimum(adjusted, 1)


def uncorrected_note(cause: str, figures: str) -> str:
    """A reading gives the p-value that decides it. The test as published goes in this note."""
    text = f"Without allowing for {cause}, the test gives {figures}, for comparison only."
    return Note(text, "uncorrected")

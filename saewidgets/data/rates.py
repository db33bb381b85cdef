"""Direct estimates that are rates, given in per cent or as fractions."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from saewidgets.data.columns import as_frame, is_numeric, name_rows, numeric_column
from saewidgets.data.formula import as_names
from saewidgets.data.names import name_words
from saewidgets.data.remarks import remarks_of
from saewidgets.errors import DataError, advice

#: The ways to give a rate, and what stands for all units in each.
RATE_SCALES = {"percent": 100, "fraction": 1}
_PERCENT = re.compile(r"%|\b(pct|perc|percent(age)?|per cent|prozent|porcentaje|pourcentage)\b")
_ACS_PERCENT = re.compile(r"(?i)dp\d{2}\w*_\d{4}pe")
_SHARE = {"rate", "share", "proportion", "prop", "prevalence", "fraction", "anteil", "tasa", "taux"}
_OF_A_CHANGE = {"change", "growth", "difference", "diff", "gap"}


def from_percent(
    data: Any, columns: str | Iterable[str], *, variances: str | Iterable[str] = ()
) -> pd.DataFrame:
    """Turn percentages into fractions, which is how every model and result holds a rate.

    An `Analysis` does this itself if it is given `rate="percent"`.

    Parameters
    ----------
    data
        The table.
    columns
        The percentages, and their standard errors or margins. They are divided by 100.
    variances
        The sampling variances of percentages. They are divided by 10,000.

    Returns
    -------
    pandas.DataFrame
        A copy of the table. Every result that uses one of these columns notes the change.

    Examples
    --------
    >>> import pandas as pd
    >>> table = {"area": ["North", "South"], "poor": [12.5, 30.0], "se": [2.0, 4.5]}
    >>> sae.from_percent(pd.DataFrame(table), ["poor", "se"])
        area   poor     se
    0  North  0.125  0.020
    1  South  0.300  0.045
    """
    frame = as_frame(data)
    remarks = remarks_of(frame)
    divisors = dict.fromkeys(as_names(columns), 100) | dict.fromkeys(as_names(variances), 10_000)
    frame = frame.assign(**{n: numeric_column(frame, n) / by for n, by in divisors.items()})
    for name in divisors:
        remarks.add(name, "Turned from per cent into fractions: {}.")
    remarks.attach(frame)
    return frame


def require_rates(frame: pd.DataFrame, response: str, rate: str) -> None:
    values, most = numeric_column(frame, response), RATE_SCALES[rate]
    if (outside := (values < 0) | (values > most)).any():
        remedy = advice("Leave out rate=, or change it.", screen="Change “It is” under “‹ Data”.")
        raise DataError(
            f"'{response}' cannot be a rate from 0 to {most}: it is {values[outside][0]:,g} in "
            f"{name_rows(frame, outside)}. {remedy}"
        )


def guess_rate(column: pd.Series, label: str = "") -> str | None:
    """A 'rate' above 1 may well be per thousand, so only the words for per cent decide that."""
    if not is_numeric(column) or column.isna().all():
        return None
    name = f"{column.name} {label}"
    words, values = name_words(name), column.dropna().to_numpy(dtype=float)
    if values.min() < 0 or not _OF_A_CHANGE.isdisjoint(words):
        return None
    says_percent = _PERCENT.search(" ".join([*words, "%" * ("%" in name)]))
    says_percent = says_percent or _ACS_PERCENT.fullmatch(str(column.name))
    if says_percent:  # Values below 1 could be either, and a wrong guess is a factor of 100.
        return "percent" if 1 < np.max(values) <= 100 else None
    is_share = "per" not in words and not _SHARE.isdisjoint(words)
    return "fraction" if is_share and np.max(values) <= 1 else None

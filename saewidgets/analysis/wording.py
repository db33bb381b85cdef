"""What a reader is told that columns and indicators are called."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from saewidgets.analysis.inputs import Inputs
from saewidgets.data.area_keys import area_parts
from saewidgets.data.names import kind_of_place, names_a_code
from saewidgets.data.regions import WHOLE
from saewidgets.errors import counted
from saewidgets.estimates.indicators import NAMED, parse_indicator, without_line

_RATES = ("head_count", "poverty_gap", "poverty_severity")
_WITHOUT_UNIT = (*_RATES, "gini", "quintile_share", "theil", "mean_log_deviation")
_LONGEST_NAME = 45
_IN_PERCENT = re.compile(r"[ ,_]*(\((in )?%\)|\[%\]|(in )?%)$")
_REGULAR = "borough canton commune department district neighbourhood province tract ward"
PLURALS = {kind: f"{kind}s" for kind in _REGULAR.split()} | {
    "county": "counties",
    "municipality": "municipalities",
    "parish": "parishes",
}
_PLAIN_NAMES = {"head_count": "Poverty rate"}


@dataclass(frozen=True, eq=False)
class Wording:
    """What a reader is told that things are called.

    `labels` are by column or indicator. `is_share` says that the response's mean is a proportion.
    """

    response: str | None = None
    event: Any = None
    labels: Mapping[str, str] = field(default_factory=dict)
    unit: str = ""
    is_share: bool = False
    has_units: bool = True
    #: What is said for a column that is named after its codes, unless it has a label.
    places: Mapping[str, str] = field(default_factory=dict)

    @property
    def response_name(self) -> str | None:
        """Its label, unless that is so long as to be a definition."""
        label = self.labels.get(self.response or "")
        return label if label and len(label) <= _LONGEST_NAME else self.response

    def column(self, name: str) -> str:
        name = self._given(name)
        if name in self.labels:
            return self.labels[name]
        return "All areas" if name == WHOLE else _capitalised(self._spoken(name))

    def running(self, name: str) -> str:
        """A column's label, for the middle of a sentence."""
        if (name := self._given(name)) == WHOLE:
            return self.whole_or("all areas")
        return running_text(self.labels[name]) if name in self.labels else self._spoken(name)

    def _spoken(self, name: str) -> str:
        return self.places.get(name) or name.replace("_", " ")

    def areas(self, column: str | None, count: int) -> str:
        """'57 counties', where the plural is known, and else '57 areas'."""
        kind = self.running(column or "area")
        return counted(count, kind, PLURALS[kind]) if kind in PLURALS else counted(count, "area")

    def term(self, text: str, columns: Iterable[str]) -> str:
        """A covariate or a coefficient, with these columns' labels in place of their names."""
        short = {
            n: self.labels[n] for n in columns if 0 < len(self.labels.get(n, "")) <= _LONGEST_NAME
        }
        names = "|".join(map(re.escape, sorted(short, key=len, reverse=True)))
        # A category's name, in brackets, is no column's.
        pattern = rf"\[T\..*?\]|(?<!\w)({names})(?![^\W²])"
        return re.sub(pattern, lambda m: short.get(m[1], m[0]), text) if short else str(text)

    def whole_or(self, unnamed: str) -> str:
        """The name of the whole, for the middle of a sentence."""
        return re.sub(
            r"^(The|All)\b", lambda word: word[0].lower(), self.labels.get(WHOLE, unnamed)
        )

    def _given(self, name: str) -> str:
        """A subgroup's column gets a suffix where a table has one of its name."""
        plain = name.removesuffix("_group")
        return plain if name not in self.labels and plain in self.labels else name

    def indicator(self, name: str) -> str:
        base, response = without_line(name), self.response_name
        if name in self.labels:
            return self.labels[name]
        if (
            base in self.labels
            or base in _WITHOUT_UNIT
            or response is None
            or base.startswith(("share_", "total_"))
        ):
            own = self.labels.get(base) or _PLAIN_NAMES.get(base)
            label = indicator_label(name)
            return label if own is None else own + label.removeprefix(indicator_label(base))
        if self.event is not None and name in ("mean", "total"):
            kind, event = (
                "Share" if name == "mean" else "Number",
                str(self.event).removesuffix(".0"),
            )
            answer = f": {event}" * (event.casefold() not in ("yes", "true"))
            return f"{kind} with {running_text(response)}{answer}"
        if self.is_share and not self.has_units:
            response = _IN_PERCENT.sub("", response) or response
            if name == "total":
                return f"{response}, as a count"
        if name == "mean" and not self.has_units:
            return response
        if name == "mean" and self.is_share:
            return f"Share with {running_text(response)}"
        return (
            f"{indicator_label(name)} {'of ' * name.startswith('quantile')}{running_text(response)}"
        )

    def menu_entry(self, name: str) -> str:
        """An indicator without its response."""
        if self.is_share and name in ("mean", "total"):
            return "Count" if name == "total" else "Share" if self.has_units else "Rate"
        return _PLAIN_NAMES.get(name) or indicator_label(name)

    def is_percent(self, name: str) -> bool:
        base = without_line(name)
        return base in _RATES or (self.is_share and not base.startswith("total"))

    def is_rate(self, name: str) -> bool:
        """Whether the release rules for rates apply to it."""
        return self.is_percent(name) or without_line(name) == "gini"

    def unit_of(self, name: str) -> str:
        if self.is_percent(name):
            return "%"
        return "" if without_line(name) in _WITHOUT_UNIT or self.is_share else self.unit

    def with_unit(self, name: str) -> str:
        label, unit = self.indicator(name), self.unit_of(name)
        return f"{label} ({unit})" if unit and f"({unit})" not in label else label


def wording_of(
    inputs: Inputs, labels: Mapping[str, str] | None = None, unit: str = "", outcome: Any = None
) -> Wording:
    """`labels` go before those of the data, and an `outcome` before their event."""
    roles, kind = inputs.roles, inputs.data_kind.response
    is_share = kind in ("binary", "categorical") or (
        kind == "share" and bool(roles["n_effective"] or roles["rate"])
    )
    labels = {**roles.labels, **(labels or {})}
    event = roles.event if outcome is None else outcome
    places = {}
    if names_a_code(last := area_parts(roles.area)[-1]):
        places[roles.area] = kind_of_place(last, roles.area_names) or "area"
    return Wording(roles.response, event, labels, unit, is_share, inputs.unit_data, places)


def indicator_label(name: str, of: str | None = None) -> str:
    """Such as 'Theil index', or 'Head count of income (line at 6,000)' among several lines."""
    base = without_line(name)
    is_known = base in NAMED or base.startswith("quantile_")
    label = parse_indicator(base).label if is_known else base.replace("_", " ").capitalize()
    label += "" if of is None else f" of {of}"
    return label if base == name else f"{label} ({_line_label(name[len(base) + 1 :])})"


def mse_label(method: str) -> str:
    return "Torabi-Rao" if method == "torabi_rao" else method.replace("_", " ").capitalize()


def _line_label(ending: str) -> str:
    if share := re.fullmatch(r"([\d.]+)pct", ending):
        return f"line at {share[1]}% of the median"
    if re.fullmatch(r"-?\d+(\.\d+)?(e[+-]\d+)?", ending):
        return f"line at {float(ending):,.10g}"
    return f"line: {ending}"


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def running_text(text: str) -> str:
    """For the middle of a sentence. A name with further capitals, such as 'GDP', keeps them all."""
    return text[:1].lower() + text[1:] if text[1:] == text[1:].lower() else text

"""The release rules, and what each would withhold."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from saewidgets.analysis.api import Analysis
from saewidgets.estimates.release import ReleaseRules
from saewidgets.export.contents import BLANK_LIMIT
from saewidgets.plots.formats import COUNT, Format
from saewidgets.widgets import ui
from saewidgets.widgets.publish.base import PublishingPanel, amount_entry
from saewidgets.widgets.ui import Item, Node

_RULES = {"cv": "CV", "se": "Standard error", "width": "Interval width"}
# The limit for a warning on a rate's standard error, and the others as multiples of it.
_ERRORS_OF_RATES = (0.05, 0.03, 0.02, 0.01, 0.005, 0.002, 0.001)
_FOR_RATES = {"se": (1, 2), "width": (4, 6)}
_RULE_HELP = (
    "A limit on the CV suppresses the lowest rates, however well they are known, and so biases "
    "what is left. For rates, limit the standard error or the interval's width."
)
_PLAIN = "Each place counts once, whatever its population."
_BLANK_HELP = (
    f"Exports and the map leave out what is suppressed, and one unit's own value. {BLANK_LIMIT}"
)


def rule_in_force(rules: ReleaseRules) -> str:
    return next((rule for rule in ("se", "width") if _limits(rules, rule) != (None, None)), "cv")


def with_rule(rules: ReleaseRules, rule: str, has_rates: bool, typical: float) -> ReleaseRules:
    """The usual limits of another rule, for estimates of this `typical` size."""
    if rule == rule_in_force(rules):
        return rules
    usual = ReleaseRules(min_n=rules.min_n, blank=rules.blank)
    if rule == "cv":
        return usual
    limits: dict[str, Any] = {"rates_only": True}
    # A limit that suits poverty would flag nothing of a rare disease.
    error = next((each for each in _ERRORS_OF_RATES if each <= typical / 2.5), _ERRORS_OF_RATES[-1])
    publish, warn = (round(times * error, 6) for times in _FOR_RATES[rule])
    if not has_rates:
        times = typical * (4 if rule == "width" else 1)
        publish, warn = (float(f"{times * cv:.2g}") for cv in _limits(usual, "cv"))
        limits = {"publish_cv": None, "warn_cv": None}
    limits |= {f"publish_{rule}": publish, f"warn_{rule}": warn}
    return replace(usual, **limits)


def typical_size(estimates: Any) -> float:
    sizes = np.abs(np.asarray(estimates, dtype=float))
    return float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 1.0


def costs(
    rules: ReleaseRules, rows: pd.DataFrame, is_rate: bool, number: Format, typical: float
) -> Node:
    """What each kind of rule would withhold of some estimates."""
    every = [with_rule(rules, rule, is_rate, typical) for rule in _RULES]
    found = pd.DataFrame([each.withheld(rows, is_rate).iloc[-1] for each in every])

    def limits(rules: ReleaseRules, rule: str) -> str:
        scale, unit = (100, "%" if rule == "cv" else " pts") if rule == "cv" or is_rate else (1, "")
        each = ("none" if at is None else f"{scale * at:,g}{unit}" for at in _limits(rules, rule))
        return f"{_RULES[rule]}: {' and '.join(each)}"

    columns = [
        ui.table_column("Rule, and its two limits", map(limits, every, _RULES), width=190),
        ui.table_column("Warned", found["warned"], COUNT),
        ui.table_column("Suppressed", found["suppressed"], COUNT),
        ui.table_column("Their mean", found["mean_suppressed"], number, help=_PLAIN),
        ui.table_column(
            "Mean of the rest",
            found["mean_kept"].where(found["suppressed"] > 0),
            number,
            help=_PLAIN,
        ),
    ]
    marked = [list(_RULES).index(rule_in_force(rules))]
    return ui.table("What each rule would withhold", columns, marked=marked, rows=len(_RULES))


class ReleaseMenu(PublishingPanel):
    def __init__(self, analysis: Analysis, typical: Callable[[], float]) -> None:
        super().__init__(analysis)
        self._typical = typical

    def view(self) -> Node:
        rules = self.analysis.release
        rule = rule_in_force(rules)
        items = [Item(*each) for each in _RULES.items()]
        percent = rule == "cv" or rules.rates_only
        scale = "percentage points" if percent else "in the unit of the estimates"
        unit = "%" if rule == "cv" else "pts"
        labels = {f"publish_{rule}": "Warn above", f"warn_{rule}": "Suppress above"}
        return ui.column(
            ui.select("Release rule", items, rule, self._choose, help=_RULE_HELP),
            *(
                amount_entry(
                    label, getattr(rules, name), partial(self._set, name), percent, unit=unit
                )
                for name, label in labels.items()
            ),
            None if rule == "cv" else ui.aside(f"These limits are {scale}."),
            ui.entry("Least sample size", rules.min_n, lambda n: self._set("min_n", int(n or 0))),
            ui.switch(
                "Blank what is withheld", rules.blank, partial(self._set, "blank"), help=_BLANK_HELP
            ),
            style="picker",
        )

    def _choose(self, rule: str) -> None:
        has_rates = any(map(self.wording.is_rate, self.indicators))
        self.analysis.release = with_rule(self.analysis.release, rule, has_rates, self._typical())

    def _set(self, name: str, value: Any) -> None:
        self.analysis.release = replace(self.analysis.release, **{name: value})


def _limits(rules: ReleaseRules, rule: str) -> tuple[Any, Any]:
    return getattr(rules, f"publish_{rule}"), getattr(rules, f"warn_{rule}")

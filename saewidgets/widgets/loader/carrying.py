"""What was chosen for one set of files and roles, taken along to the next."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from saewidgets.analysis.api import Analysis
from saewidgets.analysis.saved_values import Decoder, encoded
from saewidgets.data import terms
from saewidgets.data.formula import term_columns
from saewidgets.data.map_style import MapStyle
from saewidgets.data.regions import WHOLE
from saewidgets.errors import DataError
from saewidgets.estimates.release import ReleaseRules

_WORDS = {
    "family": "the family of the model",
    "method": "the fitting method",
    "transform": "the transformation",
    "weighted": "the use of the survey weights",
    "threshold": "the poverty line",
    "mse": "the MSE method",
    "area_variance": "the set area variance",
    "options": "the model's own options",
    "clustered": "the cluster effects",
    "benchmark": "the benchmark",
    "figures": "the benchmark's figures",
    "constrained": "constrained Bayes",
    "against": "what the areas are compared with",
}


def subject(analysis: Analysis) -> tuple[Any, ...]:
    inputs = analysis.state.inputs
    return inputs.roles.response, inputs.unit_data


def carry_over(before: Analysis, after: Analysis, *, model: bool, same_rows: bool) -> list[str]:
    """Returns, in words, what had to stay behind. `model` says whether the user chose it."""
    move = _Move(before, after)
    if model and move.same_subject:
        move.model(same_rows)
    elif model:
        move.lost.append(f"the model that you built for '{before.state.inputs.roles.response}'")
    move.publishing()
    move.looks()
    after.update()  # What was refused is named as lost, and is no error.
    return move.lost


class _Move:
    def __init__(self, before: Analysis, after: Analysis) -> None:
        self.old, self.new, self.after = before.state, after.state, after
        self.same_subject = subject(before) == subject(after)
        self.same_area = self.old.inputs.roles.area == self.new.inputs.roles.area
        self.lost: list[str] = []

    def model(self, same_rows: bool) -> None:
        choices, inputs = dict(vars(self.old.choices)), self.new.inputs
        behind = ["excluded_areas", "area_variance"] * (not self.same_area)
        behind += ["excluded_rows"] * (not same_rows)  # They are positions in the old file.
        for name in behind:
            if choices.pop(name) not in (None, ()):
                self._lose(name)
        is_for_others = self.old.inputs.cluster != inputs.cluster
        if is_for_others and choices.pop("clustered") and not self.new.choices.clustered:
            self._lose("clustered")
        choices["covariates"] = tuple(filter(None, map(self._term, choices["covariates"])))
        if self._takes(**choices):
            return
        for name, value in choices.items():
            if self._takes(**{name: value}):
                continue
            if name == "covariates" and self._takes(covariates=()):
                self._each("covariates", value)
            else:
                self._lose(name)

    def _term(self, term: str) -> str | None:
        """Made again, since an area mean holds the old population's numbers."""
        inputs = self.new.inputs
        decoder = Decoder(lambda name, area: terms.area_mean(name, inputs.population, area=area))
        try:
            if inputs.population is not None or getattr(term, "by_area", None) is None:
                made = decoder.value(encoded(term))
                if {*term_columns(made)} <= {*inputs.data}:
                    return inputs.check_terms([made])[0]
        except DataError:
            pass
        self.lost.append(f"the covariate '{term}'")
        return None

    def publishing(self) -> None:
        old, inputs = self.old.publishing, self.new.inputs
        for name in ("indicators", "regions", "subgroups"):
            self._each(name, getattr(old, name))
        levels, against = (None, WHOLE, *self.new.publishing.regions), old.against
        if isinstance(against, Mapping):
            has_area = self.same_area and against.get("area") in inputs.areas.by_id
            comparable = has_area or against.get("period") in inputs.periods
        else:
            comparable = against in levels if isinstance(against, str) else self.same_subject
        for name, fits in {
            "benchmark": old.benchmark in levels,
            "figures": not old.figures or (self.same_subject and old.benchmark in levels),
            "constrained": True,
            "against": comparable,
        }.items():
            if not (fits and self._takes(**{name: getattr(old, name)})):
                self._lose(name)

    def looks(self) -> None:
        old, rules = self.old.publishing, self.old.release
        style, labels, unit = old.map_style, dict(old.labels), old.unit
        has_titles = style.title or style.subtitle or style.other_titles
        if has_titles and not (self.same_subject and self.same_area):
            style = replace(style, title=None, subtitle=None, other_titles=())
            self.lost.append("the map's title")
        if not self.same_subject:  # All of these speak of the old response, or are in its unit.
            places = {WHOLE, *self.new.inputs.data, *old.regions, *old.subgroups}
            self.lost += [f"the label '{labels.pop(n)}'" for n in old.labels if n not in places]
            self.lost += ["the unit"] * bool(unit)
            unit = ""
            if style.classes == "limits":
                style = replace(style, classes=MapStyle().classes, limits=())
                self.lost.append("the map's class limits")
            limits = rules.publish_se, rules.warn_se, rules.publish_width, rules.warn_width
            if any(limits) and not rules.rates_only:
                rules = ReleaseRules(min_n=rules.min_n, blank=rules.blank)
                self.lost.append("the release rule's limits")
        self.after.update(map_style=style, labels=labels, unit=unit)
        self.after.release = rules

    def _each(self, name: str, values: tuple[str, ...]) -> None:
        for value in values:
            more = (*getattr(self.after, name), value)
            if value == self.new.inputs.roles.area or not self._takes(**{name: more}):
                self.lost.append(f"the {name.removesuffix('s')} '{value}'")

    def _takes(self, **changes: Any) -> bool:
        try:
            self.after.update(**changes)
        except DataError:
            return False
        return True

    def _lose(self, name: str) -> None:
        self.lost.append(_WORDS.get(name, f"the {name.replace('_', ' ')}"))

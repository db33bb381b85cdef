"""One sentence on what the last change did to the cAIC, and to the estimates."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from saewidgets.analysis.area_results import by_directory
from saewidgets.analysis.choices import CHOICE_NAMES, Choices, model_key
from saewidgets.analysis.results import ModelResults
from saewidgets.analysis.wording import wording_of
from saewidgets.errors import counted
from saewidgets.models.effect_options import effect_label

_NOTABLE = 0.05
_WORDS = {
    "threshold": "the poverty line",
    "mse": "the MSE method",
    "smoothing": "the smoothing of variances",
    "area_variance": "the area variance",
    "options": "the model's options",
    "level": "the level of the intervals",
    "variance_model": "the model of the unit variances",
    "smooth_below": "the smoothing of variances",
    "min_sample_size": "the least sample size",
    "min_df": "the least degrees of freedom",
    "zero_covariates": "the model of the zeros",
    "standardise": "the standardisation",
    "outcome": "the event",
}
_SWITCHES = {
    "weighted": "the survey weights",
    "clustered": "the cluster effects",
    "spatial": "the neighbours' effect",
    "overdispersion": "overdispersion",
    "covariate_variances": "the covariates' errors",
}
# A change in the first can bring one in the others with it, and is the one to name.
_LEADING = ("family", "indicator", "covariates", "effects", *_SWITCHES, "transform", "method")


@dataclass(frozen=True, eq=False)
class LastChange:
    """The choices before it, and their table of estimates if that had arrived."""

    choices: Choices
    table: pd.DataFrame | None
    caic_change: float | None

    def sentence(self, now: ModelResults, period: object) -> str:
        effects = filter(None, [self._of_caic(now.choices), self._of_estimates(now, period)])
        return f"{_action(self.choices, now.choices)} {', and '.join(effects) or 'is done'}."

    def _of_caic(self, after: Choices) -> str | None:
        change, before = self.caic_change, self.choices
        before = replace(before, weighted=after.weighted)  # The cAIC is the unweighted fit's.
        if model_key(before) == model_key(after) and before.area_variance == after.area_variance:
            return None
        if change is None or not np.isfinite(change):
            return "made the cAIC incomparable with the last one"
        if abs(change) < 0.05:
            return "hardly changed the cAIC"
        return f"{'lowered' if change < 0 else 'raised'} the cAIC by {abs(change):,.1f}"

    def _of_estimates(self, now: ModelResults, period: object) -> str | None:
        before, after, results = self.choices, now.choices, now.area_results(period)
        if (before.indicator, before.outcome) != (after.indicator, after.outcome):
            return "changed what is estimated"
        if self.table is None or results is None:
            return None
        areas = results.areas
        earlier = by_directory(areas, self.table, period, ("estimate",))["estimate"]
        moves = np.nan_to_num(np.abs(results["estimate"] - earlier))
        most = int(moves.argmax())
        if moves[most] <= 1e-9 * abs(np.nan_to_num(earlier[most])):
            return "moved no estimate"
        name = areas.names[most]
        place = wording_of(now.recipe.inputs).running(now.recipe.roles.area)
        moved = f"moved {f'{place} {name}' if name.isdigit() else name} most"
        known = (earlier > 0) & np.isfinite(results["estimate"])
        ratios = results["estimate"][known] / earlier[known]
        shift = float(np.median(ratios)) - 1 if len(ratios) else 0.0
        way = "fell" if shift < 0 else "rose"
        return moved + f". The typical estimate {way} by {abs(shift):.0%} of its value" * (
            abs(shift) > _NOTABLE
        )


def _action(before: Choices, after: Choices) -> str:
    names = dict.fromkeys([*_LEADING, *CHOICE_NAMES])
    changed = [name for name in names if getattr(before, name) != getattr(after, name)]
    action = _first_action(changed, before, after)
    # A family brings its own choices along, and a weighted method its weights.
    steps = {"method" if name == "weighted" else name for name in changed if name in _LEADING}
    is_one = len(steps) < 2 or changed[0] == "family"
    return action if is_one else f"{action}, with other changes,"


def _first_action(changed: list[str], before: Choices, after: Choices) -> str:
    name, family = changed[0], after.model_family
    old, new = getattr(before, name), getattr(after, name)
    if name == "family":
        return f"Switching to “{family.label}”"
    if name == "covariates":
        return _added_or_dropped([*map(str, old)], [*map(str, new)], "covariate")
    if name == "effects":
        labels = ([f"an effect of {effect_label(e)}" for e in each] for each in (old, new))
        return _added_or_dropped(next(labels), next(labels), "effect")
    method = family.methods[after.method]
    if "method" in changed and (name in ("method", "weighted") or method.links):
        return f"Fitting by {method.label}"
    if name in _SWITCHES:
        return f"{'Allowing for' if new else 'Dropping'} {_SWITCHES[name]}"
    if name == "transform":
        label = family.transforms[after.transform_name].label
        return f"The transformation “{label}”" if new else "Dropping the transformation"
    if name in ("excluded_areas", "excluded_rows"):
        count = counted(len({*old} ^ {*new}), "area" if name == "excluded_areas" else "row")
        if {*old} < {*new} or {*new} < {*old}:
            return f"{'Leaving out' if len(new) > len(old) else 'Putting back'} {count}"
        return "Changing what is left out"
    if name == "indicator":
        return "The new indicator"
    return f"Changing {_WORDS.get(name, 'the ' + name.replace('_', ' '))}"


def _added_or_dropped(old: list[str], new: list[str], kind: str) -> str:
    added, dropped = ([name for name in a if name not in b] for a, b in ((new, old), (old, new)))
    if bool(added) == bool(dropped):
        return f"Changing the {kind}s"
    names = added or dropped
    what = " and ".join(names) if len(names) < 3 else counted(len(names), kind)
    return f"{'Adding' if added else 'Dropping'} {what}"

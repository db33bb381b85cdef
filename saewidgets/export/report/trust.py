"""The part of the report's summary that says how far to trust the figures."""

from functools import cached_property

import numpy as np
import pandas as pd

from saewidgets.analysis.area_results import AreaResults
from saewidgets.errors import counted, listing
from saewidgets.export import facts
from saewidgets.export.published import from_one_unit
from saewidgets.export.report.figures import published_areas
from saewidgets.export.report.phrases import MOST_NAMED, Phrases, place_name
from saewidgets.export.report.wording import covariates_text, verdict
from saewidgets.plots.formats import PERCENT

_FEWEST_FOR_QUARTERS, _FEWEST_UNITS = 20, 30
_QUOTING = {
    "publish": "can be quoted freely",
    "warn": "should be quoted with caution",
    "suppress": "should not be quoted",
}


class Trust(Phrases):
    @property
    def paragraphs(self) -> list[str]:
        """Some may be empty."""
        sample = f"{self._unsampled()} {self._own_share()}".strip()
        return [self._whole_error(), sample, self._precision(), self._departure(), self._doubts()]

    @cached_property
    def _areas(self) -> AreaResults:
        return published_areas(self.contents, full=True)

    def _unsampled(self) -> str:
        rows, is_out = self.rows, ~self.rows["in_sample"].astype(bool)
        if not (count := int(is_out.sum())):
            return "Every area has a sample of its own."
        said = [
            f"{count:,} of the {self._counted_areas} {'has' if count == 1 else 'have'} no sample. "
            "There the estimate rests on the model alone, and the survey cannot check it."
        ]
        if count == 1 and self.contents.rules.blank:  # An average would be that area's own figure.
            return said[0]
        errors = rows["std_error"][is_out].mean(), rows["std_error"][~is_out].mean()
        if np.isfinite(errors).all():
            said.append(
                f"The standard error averages {self._gap(errors[0])} there, against "
                f"{self.number(errors[1]).removesuffix('%')} in the sampled areas."
            )
        if "differs" in rows and (clear := int(rows["differs"][is_out].abs().sum())):
            shown = self._rows(self.published.areas)
            own = shown["name"][~shown["in_sample"].astype(bool) & shown["differs"].isin([-1, 1])]
            names = f": {listing(map(place_name, own), MOST_NAMED)}" * (len(own) == clear)
            verb = "has" if clear == 1 else "have"
            said.append(f"Of the areas that differ, {clear:,} {verb} no sample{names}.")
        areas = self._areas
        missed = areas["error"][(areas["in_sample"] == 0) & np.isfinite(areas["error"])]
        if len(missed) > 2:
            bias = self.number(abs(missed.mean())).removesuffix("%")
            said.append(
                "The population file happens to hold the true values: these estimates typically "
                f"miss them by {self._gap(np.sqrt(np.mean(missed**2)))}, and on average are {bias} "
                f"too {'low' if missed.mean() < 0 else 'high'}."
            )
        return " ".join(said)

    def _whole_error(self) -> str:
        subject = f"The interval for {self.wording.whole_or('all areas together')}"
        return self.published.survey_alone(self.first).replace("That interval", subject, 1)

    def _own_share(self) -> str:
        areas = self._areas
        gamma = areas["gamma"][areas["in_sample"] == 1]
        if len(gamma) < 3 or not np.isfinite(gamma).all():
            return ""
        named = covariates_text(self.contents)
        if self.contents.model.recipe.family.rows == "unit":
            return (
                f"The model predicts each area from {named or 'all the others'}. Where the area's "
                "sampled units lie above or below what is predicted for them, it corrects the "
                f"whole area, typically by {np.median(gamma):.0%} of that gap."
            )
        basis = f"what {named} would predict" if named else "the other areas"
        return (
            f"In a typical sampled area, about {np.median(gamma):.0%} of the estimate comes from "
            f"its own sample, and the rest from {basis}."
        )

    def _departure(self) -> str:
        rows = self._rows(self.published.areas)
        lone = " and have more than one sampled unit" * bool(from_one_unit(rows).any())
        rows = rows[(rows["release"] != "suppress") & ~from_one_unit(rows)]
        if (
            "direct" not in rows
            or (gaps := (rows["estimate"] - rows["direct"]).abs().dropna()).empty
        ):
            return ""
        most = rows.loc[gaps.idxmax()]
        error = np.sqrt(most.get("direct_mse", np.nan))
        noise = f", with a standard error of {self._gap(error)}" * bool(error > 0)
        if pd.notna(most["n"]) and 0 < most["n"] < _FEWEST_UNITS:  # Its own error is unreliable.
            noise = f", from only {counted(int(most['n']), 'sampled unit')}"
        return (
            f"Of the estimates that may be quoted{lone}, that of {place_name(most['name'])} "
            f"departs most from the survey. It is {self._quoted(most)}, and the survey alone gives "
            f"{self._amount(most['direct'])}{noise}. The less precise an area's own figure is, "
            "the further the model may move it."
        )

    def _precision(self) -> str:
        counts = self.rows["release"].value_counts()
        verdicts = [
            f"{counts[flag]:,} {words}" for flag, words in _QUOTING.items() if flag in counts
        ]
        said = f"Of the {counted(len(self.rows), 'estimate')}, by the release rules, "
        said += f"{facts.joined_by_and(verdicts)}."
        if len(counts) == 1 < len(self.rows):
            words = _QUOTING[counts.index[0]]
            said = f"By the release rules, all {len(self.rows):,} estimates {words}."
        direct, model, compared = self._areas.median_cvs()
        if compared < 2 or not np.isfinite(model):
            return said
        where = f", in the {compared:,} areas whose own sample is enough to measure that"
        opening = "After benchmarking, the" if "moved" in self.rows else "The"
        return (
            f"{said} {opening} typical error is "
            f"{PERCENT(model)} of an estimate's own size, against {PERCENT(direct)} from the "
            f"survey alone{where * (compared < len(self.rows))}.{self._noisiest()}"
        )

    def _noisiest(self) -> str:
        """The areas that the model is there for, if their own variances can be relied on."""
        rows = self.rows[self.rows.get("direct_mse", 0 * self.rows["mse"]) > 0]
        if len(rows) < _FEWEST_FOR_QUARTERS or (rows["n"] < _FEWEST_UNITS).any():
            return ""
        # Picking by an estimated variance would pick its errors too, and flatter the model.
        by_size = bool(rows["n"].notna().all())
        rows = rows.sort_values("n" if by_size else "direct_mse", ascending=by_size, kind="stable")
        rows, which = rows[: len(rows) // 4], "smallest samples" if by_size else "largest errors"
        before, after = (np.sqrt(rows[name].median()) for name in ("direct_mse", "mse"))
        return (
            f" In the quarter of the areas with the survey's {which}, the typical standard error "
            f"is {self._gap(after)}, against {self._gap(before)} from the survey alone."
        )

    def _doubts(self) -> str:
        said = [verdict(self.contents)]
        for name in self.published.indicators:
            row = self._whole(name)
            direct = np.nan if row is None or row["n"] == 1 else row.get("direct", np.nan)
            if np.isfinite(direct):
                # The survey's figure has an error of its own.
                reach = 2 * np.sqrt(row["mse"] + row.get("direct_mse", np.nan))
                if abs(direct - row["estimate"]) > reach:
                    number, label = self.published.format_of(name), self.wording.indicator(name)
                    said.append(
                        f"The {facts.in_a_sentence(label)} of the whole, "
                        f"{number(row['estimate'])}, is far from the survey's own {number(direct)}."
                    )
        return " ".join(said)

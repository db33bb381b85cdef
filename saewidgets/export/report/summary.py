"""The report's first page: what was found, and how far to trust it. All of it is as published."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from saewidgets.analysis.wording import PLURALS
from saewidgets.data.regions import WHOLE
from saewidgets.errors import counted, listing
from saewidgets.estimators.slices import adds_up
from saewidgets.export import facts
from saewidgets.export.contents import Contents
from saewidgets.export.published import LevelTable, from_one_unit
from saewidgets.export.readers import flag_words
from saewidgets.export.report.figures import published_areas
from saewidgets.export.report.wording import covariates_text, verdict
from saewidgets.plots.formats import PERCENT

_MOST_NAMED, _ALL_NAMED = 6, 15
_FEWEST_FOR_QUARTERS, _FEWEST_UNITS = 20, 30
_SPREAD = ("Lowest", "Median", "Highest")
_QUOTING = {
    "publish": "can be quoted freely",
    "warn": "should be quoted with caution",
    "suppress": "should not be quoted",
}
_ASIDES = {"warn": "use with caution", "suppress": "unreliable"}


def _named(name: str) -> str:
    """A bare number would read as a figure."""
    return f"no. {name}" if name.isdigit() else name


class Summary:
    """The sentences are of the first indicator, and the table of them all."""

    def __init__(self, contents: Contents) -> None:
        self.contents, self.published = contents, (published := contents.published)
        self.wording, self.first = published.wording, published.indicators[0]
        self.number = published.format_of(self.first)
        #: Not blanked: for counts and averages alone.
        self.rows = self._rows(published.areas, full=True).dropna(subset="estimate")

    @property
    def measured(self) -> str:
        wording, period = self.wording, self.contents.period
        what = facts.in_a_sentence(facts.names_of(self.contents, self.published.indicators[:1]))
        labels = [facts.in_a_sentence(wording.indicator(n)) for n in self.published.indicators[1:]]
        what, response = facts.joined_by_and([what, *labels]), str(wording.response)
        named = wording.running(response) if response in wording.labels else f"'{response}'"
        is_said = not wording.has_units or named.strip("'").lower() in what.lower()
        source = f", from a survey of {named}" * (not is_said)
        kind = wording.running(str(self.published.area))
        when = "" if period is None else f" in {period}"
        areas, by = (
            wording.areas(self.published.area, len(self.rows)),
            f" by {kind}," * (kind != "area"),
        )
        by *= kind not in PLURALS
        opening = f"This report estimates the {what}{by} for {areas}{when}{source}."
        return f"{opening} {facts.line_text(self.contents)}"

    @property
    def whole(self) -> str:
        areas = self.wording.areas(self.published.area, len(self.rows))
        place = self.wording.whole_or(f"all {areas} together")
        if (row := self._whole(self.first)) is None:
            return f"There is no figure for {place}."
        if np.isnan(row["estimate"]):
            return f"The figure for {place} is withheld."
        is_mean = adds_up(self.first) and not self.first.startswith("total")
        place += ", weighted by their populations" * (is_mean and WHOLE not in self.wording.labels)
        what = "estimate" if len(self.published.indicators) == 1 else self._label
        return f"For {place}, the {what} is {self._quoted(row)}."

    @property
    def table(self) -> tuple[list[str], list[tuple[str, list[tuple[str, str]]]]]:
        """The headers, and each indicator's label and cells, with their classes."""
        published, rows = self.published, []
        for name in published.indicators:
            number, row, cells = published.format_of(name), self._whole(name), dict[str, Any]()
            if row is not None:
                whole = number(row["estimate"]), f"strong {row['release']}"
                cells[self.wording.column(WHOLE)] = whole
                if np.isfinite(row["lower"]):
                    ends = f"{number(row['lower'])} to {number(row['upper'])}"
                    cells[f"{published.confidence} interval"] = ends, ""
                if np.isfinite(row.get("direct", np.nan)) and row["n"] != 1:
                    cells["Survey alone"] = number(row["direct"]), ""
                    if own := published.survey_interval(name):
                        cells["Its interval, without the model"] = own, ""
            kind = self.wording.areas(published.area, 1).removeprefix("1 ")
            cells |= zip((f"{each} {kind}" for each in _SPREAD), self._spread(name), strict=True)
            rows.append((self.wording.with_unit(name), cells))
        heads = list(dict.fromkeys(h for _, c in sorted(rows, key=lambda r: -len(r[1])) for h in c))
        return heads, [(label, [c.get(h, ("–", "")) for h in heads]) for label, c in rows]

    @property
    def under_table(self) -> list[str]:
        wholes = [r for r in map(self._whole, self.published.indicators) if r is not None]
        flags, words = (
            {s.split()[-1] for _, row in self.table[1] for _, s in row if s},
            flag_words(self.published),
        )
        meanings = facts.flag_meanings(self.contents)
        marks = ("warn", "*"), ("suppress", "†")
        said = [n for n in self.published.publication.own_notes if not wholes]
        said += [facts.adjustment_text(self.contents), facts.counting_text(self.contents)]
        lines = [f"{mark} {words[f]}. {meanings[f]}" for f, mark in marks if f in flags]
        return [*filter(None, [" ".join(said).strip(), *lines])]

    @property
    def findings(self) -> dict[str, list[str]]:
        levels = self.published.levels.values()
        compared = [self.published.areas, *(each for each in levels if each.level.region)]
        groups = [each for each in levels if each.level.region == WHOLE and each.level.subgroup]
        of = f": {self._label}" * (len(self.published.indicators) > 1)
        found = {
            f"The range{of}": [
                " ".join([self._range(), *map(self._groups, groups)]),
                *(self._regions(each) for each in compared[1:] if each.level.region != WHOLE),
            ],
            f"Who differs{of}": [*map(self._differs, compared)],
            f"How far to trust the figures{of}": [
                self._whole_error(),
                f"{self._unsampled()} {self._own_share()}".strip(),
                self._precision(),
                self._departure(),
                self._doubts(),
            ],
        }
        return {head: [*filter(None, texts)] for head, texts in found.items() if any(texts)}

    @property
    def moves(self) -> str:
        rows = self._rows(self.published.areas)
        if "moved" not in rows or rows["moved"].isna().all():
            return ""
        most = rows.loc[rows["moved"].abs().idxmax()]
        among = " of those shown" * self.contents.rules.blank
        number = replace(self.number, signed=True, decimals=self.number.decimals + 1)
        by = number(most["moved"]).replace("%", " percentage points")
        return f"The {self._label} moved most{among} in {_named(most['name'])}, by {by}."

    @property
    def _label(self) -> str:
        return facts.in_a_sentence(self.wording.indicator(self.first))

    def _rows(self, level: LevelTable, name: str | None = None, full: bool = False) -> pd.DataFrame:
        rows = level.rows(name or self.first, self.published.period, full=full)
        return self.published.told_apart(level, rows)

    def _whole(self, name: str) -> Any:
        level = self.published.levels.get(WHOLE)
        rows = None if level is None or level is self.published.areas else self._rows(level, name)
        return None if rows is None or rows.empty else rows.iloc[0]

    def _amount(self, value: float) -> str:
        unit = self.wording.unit_of(self.first)
        return self.number(value) + (
            "" if self.number.percent else f" {unit}".replace(" %", "%").rstrip()
        )

    def _gap(self, value: float) -> str:
        text = self._amount(value)
        return text.replace("%", " percentage points") if self.number.percent else text

    def _quoted(self, row: Any) -> str:
        if np.isnan(row["estimate"]):
            return "withheld"
        return self._amount(row["estimate"]) + self._aside(row)

    def _aside(self, row: Any) -> str:
        aside = _ASIDES.get(row["release"]) or "no sample" * (not row["in_sample"])
        if row["release"] == "warn" and np.isfinite(row["std_error"]):
            aside = f"{aside}: its standard error is {self._gap(row['std_error'])}"
        return f" ({aside})" * bool(aside)

    def _spread(self, name: str) -> list[tuple[str, str]]:
        """The lowest, median and highest of all areas, with flags. If withheld, it is rough."""
        rows = self._rows(self.published.areas, name, full=True).dropna(subset="estimate")
        if rows.empty:
            return [("–", "")] * 3
        rows, number, count = (
            rows.sort_values("estimate"),
            self.published.format_of(name),
            len(rows),
        )
        values, texts = rows["estimate"].to_numpy(float), []
        scale = max(values[-1] - values[0], np.abs(values).max() / 10) or 1.0
        step = 10 ** math.floor(math.log10(scale)) / 2
        rough = replace(number, decimals=max(-math.floor(math.log10(step)) - 2 * number.percent, 0))
        for places in ([0], [(count - 1) // 2, count // 2], [-1]):
            value = values[places].mean()
            if self.contents.rules.blank and (rows["release"].iloc[places] == "suppress").any():
                low = math.floor(value / step) * step
                texts.append((f"{rough(low)} to {rough(low + step)}", ""))
            else:
                flag = rows["release"].iloc[places[0]] if len(places) == 1 else ""
                texts.append((number(value), flag))
        return texts

    def _range(self) -> str:
        """Over all areas. An area is named only if its value may be quoted."""
        rows, total = self.rows, len(self.rows)
        usable = rows[rows["release"] != "suppress"]
        least, median, most = (text for text, _ in self._spread(self.first))
        every = (
            f"The median of all {total:,} estimates, the unreliable ones included, is {median}, "
            f"the lowest is {least} and the highest {most}."
        )
        if len(usable) < 2:
            return every if total > 1 else ""
        ends = usable.sort_values("estimate").iloc[[0, -1]]
        low, high = (
            f"{self._amount(r['estimate'])} in {_named(r['name'])}{self._aside(r)}"
            for _, r in ends.iterrows()
        )
        if len(usable) == total:
            return f"The {total:,} estimates run from {low} to {high}, with a median of {median}."
        below = (rows["estimate"] < ends["estimate"].iloc[0]).sum()
        above = (rows["estimate"] > ends["estimate"].iloc[1]).sum()
        beyond = [
            f"{n:,} {'lies' if n == 1 else 'lie'} {side}"
            for n, side in ((below, "below"), (above, "above"))
            if n
        ]
        outside = f" Of the others, {' and '.join(beyond)} that range." if beyond else ""
        shown = f"The {len(usable):,} that may be quoted run from {low} to {high}."
        return f"{every} {shown}{outside}"

    def _groups(self, level: LevelTable) -> str:
        name = str(level.level.subgroup)
        each = [f"{row[name]} {self._quoted(row)}" for _, row in self._rows(level).iterrows()]
        return f"By {self.wording.running(name)}: {listing(each, 12)}." if each else ""

    def _regions(self, level: LevelTable) -> str:
        rows = self._rows(level).sort_values("estimate", ascending=False)
        each = [f"{_named(row['name'])} at {self._quoted(row)}" for _, row in rows.iterrows()]
        if level.level.subgroup or not each:
            return ""
        return f"By {self.wording.running(str(level.level.region))}: {listing(each, 12)}."

    def _differs(self, level: LevelTable) -> str:
        rows = self._rows(level, full=True)
        if "differs" not in rows or rows["differs"].isna().all():
            return ""
        shown, said = self._rows(level), []
        for sign, word in ((1, "higher"), (-1, "lower")):
            count = int((rows["differs"] == sign).sum())
            own = shown[shown["differs"] == sign]
            order = np.argsort(-sign * rows["difference"][own.index].to_numpy(), kind="stable")
            most = count if count <= _ALL_NAMED else _MOST_NAMED
            names = [*map(_named, own["name"].iloc[order[:most]])]
            if names and count > len(names):
                names.append(f"{count - len(names):,} more")
            than = f" than {self.published.reference_of(level)}" * (sign == 1)
            verb = "is" if count < 2 else "are"
            named = f": {facts.joined_by_and(names) or 'withheld'}" * bool(count)
            opening = "" if sign == 1 else "And "
            said.append(f"{opening}{count or 'none'} {verb} clearly {word}{than}{named}.")
        by = self.wording.running(level.level.region or str(self.published.area))
        rest = int((rows["differs"] == 0).sum())
        unclear = f" For the other {rest:,} the data cannot tell." * (0 < rest < len(rows))
        return f"By {by}, {said[0]} {said[1]}{unclear}"

    def _unsampled(self) -> str:
        rows, is_out = self.rows, ~self.rows["in_sample"].astype(bool)
        if not (count := int(is_out.sum())):
            return "Every area has a sample of its own."
        said = [
            f"{count:,} of the {len(rows):,} areas {'has' if count == 1 else 'have'} no sample. "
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
            said.append(
                f"Of the areas that differ, {clear:,} {'has' if clear == 1 else 'have'} no sample."
            )
        areas = published_areas(self.contents, full=True)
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
        areas = published_areas(self.contents, full=True)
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
            f"Of the estimates that may be quoted{lone}, that of {_named(most['name'])} departs "
            f"most from the survey. It is {self._quoted(most)}, and the survey alone gives "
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
        direct, model, compared = published_areas(self.contents, full=True).median_cvs()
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

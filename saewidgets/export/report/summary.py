"""The report's first page: what was found. All of it is as published."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from saewidgets.analysis.wording import PLURALS
from saewidgets.data.regions import WHOLE
from saewidgets.errors import listing
from saewidgets.estimators.slices import adds_up
from saewidgets.export import facts
from saewidgets.export.published import LevelTable
from saewidgets.export.readers import flag_words
from saewidgets.export.report.phrases import MOST_NAMED, Phrases, place_name
from saewidgets.export.report.trust import Trust

_ALL_NAMED = 15
_SPREAD = ("Lowest", "Median", "Highest")


class Summary(Phrases):
    """The sentences are of the first indicator, and the table of them all."""

    @property
    def measured(self) -> str:
        wording, period = self.wording, self.contents.period
        what = facts.in_a_sentence(facts.names_of(self.contents, self.published.indicators[:1]))
        labels = [facts.in_a_sentence(wording.indicator(n)) for n in self.published.indicators[1:]]
        what, response = facts.joined_by_and([what, *labels]), str(wording.response)
        named = wording.running(response) if response in wording.labels else f"'{response}'"
        is_said = not wording.has_units or named.strip("'").lower() in what.lower()
        source = f", from a survey of {named}" * (not is_said)
        when = "" if period is None else f" in {period}"
        kind, areas = wording.running(str(self.published.area)), self._counted_areas
        by = f" by {kind}," * (kind not in ("area", *PLURALS))
        opening = f"This report estimates the {what}{by} for {areas}{when}{source}."
        return f"{opening} {facts.line_text(self.contents)}"

    @property
    def whole(self) -> str:
        place = self.wording.whole_or(f"all {self._counted_areas} together")
        if (row := self._whole(self.first)) is None:
            return f"There is no figure for {place}."
        if np.isnan(row["estimate"]):
            return f"The figure for {place} is withheld."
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
                        cells["Survey's interval"] = own, ""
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
        is_mean = adds_up(self.first) and not self.first.startswith("total")
        if wholes and is_mean and not self.contents.publishing.benchmark:
            said.append(f"The whole is the areas' mean, {facts.weighting_text(self.contents)}.")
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
            f"How far to trust the figures{of}": Trust(self.contents).paragraphs,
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
        return f"The {self._label} moved most{among} in {place_name(most['name'])}, by {by}."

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
            f"{self._amount(r['estimate'])} in {place_name(r['name'])}{self._aside(r)}"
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
        each = [f"{place_name(row['name'])} at {self._quoted(row)}" for _, row in rows.iterrows()]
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
            most = count if count <= _ALL_NAMED else MOST_NAMED
            names = [*map(place_name, own["name"].iloc[order[:most]])]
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
        is_found = level is self.published.areas and rows["differs"].abs().sum() > 0
        caveat = " These findings lean on the model: see Caveats." * bool(is_found)
        return f"By {by}, {said[0]} {said[1]}{unclear}{caveat}"

"""Which areas the files share, which they do not, and the controls that match the others."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from saewidgets.data.area_keys import area_parts
from saewidgets.data.design import Memo
from saewidgets.data.matching import ANY, MatchReport, affix_pattern, match_report, safe_suggestions
from saewidgets.data.recoding import in_words
from saewidgets.errors import counted, listing
from saewidgets.widgets import ui
from saewidgets.widgets.loader.intake import Intake, IntakePanel
from saewidgets.widgets.loader.level_matches import LevelMatches
from saewidgets.widgets.loader.matches import Column
from saewidgets.widgets.ui import Item, Node

_NAMES = {"survey": "the survey", "population": "the population", "geometry": "the boundaries"}
_UNSAMPLED = "Without a sample, an estimate rests on the model."
# What becomes of an area that only the first file has, and of one that only this second file has.
_FATES = {
    "population": ("The population has no row for them.", _UNSAMPLED),
    "geometry": ("They will not be on the map.", "The map shows no value there."),
}
_NO_COVARIATES = "This file's covariates cannot estimate them."
_NO_POPULATION = (
    "Without a population, only sampled areas are estimated, and a model with covariates "
    "understates its errors. Add one before you publish."
)
_SHOWN_ROWS = 5
_MOST_LISTED = 2_000
_READ_TWICE = 20_000_000  # Bytes. Beyond this, a second reading would be felt.


class MatchCard(IntakePanel):
    def __init__(self, intake: Intake) -> None:
        super().__init__(intake)
        self._found, self._levels = Memo(64), LevelMatches(intake)
        #: By file, the stray id that is being matched by hand.
        self._picked: dict[str, Any] = {}

    def view(self) -> Node:
        files = self.form.id_columns
        parts: list[Node | None] = [
            self._own_areas(file, name) for file in files for name in self.form.parts(file)
        ]
        if "survey" in files:
            parts += (self._comparison(self._reference(file), file) for file in [*files][1:])
        parts += [self._made(), self._advice()]
        return ui.column(ui.heading("Areas"), *parts, self._levels, style="card", label="Areas")

    def _name(self, file: str) -> str:
        return _NAMES.get(file) or f"'{self.intake.inputs[file].name}'"

    def _reference(self, file: str) -> str:
        """The file before this one that lists the areas to estimate, sampled or not."""
        files = [*self.form.id_columns]
        return files[1] if files.index(file) > 1 else "survey"

    def _own_areas(self, file: str, name: str) -> Node | None:
        """A warning about ids that reading may have spoilt."""
        table: Any = self.form.table(file)
        ids = table[name]
        held, missing = self.intake.inputs[file], int(ids.isna().sum())
        fractions = ids.dtype.kind == "f" and bool((ids.dropna() % 1).any())
        if not missing and not fractions:
            return None
        problem = (
            f"'{ids.name}' is missing in {counted(missing, 'row')} of {self._name(file)}."
            + " You can go on: they count in no area. Those with an answer count in the whole."
            * (file == "survey")
            if missing
            else (
                f"'{ids.name}' in {self._name(file)} was read as numbers, so 1.1 and 1.10 are "
                "one area."
            )
        )
        kept = held.options.get("id_columns", ())
        problem += " Read as written, these cells are empty." * bool(missing and name in kept)
        as_text = partial(self.intake.set_option, file, "id_columns", [*kept, name])
        can_help = held.content is not None and name not in kept
        if can_help and not fractions and held.size < _READ_TWICE:
            can_help = held.has_text_in_gaps(name)
        help = "This helps if an id such as NA was taken for a gap, or 1.10 for the number 1.1."
        button = ui.button("Read the ids as written", as_text, style="quiet", help=help)
        return ui.row(
            ui.text(problem), button if can_help else None, style="banner", key=f"{file} {name}"
        )

    def _comparison(self, first: str, second: str) -> Node:
        form, names = self.form, (self._name(first), self._name(second))
        columns = form.id_columns[first], form.id_columns[second]
        report = self._report(columns)
        found, strays = len(report.matched), len(report.unmatched_ids)
        share = f"{found:,} of {found + strays:,}" if strays else f"All {found:,}"
        sentence = f"{share} areas of {names[0]} are in {names[1]}."
        if not found:
            sentence = f"No area of {names[0]} is in {names[1]}. Check their columns."
        is_added = first == "survey" or form["rows"] == "area"
        fates = _FATES.get(second) or (_NO_COVARIATES, _UNSAMPLED if is_added else "Not used.")
        controls: list[Node | None] = []
        if strays and len(report.unmatched_targets):
            controls += self._by_part(first, second) or self._strips(
                columns, [*form.id_columns.values()], "the ids"
            )
            controls += self._by_hand(second, report, names, accept_all=not controls)
        return ui.column(
            ui.text(sentence, "strong bad" if strays else "strong good"),
            *(ui.text(note, "small muted") for note in report.notes),
            _strays(report.unmatched_ids, names, fates[0], is_fault=True),
            ui.column(*controls, style="tight", key="controls") if controls else None,
            _strays(report.unmatched_targets, names[::-1], fates[1], is_fault=False),
            style="tight",
            key=second,
        )

    def _compared(self, kind: str, pair: tuple[Column, Column], find: Callable[..., Any]) -> Any:
        matches = self.form.matches
        key = kind, self.form.versions, matches, matches.revision, pair
        return self._found.get(key, lambda: find(*(matches.read(each).unique() for each in pair)))

    def _report(self, pair: tuple[Column, Column]) -> MatchReport:
        names = self._name(pair[0][0]), self._name(pair[1][0])
        return self._compared("report", pair, partial(match_report, names=names))

    def _strips(self, pair: tuple[Column, Column], columns: list[Column], what: str) -> list[Node]:
        """A button for each prefix or suffix that keeps a pair of the `columns` apart."""
        report, strip = self._report(pair), self.changing(self.form.matches.strip, columns)
        patterns = self._compared(
            "affix", pair, lambda one, other: (affix_pattern(one, other), affix_pattern(other, one))
        )
        sides = zip(patterns, (report.unmatched_ids, report.unmatched_targets), strict=True)
        labelled = {
            f"Strip “{pattern.replace(ANY, '')}” from {what}": partial(strip, pattern, own["id"])
            for pattern, own in sides
            if pattern
        }
        return [ui.row(ui.button(label, act), key=label) for label, act in labelled.items()]

    def _by_part(self, first: str, second: str) -> list[Node]:
        """For compound ids: a region that is spelt in two ways is mended once for all its areas."""
        form, nodes = self.form, list[Node]()
        split = [file for file, (_, name) in form.id_columns.items() if area_parts(name)[1:]]
        parts = area_parts(form.area) if {first, second} <= {*split} else ()
        for place, part in enumerate(parts):
            own = {file: (file, form.parts(file)[place]) for file in split}
            pair, columns = (own[first], own[second]), [*own.values()]
            strips = self._strips(pair, columns, f"'{part}'")
            nodes += strips
            if part != parts[-1] and not strips:
                unite = self.changing(form.matches.unite, columns)
                for stray, other in [*safe_suggestions(self._report(pair)).items()][:_SHOWN_ROWS]:
                    label = f"Accept {stray} = {other} in '{part}'"
                    nodes.append(
                        ui.row(ui.button(label, partial(unite, {stray: other})), key=label)
                    )
        return nodes

    def _by_hand(
        self, file: str, report: MatchReport, names: tuple[str, str], *, accept_all: bool
    ) -> list[Node | None]:
        unite = self.changing(self.form.matches.unite, [*self.form.id_columns.values()])
        suggested = safe_suggestions(report)
        strays = [*dict.fromkeys([*suggested, *report.unmatched_ids["id"].tolist()])][:_MOST_LISTED]
        stray = self._picked[file] if self._picked.get(file) in strays else strays[0]
        likely = [suggested[stray]] if stray in suggested else []
        others = [*dict.fromkeys([*likely, *report.unmatched_targets["id"].tolist()])]
        buttons = [
            ui.button(f"Accept {stray} = {each}", partial(unite, {stray: each})) for each in likely
        ]
        if accept_all and len(suggested) > 1:
            label = f"Accept all {len(suggested):,} suggestions"
            buttons.append(ui.button(label, partial(unite, suggested)))
        return [
            ui.select(
                f"Id not in {names[1]}",
                [Item(each, str(each)) for each in strays],
                stray,
                self.changing(self._picked.__setitem__, file),
            ),
            ui.select(
                f"Its id in {names[1]}",
                [Item(None, "Choose…"), *(Item(each, str(each)) for each in others[:_MOST_LISTED])],
                None,
                lambda other: other is None or unite({stray: other}),
            ),
            ui.row(*buttons, key="accept") if buttons else None,
        ]

    def _made(self) -> Node | None:
        matches, ids = self.form.matches, self.form.id_columns
        parts = [(file, part) for file in ids for part in self.form.parts(file)]
        columns = dict.fromkeys([*parts, *ids.values()])
        made = [(column, *pair) for column in columns for pair in matches.of(column).items()]
        if not made:
            return None
        items = [
            Item((column, old), f"{in_words(old, new)}, in {self._name(column[0])}")
            for column, old, new in made[:_MOST_LISTED]
        ]
        undo = self.changing(lambda chosen: matches.undo(*chosen) if chosen else None)
        clear = self.changing(matches.enter, {column: {} for column in columns})
        return ui.column(
            ui.aside(f"Read with {listing((in_words(old, new) for _, old, new in made), 3)}."),
            ui.select("Undo a match", [Item(None, "Choose…"), *items], None, undo),
            ui.row(ui.button("Undo all matches", clear, style="quiet")) if len(made) > 1 else None,
            style="tight",
            key="made",
        )

    def _advice(self) -> Node | None:
        form = self.form
        if "survey" not in form.id_columns:
            return ui.text("Choose the area to see which areas the files share.", "muted")
        lines = []
        if len(form.id_columns) == 1:
            areas = counted(len(form.matches.written(form.id_columns["survey"])), "area")
            lines.append(ui.text(f"The survey has {areas}.", "strong"))
        if form.table("population") is None and form["rows"] == "unit" and not form.area_files:
            lines.append(ui.banner(_NO_POPULATION))
        if form.table("geometry") is None:
            lines.append(ui.text("Without boundaries, a ranking takes the map's place.", "muted"))
        return ui.column(*lines) if lines else None


def _strays(
    strays: pd.DataFrame, names: tuple[str, ...], fate: str, *, is_fault: bool
) -> Node | None:
    if strays.empty:
        return None
    # Those with a suggestion come first: they are the ones to correct.
    listed = strays.sort_values("suggestion", key=pd.isna, kind="stable").head(_MOST_LISTED)
    suggested = listed["suggestion"].notna().any()
    suggestions = ["" if pd.isna(each) else each for each in listed["suggestion"]]
    table = ui.table(
        f"In {names[0]}, not in {names[1]}",
        [
            ui.table_column(f"In {names[0]}", listed["id"]),
            ui.table_column(f"Perhaps, in {names[1]}", suggestions) if suggested else None,
        ],
        rows=_SHOWN_ROWS,
    )
    cut = f" The first {_MOST_LISTED:,} are listed." if len(strays) > _MOST_LISTED else ""
    details = ui.details(
        f"{counted(len(strays), 'area')} in {names[0]}, not in {names[1]}",
        table,
        ui.text(fate + cut, "small muted"),
        open=is_fault,
    )
    return details | {"key": names[0]}

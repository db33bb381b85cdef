"""The Loader's state: the files, the roles, and the analyses made of them."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

from saewidgets.analysis.api import Analysis
from saewidgets.data.area_files import table_name
from saewidgets.data.files.limits import FileLimits
from saewidgets.data.population import Census
from saewidgets.data.roles import ROLES
from saewidgets.datasets import CATALOGUE, Dataset
from saewidgets.errors import DataError, listing
from saewidgets.models.registry import BASIC
from saewidgets.widgets.keeping import KEPT_NAME, Keeper, Notice, NoticeBar
from saewidgets.widgets.loader.arguments import arguments_of, summary_of
from saewidgets.widgets.loader.carrying import carry_over, subject
from saewidgets.widgets.loader.form import Form
from saewidgets.widgets.loader.inputs import OUT_OF_MEMORY, Input
from saewidgets.widgets.loader.prefill import prefill
from saewidgets.widgets.loader.role_names import in_order
from saewidgets.widgets.loader.saved_file import MEGABYTES, SavedFile
from saewidgets.widgets.loader.uploads import Receiver
from saewidgets.widgets.ui import Panel

READERS = {"survey": "table", "population": "table", "geometry": "geometry"}
_MOST_KEPT = 4

# The versions of the files, and then the saved analysis or the form's summary.
Key = tuple[Any, SavedFile | str]


@dataclass(eq=False)
class Visit:
    """An analysis, with the files and the form as they were when it was opened."""

    analysis: Analysis
    fingerprint: str
    inputs: dict[str, Input]
    form: Form
    saved: SavedFile | None
    #: Whether its first model came from the user, and is not just a guess.
    is_chosen: bool


class Intake:
    """`on_open` is told of each analysis that goes on screen."""

    def __init__(self, limits: FileLimits, on_open: Callable[[Analysis], None]) -> None:
        self.limits, self._on_open = limits, on_open
        self.inputs: dict[str, Input] = {}
        self.form = Form(self.inputs)
        self.receivers = {"saved": Receiver(min(limits.megabytes, MEGABYTES), self.take_saved)}
        self.saved: SavedFile | None = None
        self.analysis: Analysis | None = None
        self.exploring = False
        #: Why the analysis could not be opened.
        self.refusal: str | None = None
        self.revision = 0
        #: How often the user has changed the form.
        self.edits = 0
        self.bar = NoticeBar()
        self.keeper = Keeper(self._to_keep, self._restore, self.bar)
        self._visits: dict[Key, Visit] = {}  # The latest is last.
        self._demo: tuple[Key, Dataset] | None = None

    @property
    def files(self) -> list[str]:
        """Those that have a card. One card for area covariates is always vacant."""
        taken = in_order([*self.inputs, *(self.saved.needs if self.saved else ())])
        if any(file not in self.inputs for file in taken):
            return [*READERS, *taken]
        vacant = [name for name in map(table_name, range(len(taken) + 1)) if name not in taken]
        return [*READERS, *in_order([*taken, vacant[0]])]

    def receiver(self, file: str) -> Receiver:
        if file not in self.receivers:
            self.receivers[file] = Receiver(self.limits.megabytes, partial(self.take, file))
        return self.receivers[file]

    def changed(self) -> None:
        self.refusal = None
        self.revision += 1

    def take(self, file: str, name: str, content: bytes) -> None:
        if file == "survey" and self.shows_demo:
            self._forget_demo()
        before = self.inputs.get(file)
        self.inputs[file] = new = Input(name, READERS.get(file, "table"), content, self.limits)
        self.changed()
        if before is not None and before.name == name:
            new.choices = before.choices
            new.read(before.options)
        else:
            new.read(self.saved.options_for(file, name) if self.saved else {})
        self._recall()

    def take_saved(self, name: str, content: bytes) -> None:
        self.saved = saved = SavedFile(name, content)
        if self.shows_demo:
            self._forget_demo()
        self.changed()
        self.bar.clear()
        saved.read_as_saved(self.inputs)

    def remove_saved(self) -> None:
        """Its roles pass to the form."""
        if self.saved is not None and self.lacking() is None:
            with suppress(DataError):
                visit = self._visits.get(self._key)
                analysis = visit.analysis if visit else self.saved.analysis(self.inputs)
                self.saved.hand_over(analysis, self.form)
        self.saved = None
        self.changed()

    def lacking(self) -> str | None:
        """The next thing to settle, or None."""
        for each in self.inputs.values():
            if each.table is None:
                return f"'{each.name}' has not been read yet."
        return self.saved.lacking(self.inputs) if self.saved else self.form.lacking()

    def remove(self, file: str) -> None:
        self.inputs.pop(file, None)
        self.receiver(file).refusal = None
        if file == "survey" and self.shows_demo:
            self._forget_demo()
        self.changed()
        self._recall()

    def set_option(self, file: str, option: str, value: Any) -> None:
        self.changed()
        self.inputs[file].read(self.inputs[file].options | {option: value})

    @property
    def shows_demo(self) -> bool:
        return any(each.is_demo for each in self.inputs.values())

    def take_demo(self, name: str) -> None:
        dataset = CATALOGUE[name][1]()
        self._forget_demo()
        tables = dataset.sample, dataset.population, dataset.geometry
        for (file, reader), table in zip(READERS.items(), tables, strict=True):
            if table is not None:
                self.inputs[file] = Input.of_demo(dataset.title, reader, table)
        prefill(self.form, dataset.response, dataset.options, {})
        self._demo = self._key, dataset
        self.changed()
        self._recall()

    def _forget_demo(self) -> None:
        for file in [file for file, each in self.inputs.items() if each.is_demo]:
            del self.inputs[file]
        self.form, self._demo = Form(self.inputs), None

    @property
    def _key(self) -> Key:
        return self.form.versions, self.saved or summary_of(self.form)

    @property
    def is_open(self) -> bool:
        """Whether there is an analysis of these very files and roles."""
        return self._key in self._visits

    def suspend_hidden(self) -> None:
        for analysis in (visit.analysis for visit in self._visits.values()):
            if analysis is not self.analysis or not self.exploring:
                analysis.suspend()

    def leave(self) -> None:
        self.exploring = False
        self.changed()

    def open(self) -> None:
        """Go on to the Explorer, or say in `refusal` why not."""
        self.changed()
        self.refusal = self.lacking()
        if self.refusal is not None:
            return
        if self.saved is None:
            self.form.confirm()
        key = self._key
        if key not in self._visits or self._visits[key] is not self._last:
            self.bar.clear()
        try:
            visit = self._visits.get(key) or self._made(key)
        except (DataError, MemoryError) as error:
            self.refusal = _in_words(error) if isinstance(error, DataError) else OUT_OF_MEMORY
            return
        for each in self.inputs.values():
            each.release()
        self._keep(visit.analysis, visit.is_chosen)
        visit.analysis.state.resume()
        self.analysis, self.exploring = visit.analysis, True
        self._on_open(visit.analysis)

    def _made(self, key: Key) -> Visit:
        if self.saved is not None:
            return self._visit(self.saved.analysis(self.inputs), True)
        if self._demo is not None and self._demo[0] == key:
            return self._visit(self._demo[1].analysis(), False)
        analysis = _first_analysis(arguments_of(self.form), self.form.is_yes_or_no)
        alike = [v for v in self._visits.values() if subject(v.analysis) == subject(analysis)]
        if (before := alike[-1] if alike else self._last) is None:
            return self._visit(analysis, False)
        is_chosen = before.is_chosen or bool(before.analysis.state.history.past)
        then, now = before.inputs.get("survey"), self.inputs["survey"]
        same_rows = then is not None and (then.digest, then.options) == (now.digest, now.options)
        if lost := carry_over(before.analysis, analysis, model=is_chosen, same_rows=same_rows):
            what = "roles" if before.fingerprint == self.fingerprint else "files"
            text = f"Not carried over to the new {what}: {listing(lost, len(lost))}."
            self.bar.notice = Notice(
                text, f"Back to the earlier {what}", partial(self._back, before)
            )
        return self._visit(analysis, is_chosen and bool(alike))

    def _visit(self, analysis: Analysis, is_chosen: bool) -> Visit:
        inputs = {file: copy(each) for file, each in self.inputs.items()}
        return Visit(analysis, self.fingerprint, inputs, self.form.copy(), self.saved, is_chosen)

    @property
    def _last(self) -> Visit | None:
        return next(reversed(self._visits.values()), None)

    def _keep(self, analysis: Analysis, is_chosen: bool) -> None:
        """Earlier roles keep their analyses. Earlier files would fill the memory: see `keeper`."""
        key = self._key
        self._visits.pop(key, None)
        self._visits[key] = self._visit(analysis, is_chosen)
        same_files = [each for each in self._visits if each[0] == key[0]][-_MOST_KEPT:]
        for gone in self._visits.keys() - set(same_files):
            self._visits.pop(gone).analysis.suspend()

    def _back(self, visit: Visit) -> None:
        self.inputs.clear()
        self.inputs |= visit.inputs
        self.form, self.saved = visit.form, visit.saved
        self._keep(visit.analysis, visit.is_chosen)
        self.bar.clear()
        self.open()

    @property
    def fingerprint(self) -> str:
        digests = sorted((file, each.digest) for file, each in self.inputs.items())
        return hashlib.sha256(repr(digests).encode()).hexdigest()

    def _to_keep(self) -> tuple[str, Analysis | None]:
        last = self._last
        return (
            (last.fingerprint, last.analysis)
            if last and self.exploring
            else (self.fingerprint, None)
        )

    def _recall(self) -> None:
        """The files have changed, perhaps to some that were analysed before."""
        self.bar.clear()
        if self._last is None or self._last.fingerprint != self.fingerprint:
            self.keeper.recall()

    def _restore(self, content: bytes) -> None:
        if self.saved is not None:
            return
        kept = SavedFile(KEPT_NAME, content)
        inputs = {file: copy(each) for file, each in self.inputs.items()}
        kept.read_as_saved(inputs)
        if kept.lacking(inputs) or any(each.table is None for each in inputs.values()):
            raise DataError(f"{KEPT_NAME} is not of these files.")
        analysis = kept.analysis(inputs)
        self.inputs |= inputs
        self.form = Form(self.inputs)
        kept.hand_over(analysis, self.form)
        self.form.confirm()
        self._keep(analysis, True)
        text = f"Your earlier analysis of these files is back, with its roles: {kept.subject}."
        self.bar.notice = Notice(text, "Start afresh", self._start_afresh)
        self.changed()

    def _start_afresh(self) -> None:
        self.leave()
        self.suspend_hidden()
        self._visits.clear()
        self.keeper.forget(self.fingerprint)
        self.bar.clear()
        self.form = Form(self.inputs)
        if self._demo is not None and self._demo[0][0] == self.form.versions:
            prefill(self.form, self._demo[1].response, self._demo[1].options, {})


def _first_analysis(arguments: dict[str, Any], is_yes_or_no: bool) -> Analysis:
    """Without a census, a unit-level model would take a yes or a no for an amount."""
    if is_yes_or_no and not isinstance(arguments.get("population"), Census):
        with suppress(DataError):
            return Analysis(**arguments, family=BASIC["area"])
    return Analysis(**arguments)


def _in_words(error: DataError) -> str:
    """With the form's controls in place of Python's keywords."""
    keyword = r"(?<!')\breplicate_(weights|method|scale)\b(=?)"
    return re.sub(
        keyword, lambda m: f"“{ROLES[f'replicate_{m[1]}'].label}”{' ' * len(m[2])}", str(error)
    )


class IntakePanel(Panel):
    """Drawn again after each change, but not for each chunk of an upload."""

    def __init__(self, intake: Intake) -> None:
        self.intake = intake

    @property
    def form(self) -> Form:
        return self.intake.form

    def depends_on(self) -> Any:
        return self.intake.revision

    def changing(self, change: Callable[..., Any], *first: Any) -> Callable[..., None]:
        def callback(*values: Any) -> None:
            change(*first, *values)
            self.intake.edits += 1
            self.intake.changed()

        return callback

"""The package's error and warning, and the wording that their messages share."""

import difflib
import math
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from numbers import Real
from types import ModuleType
from typing import Any, Literal, Self

Place = Literal["python", "command", "screen"]

#: The codes of the plain notes that only say how the files were read and linked.
OF_THE_DATA = ("remark", "loose_ids", "unused_file", "not_on_offer")

_QUIET = ContextVar("quiet", default=False)
_PLACE: ContextVar[Place] = ContextVar("place", default="python")


class DataError(ValueError):
    """The input cannot be used as given. The message names what is wrong, and the remedy.

    It is a kind of `ValueError`.

    Examples
    --------
    >>> try:
    ...     sae.ShareOfMedian(60)
    ... except sae.DataError as error:
    ...     print(error)
    ShareOfMedian(60) must be a fraction: write 0.6 for 60%.
    """

    severity = "error"

    def __init__(self, *arguments: Any, code: str = "", **facts: Any) -> None:
        """`code` and `facts` are as in `Note`."""
        super().__init__(*arguments)
        self.code, self.facts = code, facts


class SAEWarning(UserWarning):
    """A result was computed, but there is reason to doubt it.

    It is a kind of `UserWarning`. Fits and estimates keep the text of their warnings in `notes`.

    Examples
    --------
    A script for official figures can stop at any such doubt:

    >>> import warnings
    >>> warnings.simplefilter("error", sae.SAEWarning)
    """


class Note(str):
    """Text for the user. The program goes by its `code` and `facts`, and never by its words."""

    severity = "note"
    code: str
    facts: dict[str, Any]

    def __new__(cls, text: str, code: str = "", **facts: Any) -> Self:
        note = super().__new__(cls, text)
        note.code, note.facts = code, facts
        return note


class Caution(Note):
    """A note that a display must not tuck away."""

    severity = "caution"


def code_of(message: object) -> str:
    """The code of a note or an error. Plain text has none."""
    return message.code if isinstance(message, Note | DataError) else ""


def facts_of(message: object) -> dict[str, Any]:
    return message.facts if isinstance(message, Note | DataError) else {}


def reworded(message: object, text: str, **facts: Any) -> Note:
    """A note or an error in other words, with its code, its facts and any further ones."""
    kind = Caution if isinstance(message, Caution) else Note
    return kind(text, code_of(message), **facts_of(message) | facts)


def without_remedy(message: str) -> str:
    """For the readers of a report. The fact `remedy` is the part that speaks to the analyst."""
    remedy = facts_of(message).get("remedy")
    return reworded(message, message.replace(remedy, "")) if remedy else message


def warn(message: str, code: str, **facts: Any) -> Caution:
    """Issue an `SAEWarning`, and return its text so that it can be kept as a note too."""
    if not _QUIET.get():
        warnings.warn(message, SAEWarning, stacklevel=3)
    return Caution(message, code, **facts)


@contextmanager
def quietly() -> Iterator[None]:
    """Keep warnings as notes alone, in this thread. `warnings.catch_warnings` would reach all."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


@contextmanager
def addressed_to(place: Place) -> Iterator[None]:
    """Word the remedies in messages for a user who is in `place`, in this thread."""
    token = _PLACE.set(place)
    try:
        yield
    finally:
        _PLACE.reset(token)


def current_place() -> Place:
    return _PLACE.get()


def advice(
    python: str,
    *,
    command: str | None = None,
    screen: str | None = None,
    elsewhere: str | None = None,
) -> str:
    """The remedy that works where the user is. `elsewhere` serves both places without Python."""
    own = {"python": python, "command": command, "screen": screen}[_PLACE.get()]
    return next(each for each in (own, elsewhere, python) if each is not None)


def bootstrap_advice() -> str:
    return advice("Prefer mse='bootstrap'.", screen="Set “MSE” to Bootstrap, under “More options”.")


def model_named(name: str, label: str) -> str:
    """A family as the user would ask for it."""
    return advice(name, command=f"--family {name}", screen=f"the model “{label}”")


def listing(items: Iterable[Any], limit: int = 5) -> str:
    """'a, b, c and 4 more'."""
    names = [str(item) for item in items]
    if len(names) > limit:
        return f"{', '.join(names[:limit])} and {len(names) - limit:,} more"
    return ", ".join(names)


def quoted(items: Iterable[Any], limit: int = 5) -> str:
    """Like `listing`, with each item in quotes."""
    return listing((f"'{item}'" for item in items), limit)


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """'1 area', '1,200 areas'."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def rounded(value: float, digits: int = 4) -> str:
    """To so many significant digits, and without an exponent."""
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def suggestion(name: Any, known: Iterable[Any]) -> str:
    """' Did you mean ...?' if a known name is close to `name`, else an empty string."""
    by_folded = {str(candidate).casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[close[0]]}'?" if close else ""


def check_choice(argument: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not one of `choices`."""
    if not any(value is choice or value == choice for choice in choices):
        raise DataError(
            f"{argument}={value!r} is not available.{suggestion(value, choices)} "
            f"Choose from {', '.join(map(repr, choices))}.",
            code="unknown_choice",
            argument=argument,
        )


def check_level(level: float, argument: str = "level") -> None:
    """Refuse a confidence level that is not a fraction."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise DataError(f"{argument}={level!r} must lie between 0 and 1: write 0.95 for 95%.")


def check_number(argument: str, value: Any) -> None:
    """Refuse anything but one finite number."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise DataError(f"{argument}={value!r} must be a number.")


def check_count(argument: str, value: Any, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise DataError(f"{argument}={value!r} must be a whole number of at least {least}.")


def require_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs the package {module.split('.')[0]}. In the saewidgets folder, run: "
            f'pip install ".[{extra}]"'
        ) from error

"""What the form calls its roles, and the file to which each belongs."""

from collections.abc import Iterable

from saewidgets.data.area_files import is_area_data
from saewidgets.data.roles import ERROR_KINDS, column_roles

#: The file whose column each of these roles names. All others but ids name one of the survey.
FILES = {
    **dict.fromkeys(("population_size", "unit_size", "count"), "population"),
    "geometry_name": "geometry",
}
#: The entries that are answers to questions, and no columns.
QUESTIONS = (
    *("rows", "sampling_error_kind", "margin_level", "event", "population_kind", "relation"),
    *("replicate_method", "replicate_scale", "single_cluster", "rate"),
)


def file_of(role: str) -> str:
    file, _, ending = role.rpartition("_")
    return file if file and ending in ("area", "within") else FILES.get(role, "survey")


def area_role(file: str) -> str:
    """The role of the column that holds a file's area ids."""
    return "area" if file == "survey" else f"{file}_area"


def within_role(file: str) -> str:
    """The role of the columns within which those ids are numbered: a tuple, the largest first."""
    return "within" if file == "survey" else f"{file}_within"


def in_order(files: Iterable[str]) -> list[str]:
    """The files of area covariates among these, from the first on."""
    return sorted(filter(is_area_data, set(files)), key=lambda file: (len(file), file))


def plain_roles(rows: str | None = None) -> list[str]:
    """Those of `ROLES` that are one menu each. The kinds of sampling error share one."""
    single = (role.name for role in column_roles(rows) if role.kind != "run")
    return [name for name in single if name not in ERROR_KINDS]

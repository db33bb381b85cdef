"""`Roles`: which column of an analysis's survey is what."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from saewidgets.calls import plain
from saewidgets.data.area_keys import area_key, area_parts
from saewidgets.data.formula import as_names
from saewidgets.data.roles import ROLES, column_roles


@dataclass(frozen=True, kw_only=True)
class Roles:
    """All are plain values, so that they can be saved. `roles[name]` is a role of `ROLES`."""

    response: str
    area: Any  # One column, or a `CompoundArea`. A saved file lists its parts.
    area_names: str | None = None
    title: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    non_residential: Iterable[Any] = ()
    event: Any = None
    matches: Mapping[str, Mapping[str, Mapping[Any, Any]]] | None = None
    given: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def names(cls) -> list[str]:
        """As keywords of `Analysis`, and in the saved file."""
        own = [each.name for each in fields(cls) if each.name != "given"]
        return [*own[:2], *ROLES, *own[2:]]

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        own = {name: keywords[name] for name in cls.names() if name in keywords}
        given = {name: own.pop(name, role.default) for name, role in ROLES.items()}
        for name, value in given.items():  # A table's columns, or an array, would not compare.
            if hasattr(value, "tolist"):
                given[name] = value.tolist()
        own["area"] = area_key(own["area"])
        return cls(**own | {"matches": plain(own.get("matches"))}, given=given)

    @property
    def keywords(self) -> dict[str, Any]:
        return {name: self[name] if name in ROLES else getattr(self, name) for name in self.names()}

    def __getitem__(self, name: str) -> Any:
        return self.given.get(name)

    @property
    def weights(self) -> str | None:
        return self["weights"]

    @property
    def time(self) -> str | None:
        return self["time"]

    @property
    def has_units(self) -> bool:
        """Whether a row is a sampled unit, and not an area's direct estimate."""
        of_areas = (
            role for role in ROLES.values() if (role.rows, role.kind) == ("area", "measure")
        )
        return not any(self[role.name] for role in of_areas)

    @property
    def percentages(self) -> tuple[list[str], list[str]]:
        """The columns that are given in per cent, and those in its square."""
        if self["rate"] != "percent":
            return [], []
        errors = as_names(self["std_error"] or self["margin"])
        return [self.response, *errors], [*as_names(self["variance"])]

    @property
    def used(self) -> list[str]:
        """The survey's columns that have a role."""
        named = (column for role in column_roles() for column in as_names(self[role.name]))
        return [self.response, *area_parts(self.area), *named]

    @property
    def columns(self) -> list[str]:
        """Those of them that are no candidates."""
        taken = (self[role.name] for role in column_roles() if not role.can_explain)
        own = self.response, self.area, *area_parts(self.area)
        return [*own, *(name for each in taken for name in as_names(each))]

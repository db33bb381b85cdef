"""The menus of which the form of roles is made."""

from saewidgets.data.roles import ROLES
from saewidgets.errors import listing
from saewidgets.widgets import ui
from saewidgets.widgets.loader.intake import IntakePanel
from saewidgets.widgets.loader.role_names import file_of
from saewidgets.widgets.ui import Item, Node

_ROLES = {
    "response": ("Response", "The quantity to estimate for each area."),
    "area": ("Area", "The column that says which area a row belongs to."),
    "sampling_error": ("Sampling error", "The precision of each direct estimate."),
    "population_area": ("Area column", "It holds the same ids as the survey's area."),
    "population_size": ("Population size", "The area's number of units. Totals need it."),
    "unit_size": ("Household size", "Each row then counts as that many people."),
    "count": ("Count of units", "Each row is then a cell of that many separate, like units."),
    "geometry_area": ("Id in the boundaries", "It holds the same ids as the survey's area."),
    "geometry_name": ("Name to show", "What the map and the tables call each area."),
}


class RoleFields(IntakePanel):
    def _items(self, file: str, chosen: str | None) -> list[Item]:
        names = dict.fromkeys([*self.form.single_columns(file), *filter(None, [chosen])])
        return [Item(name, name) for name in names]

    def _column(self, role: str, *, optional: bool = False) -> Node:
        label, about = _ROLES.get(role) or (ROLES[role].label, ROLES[role].help)
        items = self._items(file_of(role), self.form[role])
        return self._select(role, label, items, about, optional=optional)

    def _select(
        self,
        role: str,
        label: str,
        items: list[Item],
        about: str,
        *,
        optional: bool = False,
        answered: bool = False,
    ) -> Node:
        """`answered` says that None is one of the `items`."""
        value = self.form[role]
        wanted = value is None and not (optional or answered)
        if optional or wanted:
            items = [Item(None, "None" if optional else "Choose…"), *items]
        change = self.changing(self.form.__setitem__, role)
        return ui.select(label, items, value, change, help=about, style="wanted" if wanted else "")

    def _segments(self, role: str, label: str, items: tuple[Item, ...]) -> Node:
        change = self.changing(self.form.__setitem__, role)
        choice = ui.choose(label, items, self.form[role], change, "segments")
        return ui.box("field", ui.text(label, "label"), choice, key=role)

    def _more(self, subject: str, roles: list[str], *others: Node | None) -> Node:
        chosen = [self.form[role] for role in roles if self.form[role]]
        return ui.details(
            f"More: {subject}" + (f" ({listing(chosen)})" if chosen else ""),
            *(self._column(role, optional=True) for role in roles),
            *others,
        )

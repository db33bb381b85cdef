"""The part of the form that asks how a survey of units was drawn."""

from functools import partial
from string import digits

from saewidgets.data.replicate_weights import REPLICATE_METHODS
from saewidgets.data.roles import ROLES
from saewidgets.errors import quoted
from saewidgets.widgets import ui
from saewidgets.widgets.loader.role_fields import RoleFields
from saewidgets.widgets.loader.role_names import plain_roles
from saewidgets.widgets.ui import Item, Node

_QUESTION = "Were groups such as villages drawn first, and then units within them?"
_WHY = "Neighbours are alike, so errors that ignore clusters are too small."
_METHODS = [Item(name, text[0].upper() + text[1:]) for name, text in REPLICATE_METHODS.items()]


class DesignFields(RoleFields):
    def view(self) -> Node:
        form = self.form
        more = [role for role in plain_roles("unit") if role not in ("weights", "cluster")]
        if not (form.needs_cluster_size or "cluster_size" in form.survey_roles):
            more.remove("cluster_size")
        replicates = self._replicates()
        return ui.column(
            ui.heading("How it was drawn"),
            self._column("weights", optional=True),
            *(replicates if form.runs else []),
            self._clusters(),
            self._more("strata and sizes", more, *([] if form.runs else replicates)),
            key="design",
        )

    def _clusters(self) -> Node:
        form = self.form
        chosen, likely, offer = form["cluster"], form.likely_cluster, None
        if chosen is None:
            reading = _WHY
            if likely is not None:
                reading += f" '{likely}' groups the units, but was it drawn?"
                accept = partial(self.changing(form.__setitem__, "cluster"), likely)
                offer = ui.row(ui.button(f"Yes, '{likely}' was drawn first", accept))
        elif not form.is_entered("cluster"):
            reading = f"'{chosen}' is taken for them, by its name. {_WHY}"
        else:
            reading = f"The errors allow for the likeness of units in one '{chosen}'."
            if later := form["later_cluster"]:
                reading += f" Within it, {quoted(later)} was drawn."
            elif form["strata"] is None:
                reading += " If its ids start again in each stratum, name the strata too."
        return ui.column(
            ui.text(_QUESTION, "small"),
            self._column("cluster", optional=True),
            ui.aside(reading),
            offer,
            style="tight question",
            key="clusters",
        )

    def _replicates(self) -> list[Node | None]:
        form, chosen = self.form, self.form["replicate_weights"]
        found = [run.columns for run in form.runs] or form.numbered_runs
        runs = dict.fromkeys([*found, *filter(None, [chosen])])
        if not runs:
            return []
        role = ROLES["replicate_weights"]
        items = [
            Item(run, f"{run[0]}–{run[-1].removeprefix(run[0].rstrip(digits))}") for run in runs
        ]
        menu = self._select(role.name, role.label, items, role.help, optional=True)
        return [menu, *(self._method() if chosen else [])]

    def _method(self) -> list[Node | None]:
        form, method, scale = self.form, ROLES["replicate_method"], ROLES["replicate_scale"]
        text, reading = form[scale.name], None
        if text is not None:
            reading = "The scale overrules the method's own." if form[method.name] else None
        elif form[method.name] is None:
            reading = "The survey's documentation gives the method or the scale."
        elif not form.is_entered(method.name):
            reading = "The method is a guess. Check it in the survey's documentation."
        change = self.changing(form.__setitem__, scale.name)
        about = f"{scale.help} Leave it empty for the method's own, or write such as 0.05 or 4/80."
        return [
            self._select(method.name, method.label, _METHODS, method.help, optional=bool(text)),
            ui.entry(
                scale.label,
                text,
                lambda typed: change(str(typed or "").strip() or None),
                numeric=False,
                help=about,
            ),
            ui.aside(reading, key="method") if reading else None,
        ]

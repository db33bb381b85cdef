"""From a form that lacks nothing to the arguments of `Analysis`."""

from typing import Any

from saewidgets.data.area_files import table_name
from saewidgets.data.area_keys import area_parts
from saewidgets.data.names import kind_of_place, names_a_code
from saewidgets.data.population import AreaMeans, Census
from saewidgets.widgets.loader.form import Form, renamed_as
from saewidgets.widgets.loader.replicate_scale import scale_numbers
from saewidgets.widgets.loader.role_names import FILES, QUESTIONS


def summary_of(form: Form) -> str:
    """Equal for two forms that give the same analysis of the same files."""
    entries = [form[role] for role in ("unit_id", *FILES, *QUESTIONS)]
    ids = [form.parts(file) for file in form.files]
    return repr((_roles(form), entries, ids, _matches(form), form.twins, form.candidates))


def arguments_of(form: Form) -> dict[str, Any]:
    survey = form.inputs["survey"].renamed({})
    arguments: dict[str, Any] = {"data": survey, "candidates": form.candidates, **_roles(form)}
    arguments["labels"] = dict(survey.attrs.get("labels", {}))
    if names_a_code(area := area_parts(form.area)[-1]) and not kind_of_place(area):
        # Another file may say what these areas are, as 'county_fips' does for 'FIPS'.
        kind = kind_of_place(*(form.parts(file)[-1] for file in form.files))
        arguments["labels"] |= {str(form.area): kind.capitalize()} if kind else {}
    if form["event"] is not None:
        arguments["event"] = form["event"]
    if "margin" in arguments:
        arguments["margin_level"] = form["margin_level"]
    if "population" in form.inputs:
        arguments["population"] = _population(form)
    if "geometry" in form.inputs:
        arguments |= _geometry(form)
    tables = [form.inputs[file].renamed(form.renames(file)) for file in form.area_files]
    return arguments | {"area_data": tables, "matches": _matches(form) or None}


def table_names(form: Form) -> dict[str, str]:
    """What `Analysis` calls each file."""
    numbered = {file: table_name(place) for place, file in enumerate(form.area_files)}
    return {"survey": "data", "population": "population", "geometry": "geometry", **numbered}


def _roles(form: Form) -> dict[str, Any]:
    roles: dict[str, Any] = form.survey_roles | {"area": form.area}
    if form["rows"] != "unit":
        return roles | {"rate": form["rate"]}
    for role in ("cluster", "fpc"):
        if later := form[f"later_{role}"]:
            roles[role] = [roles[role], *later]
    if form["single_cluster"]:
        roles["single_cluster"] = form["single_cluster"]
    if run := form["replicate_weights"]:
        scales = scale_numbers(form["replicate_scale"] or "")
        roles["replicate_weights"], roles["replicate_method"] = [*run], form["replicate_method"]
        roles["replicate_scale"] = scales[0] if len(scales) == 1 else scales or None
    return roles


def _matches(form: Form) -> dict[str, dict[str, Any]]:
    columns = []
    for file, column in form.id_columns.items():
        columns += [(name, (file, own)) for name, own in form.id_names(file).items()]
        columns.append((str(form.area), column))
    columns += [(name, ("population", twin)) for name, twin in form.factors.items()]
    found: dict[str, dict[str, Any]] = {}
    for name, column in columns:
        if own := form.matches.of(column):
            found.setdefault(table_names(form)[column[0]], {})[name] = own
    return found


def _population(form: Form) -> Census | AreaMeans:
    renames = form.renames("population")
    table = form.inputs["population"].renamed(renames)

    def own(role: str) -> str | None:
        return renames.get(form[role], form[role])

    if form["population_kind"] == "area_means":
        return AreaMeans(table, size=own("population_size"))
    relation = form["relation"] if form.has_census else None
    return Census(
        table,
        unit_id=form["unit_id"] if relation == "linked" else None,
        excludes_sample=relation == "excludes",
        unit_size=own("unit_size"),
        count=own("count"),
    )


def _geometry(form: Form) -> dict[str, Any]:
    held, name = form.inputs["geometry"], form["geometry_name"]
    # A column of that name in the data would name the areas in its place.
    files = ("survey", "population", *form.area_files)
    clashing = {name} & {column for file in files for column in form.columns(file)}
    reserved = {form.area, *area_parts(form.area), *(() if held.is_demo else clashing)}
    renames = renamed_as(form.id_names("geometry"), held.columns, reserved, "boundaries")
    names = None if name in (None, form["geometry_area"]) else renames.get(name, name)
    return {"geometry": held.renamed(renames), "area_names": names}

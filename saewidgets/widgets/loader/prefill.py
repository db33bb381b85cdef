"""Fill the form from the arguments of an analysis that is already known."""

from collections.abc import Mapping
from typing import Any

from saewidgets.data.area_keys import area_key, area_parts
from saewidgets.data.formula import as_names
from saewidgets.data.population import AreaMeans, Census
from saewidgets.data.roles import ERROR_KINDS
from saewidgets.widgets.loader.arguments import table_names
from saewidgets.widgets.loader.form import Form
from saewidgets.widgets.loader.replicate_scale import scale_text
from saewidgets.widgets.loader.role_names import area_role, plain_roles, within_role


def prefill(
    form: Form, response: str, options: Mapping[str, Any], renames: Mapping[str, Mapping[str, str]]
) -> None:
    """`options` are keywords of `Analysis`, and `renames` holds each file's renamed columns."""

    def spelt(file: str, name: str | None) -> str | None:
        """The file's column that has this name in the analysis, if any."""
        own = renames.get(file, {})
        return next((old for old in form.columns(file) if own.get(old, old) == name), None)

    form["response"], area = response, area_key(options["area"])
    for file in form.files:
        parts = [spelt(file, part) for part in area_parts(area)]
        if (whole := spelt(file, area)) and (file != "survey" or None in parts):
            parts = [whole]
        form[area_role(file)], form[within_role(file)] = parts[-1], tuple(parts[:-1])
    _design(form, options)
    kind = next((kind for kind in ERROR_KINDS if options.get(kind)), None)
    form["rows"] = "area" if kind or form["sample_size"] or form["n_effective"] else "unit"
    form["event"], form["rate"] = options.get("event"), options.get("rate")
    form["sampling_error"] = options.get(kind or "")
    form["sampling_error_kind"], form["margin_level"] = kind, options.get("margin_level")
    form["geometry_name"] = spelt("geometry", options.get("area_names"))
    for old, new in renames.get("population", {}).items():
        if new not in (area, *area_parts(area)):
            form.set_twin(new, old)
    if form["cluster"]:
        form.set_twin(form["cluster"], spelt("population", form["cluster"]))
    population = options.get("population")
    if isinstance(population, AreaMeans):
        form["population_kind"] = "area_means"
        form["population_size"] = spelt("population", population.size)
    elif isinstance(population, Census):
        form["population_kind"] = "census"
        form["unit_id"] = population.unit_id
        form["unit_size"] = spelt("population", population.unit_size)
        form["count"] = spelt("population", population.count)
        unlinked = "excludes" if population.excludes_sample else "unlinked"
        form["relation"] = "linked" if population.unit_id else unlinked
    for file, table in table_names(form).items():
        for name, own in (options.get("matches") or {}).get(table, {}).items():
            column = form.id_column(file) if name == area else spelt(file, name)
            form.matches.enter({(file, str(column)): own})
    for name in (*form.columns("survey"), *form.area_columns):
        form.offer(name, name in options["candidates"])


def _design(form: Form, options: Mapping[str, Any]) -> None:
    for role in plain_roles():
        form[role] = next(iter(as_names(options.get(role))), None)
    # No menu offers later stages. They hold for as long as the first stage stays.
    for role in ("cluster", "fpc"):
        form[f"later_{role}"] = as_names(options.get(role))[1:]
    form["single_cluster"] = options.get("single_cluster")
    form["replicate_weights"] = as_names(options.get("replicate_weights")) or None
    form["replicate_method"] = options.get("replicate_method")
    form["replicate_scale"] = scale_text(options.get("replicate_scale"))

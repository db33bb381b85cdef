"""An analysis in words and pairs, for the workbook and the report."""

import re
from typing import Any

import numpy as np
import pandas as pd

from saewidgets.analysis.results import ModelResults
from saewidgets.analysis.wording import Wording, mse_label, running_text
from saewidgets.data.formula import as_names, term_columns
from saewidgets.data.population import Census
from saewidgets.data.regions import WHOLE
from saewidgets.data.replicate_weights import REPLICATE_METHODS
from saewidgets.data.roles import ROLES, column_roles
from saewidgets.data.sources import Provenance
from saewidgets.errors import code_of, counted, quoted
from saewidgets.estimates.indicators import lines_text
from saewidgets.estimates.table import Estimates
from saewidgets.export.contents import Contents
from saewidgets.models.fit import Fit
from saewidgets.plots.formats import Format, parameter_text

Facts = dict[str, str]
STATUS = {
    "passed": "Passed",
    "doubtful": "Doubtful",
    "info": "For information",
    "not_run": "Not run",
}
MEANINGS = {
    "area": "The area's id, as it was given.",
    "name": "The area's name, or else its id.",
    "time": "The period.",
    "indicator": "What is estimated.",
    "estimate": "The estimate.",
    "mse": "Its estimated mean squared error.",
    "cv": "The root of the MSE as a share of the estimate.",
    "lower": "The lower end of the interval.",
    "upper": "The upper end of the interval.",
    "n": "The area's sample size.",
    "in_sample": "Whether the area's own sample was used.",
    "release": "The release flag: publish, warn or suppress.",
    "direct": "The estimate from the area's own sample alone.",
    "direct_mse": "Its sampling variance.",
    "covered": "The share of the place's population that lives in areas with a sample.",
    "direct_cv": "Its CV, where the sample gives a variance.",
    "survey_regression": "The direct estimate, adjusted for the covariates.",
    "synthetic": "The prediction of the covariates alone.",
    "gamma": "The weight of the area's own sample.",
    "df": "The degrees of freedom of the interval.",
    "truth": "The value in a population that holds the response.",
    "error": "The estimate less that value.",
    "level": "The level of the row: the whole, a kind of region or the areas, and any subgroup.",
    "size": "The population's size.",
    "std_error": "The root of the MSE.",
    "mc_error": "The estimate's error from simulating the population.",
    "unbenchmarked": "The estimate before benchmarking.",
    "moved": "The estimate less that figure.",
    "reference": "What the estimate is compared with.",
    "difference": "The estimate less its reference.",
    "difference_se": "The standard error of the difference.",
    "difference_lower": "The lower end of the difference's interval.",
    "difference_upper": "The upper end of the difference's interval.",
    "p_value": "The two-sided p-value of the difference.",
    "adjusted_p": "That p-value, corrected for the number of tests.",
    "differs": "1 if clearly above the reference, -1 if clearly below it, and otherwise 0.",
}


def data_facts(results: ModelResults, wording: Wording) -> Facts:
    inputs = results.recipe.inputs
    roles, tables = inputs.roles, inputs.tables
    population = tables.given.get("population")

    def column(name: str) -> str:
        label = wording.labels.get(name) or wording.places.get(name, "").capitalize() or name
        return f"The column '{name}'" + f" ({label})" * (label not in (name, "Area"))

    kind = "cell" if roles["trials"] else "sampled unit" if inputs.unit_data else "row"
    rows = counted(len(tables.given["data"]), kind)
    facts = {
        "Survey": f"{rows}{_origin(tables.sources['data'])}",
        "Response": column(roles.response),
        "Areas": column(roles.area),
    }
    covariates = dict.fromkeys(n for term in results.choices.covariates for n in term_columns(term))
    if labelled := [f"'{n}' ({wording.labels[n]})" for n in covariates if n in wording.labels]:
        facts["Labels of covariates"] = ", ".join(labelled)
    outcome = results.choices.outcome
    if (event := roles.event if outcome is None else outcome) is not None:
        facts["Answer that is counted"] = str(event)
    for role in column_roles():
        if value := roles[role.name]:
            names = as_names(value)
            facts[role.term] = f"The column{'s' * (len(names) > 1)} {quoted(names, len(names))}"
            if role.kind == "run":
                method = REPLICATE_METHODS.get(roles["replicate_method"], "with a given scale")
                facts[role.term] = f"{len(names)} columns, {names[0]} to {names[-1]} ({method})"
    if roles["rate"]:
        facts[ROLES["rate"].term] = "per cent" if roles["rate"] == "percent" else "fractions"
    if population is not None:
        kind = repr(population).strip("<>")
        if not isinstance(population, Census):
            kind = f"Covariate means of {counted(len(population), 'area')}"
        facts["Population"] = kind + _origin(population.source)
    if inputs.areas.shapes is not None:
        shapes = counted(len(inputs.areas.shapes.ids), "shape")
        facts["Boundaries"] = shapes + _origin(tables.sources["geometry"])
    for place, (name, file) in enumerate(tables.files.items()):
        size = f"{counted(len(file.columns), 'column')} in {counted(len(file.frame), 'row')}"
        facts["Area covariates" + f" {place + 1}" * bool(place)] = size + _origin(
            tables.sources[name]
        )
    if matched := [note for note in tables.notes if code_of(note) == "matched"]:
        facts["Matched by the analyst"] = " ".join(matched)
    return facts


def fit_facts(results: ModelResults) -> Facts:
    """The fit's summary, with the menus' words for its method and its transformation."""
    fit, family, name = results.fit, results.choices.model_family, results.choices.transform_name
    facts = fit.summary() | {"Method": family.methods[fit.method].label}
    if "Transformation" in facts and name is not None and name in family.transforms:
        text = facts["Transformation"].replace(name, family.transforms[name].label, 1)
        if (parameter := getattr(fit.transform, "parameter", None)) is not None:
            text = re.sub(r"(?<=parameter )[^,\s]+", parameter_text(parameter), text)
        facts["Transformation"] = text
    return facts | {"AIC": f"{fit.aic:.2f}", "BIC": f"{fit.bic:.2f}"}


def model_facts(results: ModelResults) -> Facts:
    fit, choices, family = results.fit, results.choices, results.choices.model_family
    facts = {"Model": fit.title, **fit_facts(results)}
    if (test := results.test) is not None:
        facts["Test of the area effect"] = (
            f"{family.test.upper()} {test.statistic:.2f}, {test.p_text}"
        )
    if (test := results.cluster_test) is not None:
        facts["Test of the cluster effect"] = (
            f"{family.test.upper()} {test.statistic:.2f}, {test.p_text}"
        )
    for name, test in results.effect_tests.items():
        facts[f"Test of the effect “{name}”"] = (
            f"{family.test.upper()} {test.statistic:.2f}, {test.p_text}"
        )
    if uncertain := choices.uncertain_covariates:
        facts["Covariates with a sampling error"] = ", ".join(uncertain)
    if results.recipe.inputs.cluster and family.rows == "unit":
        facts["Cluster effects in the model"] = "Yes" if results.recipe.uses_clusters else "No"
    if choices.variance_function:
        facts["Variance function"] = " + ".join(choices.variance_function)
    if choices.variance_model:
        facts["Model of the unit variances"] = " + ".join(choices.variance_model)
    if results.recipe.roles.weights and "weights" in family.takes:
        facts["Survey weights in the model"] = "Yes" if choices.weighted else "No"
    for control in family.controls:
        value = choices.options.get(control.name, control.default)
        option = (control.choices or {}).get(value)
        if not control.folded or value != control.default:
            facts[control.label] = option.label if option else str(value)
    return facts | {"Converged": "Yes" if fit.converged else "No"}


def estimate_facts(estimates: Estimates) -> Facts:
    facts = {
        "MSE": mse_label(estimates.mse_method or "not estimated"),
        "Intervals": f"{100 * estimates.level:g}%",
    }
    if estimates.threshold is not None:
        facts["Poverty line"] = lines_text(estimates.threshold)
    return facts


def names_of(contents: Contents, indicators: list[str]) -> str:
    """'Poverty rate, poverty gap and Gini coefficient'."""
    first, *others = map(contents.wording.indicator, indicators)
    return joined_by_and([first, *map(in_a_sentence, others)])


def in_a_sentence(label: str) -> str:
    return label if label.startswith(("Gini", "Theil")) else running_text(label)


def joined_by_and(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def title_of(contents: Contents, region: str | None = None, subgroup: str | None = None) -> str:
    published, wording = contents.published, contents.wording
    what = names_of(contents, published.indicators)
    if len(published.indicators) > 4:
        what = counted(len(published.indicators), "indicator")
    by = [name for name in (region or published.area or "area", subgroup) if name and name != WHOLE]
    what += f" for {wording.running(WHOLE)}" * (region == WHOLE)
    return f"{what} by {' and '.join(map(wording.running, by))}" if by else what


def line_text(contents: Contents) -> str:
    lines = contents.published.areas.level.estimates.threshold
    if lines is None:
        return ""
    opening = "The poverty lines are" if isinstance(lines, dict) else "The poverty line is"
    return f"{opening} {contents.published.line_text}."


def counting_text(contents: Contents) -> str:
    """Whether a poverty rate is one of people."""
    inputs = contents.model.recipe.inputs
    if size := getattr(inputs.population, "unit_size", None):
        return f"The figures count people, by the household sizes in '{size}'."
    if not inputs.unit_data or contents.published.areas.level.estimates.threshold is None:
        return ""
    return "Each surveyed unit, such as a household, counts as one, whatever its size."


def weighting_text(contents: Contents) -> str:
    """How areas are averaged. "By population" would be taken for residents, even of schools."""
    population = contents.results and contents.results.recipe.inputs.population
    if size := getattr(population, "size", None):
        return f"weighted by '{size}'"
    if getattr(population, "unit_size", None):
        return "weighted by their numbers of people"
    source = getattr(population, "source", None)
    where = f"'{source.file.name}'" if source and source.file else "the population"
    return f"weighted by how many units each has in {where}"


def adjustment_text(contents: Contents) -> str:
    """What was done to the model's figures before they were published."""
    table, publishing, wording = (
        contents.published.areas.full,
        contents.publishing,
        contents.wording,
    )
    said = ["The estimates are stretched to the likely true spread."] * publishing.constrained
    moved = table["indicator"][table["moved"].notna()].unique().tolist() if "moved" in table else []
    for given in (False, True):
        names = [name for name in moved if (name in publishing.figures) == given]
        level, target = (
            publishing.benchmark,
            "given figures" if given else "the survey's own figures",
        )
        where = wording.whole_or("all areas together")
        where = where if level in (WHOLE, None) else f"each {wording.running(str(level))}"
        if names:
            to = f" to {target} for {where}" * bool(level)
            said.append(f"{names_of(contents, names)}: benchmarked{to}.")
        if names and level and not given and contents.results and not wording.has_units:
            said.append("Those are made from the areas' direct estimates.")
    if publishing.benchmark and not all(name.startswith("total") for name in moved):
        said.append(f"So the areas, {weighting_text(contents)}, average to those figures.")
    return " ".join(said)


def random_facts(contents: Contents) -> Facts:
    choices = contents.model.choices
    methods = [each.mse_method or "" for each in contents.published.publication.values()]
    facts = {"Seed": str(choices.seed)}
    if any("bootstrap" in method for method in methods):
        facts["Bootstrap replicates"] = f"{choices.replicates:,}"
    return facts


def coefficients(fit: Fit) -> pd.DataFrame:
    def label(name: Any) -> str:
        return " · ".join(map(str, name)) if isinstance(name, tuple) else str(name)

    table = fit.coefficients.reset_index(drop=True)
    table.insert(0, "term", [label(name) for name in fit.coefficients.index])
    return table


def coefficient_format(std_error: float) -> Format:
    return Format(max(Format.fitting(np.array([std_error])).decimals - 3, 0))


def _origin(source: Provenance | None) -> str:
    if source is not None and source.file is not None:
        return f", from '{source.file.name}'"
    return ", bundled with saewidgets" if source is not None and source.attribute else ""


def flag_meanings(contents: Contents) -> Facts:
    suppressed = "Too imprecise to use alone: do not quote it. It is shown to complete the picture."
    if contents.rules.blank:
        suppressed = "Left blank, since it is too imprecise or would disclose a single unit."
    return {"warn": "Imprecise: quote it only with its error.", "suppress": suppressed}

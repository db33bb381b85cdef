"""The report's parts, put into its template."""

import base64
import datetime
import hashlib
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path

import jinja2

from saewidgets.analysis.publishing import PublishCall
from saewidgets.checks.result import Check
from saewidgets.checks.stakes import STAKES
from saewidgets.errors import DataError, code_of
from saewidgets.export import bundle, facts
from saewidgets.export.contents import Contents, versions
from saewidgets.export.report import wording
from saewidgets.export.report.figures import figure_data
from saewidgets.export.report.maps import maps_of
from saewidgets.export.report.summary import Summary
from saewidgets.export.report.tables import level_tables, table_key
from saewidgets.glossary import GLOSSARY, jargon_in
from saewidgets.plots.formats import Format

_NO_SCRIPT = "# The script is left out, since its benchmarks may be figures that are withheld."
_TERMS = (
    "Area effect", "cAIC", "Covariate", "CV", "Direct estimate", "MSE", "SE", "Synthetic estimate",
    "Weight γ",
)  # fmt: skip
_HERE = Path(__file__).parent
_STATUS_ORDER = ("passed", "info")


def report_bytes(contents: Contents) -> bytes:
    results = contents.results
    if results is None:
        raise DataError(
            "A report describes the data, the model and how it was chosen, so it needs an "
            "Analysis. Estimates alone can be written as .csv, .xlsx or .gpkg."
        )
    published, script = contents.published, bundle.module("report.js")
    subject, title = facts.title_of(contents), results.recipe.roles.title
    if len(published.indicators) == 1:  # Then the map's title is about the whole report.
        title = title or published.map_style.title
    checks, estimates = (
        [*map(_without_asides, contents.checks.values())],
        published.areas.level.estimates,
    )
    model = facts.model_facts(results) | facts.estimate_facts(estimates)
    texts = [*model, *model.values(), *contents.notes, *(each.reading for each in checks)]
    page = _template().render(
        title=title or subject,
        subject=subject if title and subject not in title else None,
        date=datetime.date.today().isoformat(),
        period=contents.period,
        summary=Summary(contents),
        first=published.wording.indicator(published.indicators[0]),
        maps=maps_of(published),
        method=wording.method(contents),
        adjustment=facts.adjustment_text(contents),
        is_asked=contents.publishing.is_asked,
        blank=contents.rules.blank,
        notes=wording.sorted_notes(contents),
        verdict=wording.verdict(contents),
        data=facts.data_facts(results, published.wording),
        family=results.choices.model_family,
        model=model,
        caic=GLOSSARY["cAIC"],
        terms=_terms(map(str, texts), bool(contents.publishing.benchmark)),
        coefficients=_coefficient_rows(contents),
        choice=wording.choice(contents),
        doubtful=[each for each in checks if each.status == "doubtful"],
        checks=[each for status in _STATUS_ORDER for each in checks if each.status == status],
        not_run=[each for each in checks if each.status == "not_run"],
        statuses=facts.STATUS,
        stakes=STAKES,
        has_lone_units=bool((published.areas.full["n"] == 1).any()),
        levels=level_tables(contents),
        key=table_key(contents),
        rule=wording.rule(contents),
        code=_NO_SCRIPT
        if contents.rules.blank and contents.publishing.figures
        else PublishCall(results, contents.publishing).script(),
        provenance=facts.random_facts(contents) | versions(),
        figures=figure_data(contents),
        style=bundle.style_sheet() + (_HERE / "report.css").read_text(encoding="utf-8"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        plotly=base64.b64encode(bundle.plotly_gzipped()).decode(),
    )
    return page.encode(errors="replace")


def _without_asides(check: Check) -> Check:
    """A second p-value would only puzzle a reader. The workbook has it."""
    return replace(check, notes=tuple(n for n in check.notes if code_of(n) != "uncorrected"))


def _terms(texts: Iterable[str], is_benchmarked: bool) -> dict[str, str]:
    """Those of every report, and the further abbreviations of this one."""
    used = {*map(GLOSSARY.get, _TERMS), *jargon_in(" ".join(texts))}
    used |= {GLOSSARY["Benchmarking"]} if is_benchmarked else set()
    return {term.title: term.means for term in GLOSSARY.values() if term in used}


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string((_HERE / "report.html.j2").read_text(encoding="utf-8"))


def _coefficient_rows(contents: Contents) -> list[tuple[str, str, str, str]]:
    rows, table = [], facts.coefficients(contents.model.fit)
    for term, estimate, error, p in table[["term", "estimate", "std_error", "p_value"]].to_numpy():
        number = facts.coefficient_format(error)
        rows.append(
            (
                contents.covariate(term),
                number(estimate),
                number(error),
                "< 0.0001" if p < 1e-4 else Format(4)(p),
            )
        )
    return rows

"""Whether the units of a cluster are more alike than the model takes them to be."""

from typing import Any

import numpy as np
import pandas as pd

from saewidgets.checks.context import Context
from saewidgets.checks.result import Check, NotApplicableError, finding, p_text, verdict
from saewidgets.data.clusters import clusters_of, likely_clusters
from saewidgets.data.formula import as_names
from saewidgets.errors import DataError, Note, advice, quoted

# The variance of a unit's error on the scale of a link.
_LINK_VARIANCES = {"logit": np.pi**2 / 3, "probit": 1.0}
_MOST_GUESSES = 3


def clustering(context: Context) -> Check:
    """Test an effect for each cluster, in the model's own clusters or in those that it ignores."""
    context.require_units()
    fit: Any = context.fit if context.fit.spec.options.latent_options else context.fit.basic_fit
    if fit.option("overdispersion"):
        raise NotApplicableError("The model allows for the clusters, by its overdispersion.")
    if not fit.family.cluster_methods:
        raise NotApplicableError(f"The {fit.title} cannot be given an effect for each cluster.")
    if own := context.fit.option("cluster"):
        found = _tested(context, fit, own)
        reading = (
            f"The model allows for the clusters of {quoted(as_names(own))} ({_figures(found)})."
        )
        return _finding("info", reading, [found], [])
    taken = [
        *fit.design.rows.response_columns,
        *fit.spec.options.columns,
        *as_names(context.weights),
    ]
    guessed = context.cluster is None
    columns = likely_clusters(context.frame, fit.area, taken) if guessed else [context.cluster]
    if not columns:
        raise NotApplicableError("This needs the survey's clusters, and no column looks like them.")
    rows, notes = [], []
    for cluster in columns[:_MOST_GUESSES]:
        try:
            rows.append(_tested(context, _with_clusters(fit, cluster), cluster))
        except DataError as error:
            notes.append(str(error))
    if not rows:
        raise NotApplicableError(notes[0])
    if guessed:
        tried = quoted(row["cluster"] for row in rows)
        notes.append(
            f"No clusters were named, so the columns that look like them are tried: {tried}."
        )
    rows.sort(key=lambda row: -row["statistic"])
    name, figures = f"'{rows[0]['cluster']}'", _figures(rows[0])
    doubtful = rows[0]["p_value"] * len(rows) < context.alpha
    remedy = advice(
        "Refit with cluster=.",
        command="Name them with --cluster.",
        screen="Name them as the “Cluster”, and choose a method that allows for them.",
    )
    reading = f"The units of a cluster of {name} are no more alike than others ({figures})."
    if doubtful:
        reading = Note(
            f"The units of a cluster of {name} are alike ({figures}). The model ignores that, so "
            f"its MSE is too small. {remedy}",
            "advised",
            remedy=f" {remedy}",
        )
    return _finding(verdict(doubtful), reading, rows, notes)


def _with_clusters(fit: Any, cluster: Any) -> Any:
    methods, changes = fit.family.cluster_methods, {"cluster": cluster, "area_variance": None}
    changes |= {name: None for name in ("post_strata", "random_slopes") if fit.option(name)}
    return fit.refit(method=fit.method if fit.method in methods else methods[0], **changes)


def _tested(context: Context, fit: Any, cluster: Any) -> dict[str, Any]:
    test = getattr(fit, fit.family.test)(seed=context.seed, effect="cluster")
    unit = _LINK_VARIANCES.get(fit.option("link")) or fit.unit_variance
    if fit.variance_columns:
        unit = np.mean(fit.unit_variances())
    correlation = fit.cluster_variance / (fit.cluster_variance + unit)
    sizes = np.bincount(clusters_of(fit.design.rows, as_names(cluster)).codes)
    return {
        "cluster": " / ".join(as_names(cluster)),
        "clusters": len(sizes),
        "cluster_variance": fit.cluster_variance,
        "correlation": correlation,
        "design_effect": 1 + (sizes @ sizes / sizes.sum() - 1) * correlation,
        "statistic": test.statistic,
        "p_value": test.p_value,
    }


def _figures(row: dict[str, Any]) -> str:
    return f"correlation {row['correlation']:.2f}, {p_text(row['p_value'])}"


def _finding(status: Any, reading: str, rows: list[dict[str, Any]], notes: list[str]) -> Check:
    first = rows[0]
    return finding(status, reading, pd.DataFrame(rows), first["statistic"], first["p_value"], notes)

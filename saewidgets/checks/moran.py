"""Moran's I: whether neighbouring areas have similar effects."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from saewidgets.checks.context import Context
from saewidgets.checks.residuals import area_scores
from saewidgets.checks.result import Check, NotApplicableError, advised, finding, p_text, verdict
from saewidgets.data.areas import match_ids, name_areas
from saewidgets.data.columns import require_columns

_FEWEST_AREAS = 5


def moran(context: Context) -> Check:
    """Row-standardised weights, and the moments under permutation (Cliff and Ord 1981)."""
    if context.fit.option("neighbours") is not None:
        raise NotApplicableError("The model already lets neighbouring areas be alike.")
    areas = context.fit.design.rows.areas
    adjacent, scores = _adjacency(context, areas), area_scores(context)
    if len(scores) != len(areas):
        raise NotApplicableError(f"The {context.fit.title} has several effects for each area.")
    linked = adjacent.sum(axis=1) > 0
    if linked.sum() < _FEWEST_AREAS:
        raise NotApplicableError(
            f"Fewer than {_FEWEST_AREAS} sampled areas have a sampled neighbour."
        )
    adjacent = adjacent[linked][:, linked]
    weights = sparse.diags_array(1 / adjacent.sum(axis=1)) @ adjacent
    z = scores[linked] - scores[linked].mean()
    if not z @ z > 1e-20 or (variance := _permutation_variance(weights, z)) < 1e-12:
        raise NotApplicableError("No arrangement of these effects on the map differs from another.")
    lagged, expected = weights @ z, -1 / (len(z) - 1)
    statistic = z @ lagged / (z @ z)
    p_value = ndtr((expected - statistic) / np.sqrt(variance))
    doubtful, figures = p_value < context.alpha, f"I = {statistic:.2f}, {p_text(p_value)}"
    reading = f"Neighbouring areas are no more alike than others ({figures})."
    if doubtful:
        # Spatial effects would take a unit-level model's user to another kind of model.
        other = " or spatial effects" * (context.fit.family.rows == "area")
        remedy = f"a further regional covariate{other} may help"
        reading = advised(f"Neighbouring areas have similar effects ({figures})", remedy)
    notes = []
    if not linked.all():
        notes.append(f"Left out for want of a sampled neighbour: {name_areas(areas[~linked])}.")
    table = pd.DataFrame({"area": areas[linked], "score": z, "neighbour_mean": lagged})
    moments = {"expected": expected, "variance": variance}
    return finding(verdict(doubtful), reading, table, statistic, p_value, notes, **moments)


def _adjacency(context: Context, areas: pd.Index) -> sparse.csr_array:
    pairs = context.neighbours
    if pairs is None:
        if context.geometry is None:
            raise NotApplicableError("This needs the areas' geometry.")
        from saewidgets.data.geometry import neighbour_pairs  # Slow to import.

        pairs = neighbour_pairs(context.geometry, context.fit.area)
    require_columns(pairs, ["from", "to"], "the neighbours")
    if not len(pairs):
        raise NotApplicableError("No two areas share a border.")
    codes, ids = pd.factorize(pd.concat([pairs["from"], pairs["to"]]))
    ends = match_ids(ids, areas, ("the map", "the sample")).positions[codes].reshape(2, -1)
    ends = ends[:, (ends >= 0).all(axis=0) & (ends[0] != ends[1])]
    one_way = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(areas),) * 2)
    return (one_way + one_way.T).sign()


def _permutation_variance(weights: sparse.csr_array, z: np.ndarray) -> float:
    n = len(z)  # Also the sum of the weights.
    s1 = (weights + weights.T).power(2).sum() / 2
    s2 = ((1 + weights.sum(axis=0)) ** 2).sum()
    kurtosis = n * (z**4).sum() / (z @ z) ** 2
    second = n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * n**2)
    second -= kurtosis * ((n**2 - n) * s1 - 2 * n * s2 + 6 * n**2)
    return float(second / ((n - 1) * (n - 2) * (n - 3) * n**2) - 1 / (n - 1) ** 2)

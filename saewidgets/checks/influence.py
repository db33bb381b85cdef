"""Areas and units that the fit leans on, or that the model does not describe."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from saewidgets.checks.context import Context
from saewidgets.checks.linear import Linear, area_residuals
from saewidgets.checks.result import Check, NotApplicableError, finding, p_text, verdict
from saewidgets.core import mixed
from saewidgets.data.areas import area_name, name_areas
from saewidgets.data.columns import name_rows
from saewidgets.errors import DataError, Note, counted, rounded
from saewidgets.models.mixed import Solution
from saewidgets.models.results import Significance

# Refitting without every area costs areas². Beyond this many, only the leading ones are refitted.
_MOST_REFITTED, _LEADING = 300, 15
_LARGE_COOK = 1.0
_LARGE_CHANGE = 0.1  # In the weight γ that a typical area's own sample gets.
_DETERMINED = 1e-8  # A leverage this close to 1 leaves no residual.


def deleted_residual(model: Linear, area: int, without: Solution) -> float:
    """An area's mean less its prediction from the other areas, over the standard error of that."""
    x, y = model.problem.means[:-1, area], model.problem.means[-1, area]
    variance = without.ratio + model.problem.psi[area] - x @ without.swept[:-1, :-1] @ x
    return (y - without.swept[-1, :-1] @ x) / np.sqrt(variance * without.results[mixed.SCALE])


def _shift_scores(solution: Solution) -> np.ndarray:
    """For each area, the t statistic of an intercept of its own, at the fitted variances."""
    residuals, explained = area_residuals(solution)
    total = solution.ratio + solution.problem.psi
    left = np.where(total - explained > _DETERMINED * total, total - explained, np.nan)
    return residuals / np.sqrt(left * solution.results[mixed.SCALE])


def area_influence(context: Context) -> Check:
    model, notes = context.linear, []
    solution, m = model.solution, context.fit.n_areas
    residual, cook, area_variance = values = _one_step(model)
    refitted = np.arange(m)
    if m > _MOST_REFITTED:
        sizes = np.abs([residual, cook, area_variance - solution.area_variance])
        refitted = np.unique(np.argsort(-sizes, axis=1)[:, :_LEADING])
        notes.append(
            f"The model is refitted without each of the {len(refitted)} leading areas. The other "
            "figures are one-step approximations."
        )
    values[:, refitted] = np.nan
    precision = np.linalg.inv(solution.beta_covariance) / model.problem.p
    solutions = model.solutions_without(refitted.tolist(), context.runner)
    for area, without in zip(refitted.tolist(), solutions, strict=True):
        if without is not None:
            change = without.beta - solution.beta
            own = deleted_residual(model, area, without)
            values[:, area] = own, change @ precision @ change, without.area_variance
    essential = np.isnan(residual)
    if essential.all():
        raise NotApplicableError("The model cannot be fitted without any one of its areas.")
    if essential.any():
        notes.append(
            f"The model cannot be fitted without {name_areas(model.rows.areas[essential])}, on "
            "which a coefficient rests entirely."
        )
    influential = essential | ((cook > 4 / m) & (np.abs(residual) > 2)) | (cook > _LARGE_COOK)
    columns = {"deleted_residual": residual, "cooks_distance": cook, "area_variance": area_variance}
    table = model.area_table(**columns, influential=influential)
    table["exact"] = np.isin(np.arange(m), refitted)
    return _judge_areas(context, table, essential.any(), notes)


def _judge_areas(context: Context, table: pd.DataFrame, essential: bool, notes: list[str]) -> Check:
    """Some areas always stand out among many. Doubt needs one that moves the fit materially."""
    model, fitted = context.linear, context.linear.solution.area_variance
    sampling = np.median(model.problem.psi) * model.solution.unit_variance
    without = table["area_variance"][table["influential"]]
    change = (without / (without + sampling) - fitted / (fitted + sampling)).abs()
    largest = table["cooks_distance"].max()
    doubtful = essential or largest > _LARGE_COOK or change.max() > _LARGE_CHANGE
    leading = table[table["influential"]].sort_values("cooks_distance", ascending=False)["area"]
    reading = f"No area stands out for its influence (largest Cook's distance {largest:.2f})."
    if len(leading):
        effect = f"changes the fit little (Cook's distance up to {largest:.2f})"
        if largest > _LARGE_COOK or essential:
            effect = f"changes the coefficients materially (Cook's distance up to {largest:.2f})"
        elif doubtful:
            ends = (rounded(each, 3) for each in table["area_variance"].agg(["min", "max"]))
            effect = (
                "materially changes how much each area's own sample counts (area variance "
                f"{' to '.join(ends)}, against {rounded(fitted, 3)})"
            )
        reading = f"Influential: {name_areas(pd.Index(leading))}. Leaving one out {effect}."
    details = {"area_variance": fitted, "cook_limit": 4 / len(table), "residual_limit": 2.0}
    return finding(verdict(doubtful), reading, table, largest, None, notes, **details)


def _one_step(model: Linear) -> np.ndarray:
    """Deleted residuals, Cook's distances and area variances, from one scoring step."""
    solution, problem, codes = model.solution, model.problem, model.codes
    scores = np.array(
        [np.bincount(codes, row * model.transformed_residuals) for row in model.whitened_design]
    )
    total = solution.ratio + problem.psi
    left = np.maximum(1 - area_residuals(solution)[1] / total, _DETERMINED)
    cook = np.einsum("id,id->d", scores, solution.beta_covariance @ scores) / left**2 / problem.p
    weight = 1 / (total * solution.unit_variance)
    slope = weight * (model.area_scores**2 - 1) / 2
    if not model.fit.estimates_variances:
        step = 0 * slope
    elif model.has_units:
        unit, n = solution.unit_variance, model.rows.counts
        within = problem.scale * np.append(-solution.swept[-1, :-1], 1) @ model.deviations
        unit_slope = slope * problem.psi + (np.bincount(codes, within**2) / unit - (n - 1)) / (
            2 * unit
        )
        step = model.fit.variance_errors[0][0] @ np.array([slope, unit_slope])
    else:
        step = 2 * slope / (weight @ weight)
    area_variance = np.maximum(solution.area_variance - (step - step.mean()), 0)
    return np.array([_shift_scores(solution), cook, area_variance])


def unit_influence(context: Context) -> Check:
    """Exact deletion formulas at the fitted variance ratio (Christensen et al. 1992)."""
    context.require_units()
    model = context.linear
    context.require_amounts()
    solution, problem, unit_errors = model.solution, model.problem, model.fit.unit_errors
    root = np.sqrt(unit_errors.ratios)
    x = (model.design.matrix - unit_errors.effects(model.design.matrix, solution)) / root
    leverage = -np.einsum("ij,ij->j", x, solution.swept[:-1, :-1] @ x)
    left = 1 - unit_errors.effect_variances(solution) / root**2 - leverage
    left[left < _DETERMINED] = np.nan
    errors, df = (model.y - model.fitted) / (root * problem.scale), problem.n - problem.p - 1
    variance_without = np.maximum(solution.results[mixed.RSS] - errors**2 / left, 1e-300) / df
    residual = errors / np.sqrt(left * variance_without)
    cook = (errors / left) ** 2 * leverage / (problem.p * solution.results[mixed.SCALE])
    adjusted = np.minimum(2 * problem.n * stdtr(df, -np.abs(residual)), 1)
    influential = (adjusted < context.alpha) | (cook > _LARGE_COOK) | np.isnan(left)
    table = model.row_table(fitted=model.fitted, deleted_residual=residual)
    table = table.assign(leverage=1 - np.nan_to_num(left), cooks_distance=cook)
    table["influential"] = influential
    largest, p_value = np.nanmax(np.abs(residual)), np.nanmin(adjusted)
    figures = f"largest deleted residual {largest:.1f}, {p_text(p_value)}"
    reading = f"No unit is outlying or dominates the fit ({figures})."
    if influential.any():
        said = f"Outlying or dominant: {{}}; {figures}."
        # A table's index may identify people, so exports use the reading without it.
        anonymous = said.format(counted(int(influential.sum()), "row"))
        rows = name_rows(context.frame, influential)
        reading = Note(said.format(rows), "outlying_units", anonymous=anonymous)
    return finding(verdict(influential.any()), reading, table, largest, p_value)


def outlying_area(context: Context) -> Check:
    """Longford (2001): the most extreme area, against the most extreme of simulated samples."""
    model, rng = context.linear, np.random.default_rng(context.seed)
    if (context.replicates + 1) * context.alpha <= 1:
        raise DataError(
            f"replicates={context.replicates} can never reject at level={context.level}. Use at "
            f"least {int(1 / context.alpha) + 1}."
        )
    scores = _shift_scores(model.solution)
    maxima = []
    for replicate in range(context.replicates):
        context.runner.advance(replicate / context.replicates)
        solution = model.simulated_solution(rng)
        if solution.converged:
            maxima.append(np.nanmax(np.abs(_shift_scores(solution))))
    if not maxima:
        raise NotApplicableError("No bootstrap replicate converged.")
    null, worst = np.sort(maxima), int(np.nanargmax(np.abs(scores)))
    adjusted = (len(null) - np.searchsorted(null, np.abs(scores)) + 1) / (len(null) + 1)
    adjusted[np.isnan(scores)] = np.nan
    outlying = adjusted < context.alpha
    table = model.area_table(
        score=scores, p_value=2 * ndtr(-np.abs(scores)), adjusted_p=adjusted, outlying=outlying
    )
    test = Significance.simulated(abs(scores[worst]), null)
    reading = (
        f"The most extreme area, {area_name(model.rows.areas[worst])}, is within what the model "
        f"produces ({test.p_text})."
    )
    if outlying.any():
        reading = (
            f"The model does not describe {name_areas(model.rows.areas[outlying])} ({test.p_text})."
        )
    failed = context.replicates - len(null)
    notes = [f"Left out: {counted(failed, 'replicate')} that did not converge."] if failed else []
    status, limit = verdict(outlying.any()), float(np.quantile(null, context.level))
    details = {"null": null, "mc_error": test.mc_error, "limit": limit}
    return finding(status, reading, table, test.statistic, test.p_value, notes, **details)

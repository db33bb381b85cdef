"""The fit of `nested_error`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from saewidgets.core import transformed_normal, variance
from saewidgets.data.cluster_links import cluster_places
from saewidgets.data.design import Design, ModelData
from saewidgets.data.events import averaging_notes
from saewidgets.data.formula import Formula, Term
from saewidgets.errors import DataError, Note, code_of, counted
from saewidgets.models import clustered, unit_parameters
from saewidgets.models.contract import NormalForm
from saewidgets.models.mixed import METHOD_CODES, MixedFit, Problem, Solution, solution_notes
from saewidgets.models.nested_error.estimation import Estimation, Spread
from saewidgets.models.nested_error.options import (
    SCALED_WEIGHTS,
    WEIGHTED_HENDERSON,
    WEIGHTED_METHODS,
    NestedErrorOptions,
)
from saewidgets.models.nested_error.response import (
    Transformed,
    needs_search,
    profile_loglik,
    require_domain,
)
from saewidgets.models.nested_error.wild import WildResiduals
from saewidgets.models.predictor import SimulatedData
from saewidgets.models.results import Criterion, Significance
from saewidgets.models.runner import Runner
from saewidgets.models.spec import ModelSpec
from saewidgets.models.transformations import Transformation, as_transformation
from saewidgets.models.two_fold import TwoFoldSolution
from saewidgets.models.unit_errors import UnitErrors

_FEWEST_AREAS = 3


@dataclass(frozen=True, eq=False, repr=False)
class NestedErrorFit(MixedFit):
    """A fitted nested-error model. Likelihoods and criteria are on the response's own scale."""

    spec: ModelSpec[NestedErrorOptions]
    _data: ModelData
    _transformed: Transformed
    _estimation: Estimation
    _spread: Spread

    title = "Nested-error model"

    @property
    def area_variance(self) -> float:
        return (self._spread.variances or unit_parameters.Variances.of(self.solution)).area

    @property
    def unit_variance(self) -> float:
        variances = self._spread.variances or unit_parameters.Variances.of(self.solution)
        return variances.unit * self.unit_errors.unit

    @property
    def area_effects(self) -> pd.DataFrame:
        fitted, index = self._parameters, self.design.rows.areas.rename("area")
        columns = {"effect": fitted.effects, "std_error": np.sqrt(fitted.effect_errors)}
        return pd.DataFrame(columns, index=index)

    @property
    def variance_coefficients(self) -> pd.DataFrame | None:
        """Those of the variance model, like `coefficients`. Without one, None."""
        ratios = self._spread.ratios
        return None if ratios is None or ratios.table is None else ratios.table.copy()

    def unit_variances(self, data: Any = None) -> np.ndarray:
        """The error variance of each row, on the modelled scale; by default, of the survey's."""
        frame = self.with_ids(data)
        ratios = self._spread.ratios
        relative = (
            np.ones(len(frame)) if ratios is None else ratios.of(self.design, frame, "the data")
        )
        return self.unit_variance * relative

    def fitted_values(self, data: Any = None) -> np.ndarray:
        """The expected response of each row, given its area's sample; by default, of the survey."""
        frame = self.with_ids(data)
        fitted, areas = self._parameters, self.design.rows.area_places(frame)
        mus = fitted.beta @ self.design.encode(frame, "the data")
        mus += np.where(areas >= 0, fitted.effects[areas], 0)
        left = np.where(areas >= 0, fitted.variances_left[areas], fitted.area_variance)
        kept, clusters = np.ones(len(frame)), self.unit_errors.clusters
        if clusters is not None and set(clusters.keys) <= set(frame):
            own = cluster_places(clusters, frame, areas)
            mus += np.where(own >= 0, fitted.cluster_effects[own], 0)
            kept -= np.where(own >= 0, fitted.cluster_gamma[own], 0)
        if self.transform.name is None:
            return mus
        left = kept * (kept * left + fitted.variances.cluster) + self.unit_variances(frame)
        return transformed_normal.expected_values(mus, np.sqrt(left), self.inverse_parameters)

    def transform_profile(self, points: int = 41) -> pd.DataFrame:
        """The `loglik` that chooses the transformation's `parameter`, over its search range."""
        if not self.transform.has_parameter:
            raise DataError(
                "This transformation has no parameter. Refit with 'box_cox', 'dual' or 'log_shift'."
            )
        y, method = self._transformed.y, METHOD_CODES[self.method]
        low, high = self.transform._search_range(y)
        grid = np.linspace(low, high, points)
        tried = [self.transform, *(self.transform._at(coordinate, y) for coordinate in grid)]
        given = self.design, self._estimation.known.errors, y
        rows = [(each.parameter, profile_loglik(*given, each, method)) for each in tried]
        table = pd.DataFrame(rows, columns=["parameter", "loglik"])
        return table.drop_duplicates("parameter").sort_values("parameter", ignore_index=True)

    def caic(self, kind: str = "corrected") -> Criterion:
        """The conditional Akaike information criterion, on the response's own scale.

        `help(sae.Fit.caic)` explains `kind` and the result.
        """
        found = super().caic(kind)
        if not (extra := self.variance_terms):
            return found
        caveat = "Approximate: each term of the variance model counts as one degree of freedom."
        return Criterion.of(found.loglik, found.df + extra, caveat)

    def rlrt(self, draws: int = 10_000, seed: int = 0, effect: str = "area") -> Significance:
        """The restricted likelihood ratio test of no 'area' `effect`, or of no 'cluster' one.

        It is exact without clusters, and the same whatever the method. `help(sae.Fit.rlrt)`
        explains the other parameters and the result.
        """
        return self._test(variance.REML, draws, seed, effect)

    def lrt(self, draws: int = 10_000, seed: int = 0, effect: str = "area") -> Significance:
        """Like `rlrt`, with the full likelihood."""
        return self._test(variance.ML, draws, seed, effect)

    def _test(self, method: int, draws: int, seed: int, effect: str) -> Significance:
        clustered.is_of_clusters(effect, None)
        return self._ratio_test(method, draws, seed)

    @property
    def _weights(self) -> np.ndarray | None:
        return self._estimation.weights

    @property
    def variance_terms(self) -> int:
        terms = self._estimation.terms
        return 0 if terms is None else len(terms.columns) - 1

    @property
    def variance_columns(self) -> list[str]:
        return [] if self._spread.ratios is None else self._spread.ratios.columns

    @property
    def unit_errors(self) -> UnitErrors:
        return self._spread.errors

    @cached_property
    def _parameters(self) -> unit_parameters.Parameters:
        return self._estimation.parameters(self.solution, self._spread, self.modelled_response)

    def _jackknife_parameters(self, runner: Runner) -> list[unit_parameters.Parameters]:
        """The parameters from all areas, then without each; all keep the whole sample's means."""
        deviations = unit_parameters.deviations(
            self.solution, self.unit_errors, self.modelled_response
        )
        problems = (
            unit_parameters.without_area(self.solution.problem, area, deviations[:, own])
            for area, own in enumerate(self.design.rows.rows_by_area())
        )
        solutions = self._solve_each(problems, runner)
        return [self._parameters, *map(self._parameters.estimated_by, solutions)]

    @cached_property
    def variance_errors(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.estimates_variances:
            return np.zeros((2, 2)), np.zeros(2)
        return unit_parameters.variance_errors(self.solution, self.method)

    @cached_property
    def inverse_parameters(self) -> np.ndarray:
        return self.transform.inverse_parameters(self._transformed.y)

    @cached_property
    def _fixed_part(self) -> np.ndarray:
        return np.einsum("j,ji->i", self._parameters.beta, self.design.matrix)

    @cached_property
    def _wild_residuals(self) -> WildResiduals:
        fitted = self._parameters
        residuals = self.modelled_response - self._fixed_part
        residuals -= fitted.row_effects(self.design.rows.codes)
        residuals /= np.sqrt(self.unit_errors.ratios)
        return WildResiduals.of(self._fixed_part, residuals, fitted.unit_variance)

    @property
    def _requested_transform(self) -> Transformation:
        return as_transformation(self.spec.options.transform, self.spec.options.shift)

    @property
    def extra_parameters(self) -> int:
        return int(self.transform.has_parameter and needs_search(self._requested_transform))

    def standardised_coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        return self._parameters.beta, self._parameters.beta_covariance

    def maximised_loglik(self) -> tuple[float, int]:
        y, transform, errors = self._transformed.y, self.transform, self.unit_errors
        count = len(self.design.names) + len(self.variance_components) + self.variance_terms
        if not self.extra_parameters:
            solution = self.problem_for(self.design).solve(variance.ML, self.solution.ratio)
            return solution.loglik(restricted=False), count
        if not self.variance_terms:  # Modelled variances belong to one transformation.
            transform, _ = self._estimation.best_transform(
                y, self._requested_transform, variance.ML
            )
        return profile_loglik(self.design, errors, y, transform, variance.ML), count + 1

    @property
    def source(self) -> pd.DataFrame:
        return self._data.frame

    @property
    def modelled_response(self) -> np.ndarray:
        return self._transformed.response.values

    @property
    def normal_form(self) -> NormalForm:
        solution, errors, y = self.solution, self.unit_errors, self.modelled_response
        fixed = solution.beta @ self.design.matrix
        fitted = fixed + errors.effects((y - fixed)[None], solution)[0]
        variances = solution.unit_variance * errors.ratios
        return NormalForm(y, fixed, fitted, variances, lambda each: errors.whiten(each, solution))

    def problem_for(self, design: Design) -> Problem:
        return self._transformed.problem(design, self.unit_errors)

    @property
    def refits_from_sums(self) -> bool:
        options = self.spec.options
        by_means = self._weights is not None and options.weighting == "prasad_rao"
        return super().refits_from_sums and not (by_means or options.cluster or self.variance_terms)

    def draw(self, rng: np.random.Generator, wild: bool = False) -> SimulatedData:
        key, variances = int(rng.integers(2**62)), self._parameters.variances
        effects = np.sqrt(variances.area) * rng.standard_normal(self.n_areas)
        if wild:
            errors = self._wild_residuals.draw(self._fixed_part, rng)
        else:
            errors = np.sqrt(variances.unit) * rng.standard_normal(self.n_obs)
        if not self.unit_errors.is_plain:
            errors *= np.sqrt(self.unit_errors.ratios)
        if (clusters := self.unit_errors.clusters) is not None:
            of_clusters = clustered.drawn_cluster_effects(len(clusters), variances.cluster, key)
            errors += of_clusters[clusters.codes]
        y = self._fixed_part + effects[self.design.rows.codes] + errors
        if self.transform.name is not None:
            transformed_normal.invert(y, self.inverse_parameters)
            # A draw with no inverse comes back as 0, which could not be transformed again.
            offset = self.transform._offset
            y[y + offset <= 0] = (self._transformed.y.min() + offset) / 2 - offset
        return SimulatedData(self, y, effects, key, wild)

    def refit_response(self, response: np.ndarray) -> Self:
        transform = self.transform
        if self.extra_parameters:
            transform, _ = self._estimation.best_transform(response, transform, rough=True)
        transformed = Transformed.of(self.design, response, transform)
        solution, spread = self._estimation.solve(transformed, self.solution.ratio)
        changes: dict[str, Any] = {
            "solution": solution,
            "_transformed": transformed,
            "_spread": spread,
        }
        return replace(self, transform=transform, converged=solution.converged, **changes)


@dataclass(frozen=True, eq=False, repr=False)
class TwoFoldFit(NestedErrorFit):
    """The nested-error model with an effect for each cluster of each area."""

    solution: TwoFoldSolution

    title = "Two-fold nested-error model"

    @property
    def cluster_variance(self) -> float:
        return self.solution.kappa * self.solution.unit_variance

    @property
    def cluster_effects(self) -> pd.DataFrame:
        """By area and sampled cluster: the `effect` beyond the area's, and its `std_error`."""
        fitted, clusters = self._parameters, self.solution.source.clusters
        gamma, of_area = fitted.cluster_gamma, fitted.effect_errors[clusters.areas]
        std_error = np.sqrt(self.cluster_variance * (1 - gamma) + gamma**2 * of_area)
        columns = {"effect": fitted.cluster_effects, "std_error": std_error}
        return pd.DataFrame(columns, index=clusters.index(self.design.rows.areas))

    def _test(self, method: int, draws: int, seed: int, effect: str) -> Significance:
        """The null distribution is that of a model with the tested effect alone."""
        source = self.solution.source
        if clustered.is_of_clusters(effect, source.clusters):
            problem: Problem = source
            without = source.deviance(method, -1.0, 0.0)[0]
        else:
            kappa, without, _ = source.search(method, 0.0)
            problem = source.collapsed(kappa)
        gain = without - source.search(method)[1]
        null = self._null(problem, method, draws, seed)
        return Significance.simulated(gain * (gain > 1e-9), null, clustered.TWO_EFFECTS_CAVEAT)


def fit_nested_error(
    spec: ModelSpec[NestedErrorOptions], frame: pd.DataFrame | None, previous: Any
) -> NestedErrorFit:
    formula, options, basic = spec.formula, spec.options, previous and previous.basic_fit
    options.check()
    if frame is None and basic._data.serves(formula, options.area):
        data = basic._data
    else:
        data = ModelData(basic.source if frame is None else frame, formula, options.area)
    # Random slopes take a numerical derivative, which would magnify where the search began.
    start = basic.solution.ratio if basic and options.random_slopes is None else -1.0
    design = data.design(formula.covariates, options.weights, options.effect_columns)
    rows = design.rows
    if len(rows.areas) < _FEWEST_AREAS:
        raise DataError(
            f"'{data.area}' has {counted(len(rows.areas), 'sampled area')}: too few areas to "
            f"estimate a variance between them. At least {_FEWEST_AREAS} are needed."
        )
    notes = design.notes(vars(options)) + options.idle_notes
    notes += rows.memo.get("averaged", lambda: averaging_notes(rows.frame, formula.response))
    if isinstance(formula.response, Term):
        notes.append(
            f"Estimates are of {formula.response} itself. For estimates on the original scale, "
            "name the column and use transform=."
        )
    estimation = Estimation.of(design, options)
    transformed = _transform(estimation, formula, notes)
    solution, spread = estimation.solve(transformed, start)
    notes += _variance_notes(estimation, solution, spread)
    common = spec, design, solution.converged, transformed.transform, tuple(notes), solution
    kind: Any = NestedErrorFit if options.cluster is None else TwoFoldFit
    return kind(*common, 1.0, data, transformed, estimation, spread)


def _transform(estimation: Estimation, formula: Formula, notes: list[str]) -> Transformed:
    design, rows, options = estimation.design, estimation.design.rows, estimation.options
    transform = as_transformation(options.transform, options.shift)
    if options.shift and not transform._takes_shift:
        notes.append(f"shift={options.shift:g} has no effect under this transformation.")
    elif options.shift and options.shift != transform.shift:
        notes.append(f"shift={options.shift:g} has no effect: the transformation has its own.")

    def reduce(settled: Transformation) -> Transformed:
        require_domain(design, rows.y, settled, formula.response)
        return Transformed.of(design, rows.y, settled)

    if not needs_search(transform):
        return rows.memo.get(transform, lambda: reduce(transform))
    require_domain(design, rows.y, transform, formula.response)
    rows.memo.get(Transformation(), lambda: reduce(Transformation()))  # Refuses a constant y.
    best, at_end = estimation.best_transform(rows.y, transform)
    if at_end:
        notes.append(
            f"The {best.name} parameter, {best.parameter:.4g}, lies at the end of its search "
            "range, so another transformation may suit these data better."
        )
    return reduce(best)


def _variance_notes(estimation: Estimation, solution: Solution, spread: Spread) -> Iterator[str]:
    options, used = estimation.options, solution
    if spread.variances is not None:
        used = solution.with_area_variance(spread.variances.area)
    for note in solution_notes(replace(used, converged=solution.converged), options.area_variance):
        is_zero = solution.kappa and code_of(note) == "zero_variance"
        yield clustered.ZERO_AREA_VARIANCE if is_zero else note
    if options.cluster is not None and not solution.kappa:
        yield clustered.ZERO_CLUSTER_VARIANCE
    if spread.ratios is not None:
        yield from spread.ratios.notes
    weighs_variances = options.method in WEIGHTED_METHODS
    if estimation.weights is None:
        if weighs_variances:
            is_henderson = options.method == WEIGHTED_HENDERSON
            name = "the plain method III of Henderson" if is_henderson else "maximum likelihood"
            yield f"The model has no survey weights, so this is {name}."
        return
    uses = {
        "variances": weighs_variances,
        "coefficients": True,
        "area effects": estimation.effect_weights is not None,
    }
    weighted = _and([name for name in uses if uses[name]])
    plain = _and([*(name for name in uses if not uses[name]), "criteria", "tests"])
    how = "those of the unweighted fit" if uses["area effects"] else "found without them"
    yield Note(f"The {weighted} use the survey weights. The {plain} are {how}.", "of_the_method")
    if options.method == SCALED_WEIGHTS:
        yield (
            "Where weights vary much within small samples, this scaling overstates the area "
            "variance: in a simulation the MSE was 13% too large. Effective weights avoid that."
        )


def _and(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))

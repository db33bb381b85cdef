"""What the two linear mixed models share: the kernel's problem, its solution, and their tests."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np

from saewidgets.core import mixed, null_distribution, variance
from saewidgets.data.design import Design, Memo
from saewidgets.errors import (
    Caution,
    DataError,
    bootstrap_advice,
    check_choice,
    check_count,
    counted,
    model_named,
    warn,
)
from saewidgets.models.contract import NormalForm
from saewidgets.models.family import Options
from saewidgets.models.fit import Fit
from saewidgets.models.results import Criterion, Significance
from saewidgets.models.runner import Runner

METHOD_CODES = {
    "reml": variance.REML,
    "ml": variance.ML,
    "adjusted_reml": variance.ADJUSTED_REML,
    "adjusted_ml": variance.ADJUSTED_ML,
    "fh": variance.FAY_HERRIOT,
    "prasad_rao": variance.PRASAD_RAO,
    "henderson": variance.HENDERSON,
    # The criteria of these are those of the unweighted fit.
    "weighted_henderson": variance.HENDERSON,
    "scaled_weights": variance.ML,
    "effective_weights": variance.ML,
}
CAIC_KINDS = ("corrected", "vaida_blanchard")
_LOG_2PI = math.log(2 * math.pi)
_NULL_DISTRIBUTIONS = Memo(32)


@dataclass(frozen=True, eq=False)
class Problem:
    """The arrays of `core.profile`, where y stands as (y − centre)/scale.

    `log_jacobian` carries a likelihood of the modelled values back to the data as given.
    """

    design: Design
    within: np.ndarray
    means: np.ndarray
    psi: np.ndarray
    n_rows: int  # 0 where the scale is known.
    centre: float
    scale: float
    log_jacobian: float = 0.0

    @property
    def n(self) -> int:
        return self.n_rows or len(self.psi)

    @property
    def p(self) -> int:
        return len(self.within) - 1

    def solve(self, method: int, start: float = -1.0) -> "Solution":
        swept, results = np.empty_like(self.within), np.empty(mixed.N_RESULTS)
        status = mixed.solve(
            self.within, self.means, self.psi, self.n_rows, method, start, swept, results
        )
        if status > mixed.UNCONVERGED:
            raise self._error(status, results)
        return Solution(self, swept, results, status == mixed.SOLVED)

    def solve_as(self, options: Options, start: float) -> "Solution":
        """Solve by a fit's `method`, then impose its `area_variance` if it gives one."""
        solution = self.solve(METHOD_CODES[options.method], start)
        given = options.area_variance
        return solution if given is None else solution.with_area_variance(given)

    def without_area(self, area: int) -> "Problem":
        """For an area-level model. A unit-level one must also take the area out of `within`."""
        return replace(self, means=np.delete(self.means, area, 1), psi=np.delete(self.psi, area))

    def _error(self, status: int, results: np.ndarray) -> DataError:
        area = self.design.rows.area
        if status == mixed.COLLINEAR:
            return self.design.collinearity_error(int(results[mixed.FAILED_COLUMN]))
        if status == mixed.NO_WITHIN_DF:
            return DataError(
                f"{self.n_rows} rows in {len(self.psi)} areas of '{area}' leave no variation "
                "within areas from which to estimate the unit variance. Use fewer covariates or, "
                f"with one row for each area, {model_named('fay_herriot', 'Area level')}."
            )
        if status == mixed.NO_BETWEEN_DF:
            return DataError(
                f"The covariates tell every area of '{area}' apart, so they are collinear with "
                "the area effects. Leave out those that identify the area.",
                code="collinear",
            )
        return DataError(
            "The covariates and areas reproduce the response exactly, so there is no error left "
            "to model. Leave out the covariate that the response was computed from."
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """A solved `Problem`. Everything here is in the units of y, and of standardised x."""

    problem: Problem
    swept: np.ndarray
    results: np.ndarray
    converged: bool

    @property
    def ratio(self) -> float:
        return float(self.results[mixed.RATIO])

    @property
    def unit_variance(self) -> float:
        """σ²ₑ. Where the scale is known, the factor between ψ and the sampling variances."""
        return float(self.results[mixed.SCALE]) * self.problem.scale**2

    @property
    def area_variance(self) -> float:
        return self.ratio * self.unit_variance

    @cached_property
    def beta(self) -> np.ndarray:
        beta = self.swept[-1, :-1] * self.problem.scale
        beta[0] += self.problem.centre  # The centre is 0 in a model without intercept.
        return beta

    @property
    def beta_covariance(self) -> np.ndarray:
        return -self.swept[:-1, :-1] * self.unit_variance

    def loglik(self, restricted: bool) -> float:
        problem = self.problem
        deviance = self._deviance(self.results[mixed.RSS], problem.n - restricted * problem.p)
        deviance += self.results[mixed.LOG_SPREAD]
        if restricted:
            deviance += self.results[mixed.LOG_DETERMINANT]
            deviance -= 2 * np.log(problem.design.standardiser.diagonal()).sum()
        return float(problem.log_jacobian - deviance / 2)

    @property
    def kappa(self) -> float:
        """The variance between clusters, over σ²ₑ."""
        return 0.0

    @property
    def hat_trace(self) -> float:
        return float(self.results[mixed.HAT_TRACE])

    @property
    def stein_df(self) -> float:
        return float(self.results[mixed.STEIN_DF])

    @property
    def conditional_loglik(self) -> float:
        deviance = self._deviance(self.results[mixed.CONDITIONAL_RSS], self.problem.n)
        return float(self.problem.log_jacobian - deviance / 2)

    def with_area_variance(self, area_variance: float) -> "Solution":
        """The solution at a given σ²ᵤ, with σ²ₑ kept as it was estimated."""
        if not isinstance(area_variance, Real) or not 0 <= float(area_variance) < math.inf:
            raise DataError(f"area_variance={area_variance!r} must be zero or a positive number.")
        given = self.problem.solve(variance.GIVEN, area_variance / self.unit_variance)
        given.results[mixed.SCALE] = self.results[mixed.SCALE]
        return given

    def _deviance(self, rss: float, count: int) -> float:
        deviance = (
            count * (_LOG_2PI + math.log(self.unit_variance)) + rss / self.results[mixed.SCALE]
        )
        return deviance if self.problem.n_rows else deviance + np.log(self.problem.psi).sum()


def spare_areas(method: str) -> int:
    """How many more areas than coefficients an area-level model needs."""
    return 2 + (METHOD_CODES[method] in (variance.ADJUSTED_REML, variance.ADJUSTED_ML))


def negative_mse_note(count: int) -> str:
    return (
        f"The bias term would make the MSE negative in {counted(count, 'area')}, so it is left out "
        "there."
    )


def solution_notes(solution: Solution, area_variance: float | None, remedy: str = "") -> list[str]:
    """Zero variance and non-convergence, in plain words."""
    if area_variance is not None:
        return [
            Caution(
                f"The area variance is set to {area_variance:.4g}, not estimated. The MSE and the "
                "cAIC take it as known.",
                "given_variance",
            )
        ]
    if not solution.converged:
        return [
            warn(
                "The search for the area variance did not converge, so these numbers cannot be "
                "trusted. Try fewer covariates or another method, and look for extreme values.",
                "not_converged",
            )
        ]
    if solution.ratio == 0:
        return [
            Caution(
                "The area variance is estimated as zero, so the estimates rest on the regression "
                f"alone, and their MSE may be too small.{remedy}",
                "zero_variance",
                remedy=remedy,
            )
        ]
    return []


@dataclass(frozen=True, eq=False, repr=False)
class MixedFit(Fit):
    """A linear model with one random intercept. Its members without an underscore extend the
    contract: the checks reach them through `linear_fit`."""

    solution: Solution
    #: Each area's factor on its effect.
    area_constants: np.ndarray | float

    @property
    def area_variance(self) -> float:
        return self.solution.area_variance

    @property
    def loglik(self) -> float:
        return self.solution.loglik(restricted=self.method == "reml")

    @property
    def estimates_variances(self) -> bool:
        return self.spec.options.area_variance is None

    @property
    def extra_parameters(self) -> int:
        """How many parameters of the transformation were estimated."""
        return 0

    @property
    def variance_terms(self) -> int:
        """How many slopes a model of the units' variances has."""
        return 0

    @property
    def linear_fit(self) -> Self:
        return self

    @property
    @abstractmethod
    def modelled_response(self) -> np.ndarray:
        """By fitted row."""

    @abstractmethod
    def problem_for(self, design: Design) -> Problem:
        """The same response on other covariates."""

    @property
    def unit_errors(self) -> Any:
        """For a unit-level model, its `UnitErrors`."""
        raise NotImplementedError

    @property
    def refits_from_sums(self) -> bool:
        """Whether the model on other covariates is just the solution of `problem_for` them."""
        return self.estimates_variances and not self.extra_parameters

    @property
    def is_restricted(self) -> bool:
        """Whether the method goes with the restricted likelihood, and not the full one."""
        return METHOD_CODES[self.method] not in (variance.ML, variance.ADJUSTED_ML)

    @cached_property
    def variance_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """For a unit-level model, the covariance matrix and the bias of (σ²ᵤ, σ²ₑ)."""
        raise NotImplementedError

    @property
    def normal_form(self) -> NormalForm:
        """Of an area-level model. A unit-level one has its own."""
        solution, rows, y = self.solution, self.design.rows, self.modelled_response
        fixed, psi = solution.beta @ self.design.matrix, solution.problem.psi
        gamma = solution.ratio / (solution.ratio + psi)
        fitted = fixed + (gamma * rows.area_means(y - fixed))[rows.codes]
        variances = (solution.unit_variance * psi * self.area_constants**2)[rows.codes]

        def whiten(columns: np.ndarray) -> np.ndarray:  # After Fuller and Battese (1973).
            means = np.array([rows.area_means(column) for column in columns])
            taken = (1 - np.sqrt(1 - gamma)) * means
            return (columns - taken[:, rows.codes]) / np.sqrt(variances)

        return NormalForm(y, fixed, fitted, variances, whiten)

    def caic(self, kind: str = "corrected") -> Criterion:
        """The conditional AIC. For a unit-level model it is on the response's own scale.

        'corrected' counts the estimation of the area variance (Greven and Kneib 2010), which
        'vaida_blanchard' (2005) takes as known.
        """
        check_choice("kind", kind, CAIC_KINDS)
        solution, problem = self.solution, self.solution.problem
        if kind == "corrected":
            df = solution.stein_df + (problem.n_rows > 0)
        elif problem.n_rows:
            n, p = problem.n, problem.p
            if n - p <= 2:
                raise DataError(f"{n} rows are too few for this cAIC. Use kind='corrected'.")
            df = ((n - p - 1) * (solution.hat_trace + 1) + p + 1) / (n - p - 2)
            df *= n / (n - p) if self.method == "ml" else 1
        else:
            df = solution.hat_trace
        return Criterion.of(self.solution.conditional_loglik, df + self.extra_parameters)

    def rlrt(self, draws: int = 10_000, seed: int = 0) -> Significance:
        """The exact restricted likelihood ratio test of "no area effect", whatever the method.

        `help(sae.Fit.rlrt)` explains the parameters and the result.
        """
        return self._ratio_test(variance.REML, draws, seed)

    def lrt(self, draws: int = 10_000, seed: int = 0) -> Significance:
        """The exact likelihood ratio test of "no area effect", whatever the method."""
        return self._ratio_test(variance.ML, draws, seed)

    def _solve_each(self, problems: Iterable[Problem], runner: Runner) -> list[Solution]:
        """Solve the problems that each leave out one sampled area, in the order of the areas."""
        solutions = []
        for area, problem in zip(self.design.rows.areas, problems, strict=True):
            runner.check()
            try:
                solutions.append(problem.solve_as(self.spec.options, self.solution.ratio))
            except DataError as error:
                raise DataError(
                    f"The model cannot be fitted without the area {area}, which alone determines "
                    f"a coefficient, so there is no jackknife. {bootstrap_advice()}"
                ) from error
        return solutions

    def _ratio_statistic(self, method: int) -> float:
        problem = self.solution.problem
        best = problem.solve(method, self.solution.ratio).ratio
        arguments = problem.within, problem.means, problem.psi, problem.n_rows, method
        at_zero, at_best = (sum(variance.objective(*arguments, ratio)[:2]) for ratio in (0.0, best))
        return max(at_zero - at_best, 0.0)

    def _ratio_test(self, method: int, draws: int, seed: int) -> Significance:
        null = self._null(self.solution.problem, method, draws, seed)
        return Significance.simulated(self._ratio_statistic(method), null)

    def _null(self, problem: Problem, method: int, draws: int, seed: int) -> np.ndarray:
        """Draws of the statistic where the effect of this problem's groups has no variance."""
        check_count("draws", draws)
        check_count("seed", seed, 0)
        design = problem.within[:-1, :-1], problem.means[:-1], 1 / problem.psi, problem.n_rows

        def simulate() -> np.ndarray:
            null = null_distribution.simulate(*design, method == variance.REML, draws, seed)
            null.flags.writeable = False
            return null

        columns = self.design.rows.token, self.design.positions.tobytes()
        key = columns, problem.psi.tobytes(), method, draws, seed
        return _NULL_DISTRIBUTIONS.get(key, simulate)

    def maximised_loglik(self) -> tuple[float, int]:
        problem = self.solution.problem
        solution = problem.solve(variance.ML, self.solution.ratio)
        return solution.loglik(restricted=False), problem.p + 1 + (problem.n_rows > 0)

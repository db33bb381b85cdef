"""`Analysis`: a survey, its model and the results, with no display."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import pandas as pd
import traitlets

from saewidgets.analysis import diagnostics, starting_model
from saewidgets.analysis.choices import CHOICE_NAMES, Choices, changed, model_key
from saewidgets.analysis.inputs import Inputs
from saewidgets.analysis.observable import ObservableChoices
from saewidgets.analysis.publishing import PUBLISHING_NAMES, PublishCall, republished
from saewidgets.analysis.roles import Roles
from saewidgets.analysis.saving import saved_bytes
from saewidgets.analysis.state import PUBLICATION, AnalysisState
from saewidgets.checks import Report
from saewidgets.data.area_keys import Area
from saewidgets.data.files.atomic import write_atomically
from saewidgets.data.linked_tables import Matches
from saewidgets.errors import DataError, check_choice, code_of, suggestion, warn
from saewidgets.estimates.release import ReleaseRules
from saewidgets.estimators.publication import Publication
from saewidgets.survey.design import Columns

_TABLES = ("population", "geometry", "area_data")
_OF_THE_VIEW = ("selected", "period", "release")


class Analysis(ObservableChoices, choices=Choices, subject="An analysis"):
    """A survey, the model chosen for it, and that model's results: the Explorer without a screen.

    Each choice below can be given at the start, and is an attribute afterwards. Assigning to it is
    the same as clicking: the model is refitted, and every widget follows. A choice that cannot work
    raises `DataError` and changes nothing.

    Parameters
    ----------
    data, response, area
        The survey, and the names of its response and area columns. `area` can be a list of columns
        that name an area together. The survey has a row for each unit or, if a column of sampling
        errors is named, for each area.
    candidates, covariates
        The covariates on offer, and those to start with. Both are guessed if they are not given.
    population
        A `Census` or `AreaMeans`. A plain table is taken as a census.
    geometry
        The areas' boundaries, with their ids in a column that is named like `area`.
    area_data
        A table with one row for each area, or a list of them, which is joined on `area`. Its
        columns are candidates in every family, as are those of an `AreaMeans` that the survey
        lacks.
    matches
        Ids and categories that the tables spell differently, as in `recode`. Give them for each of
        'data', 'population', 'geometry', 'area_data', 'area_data_2' and so on, as in
        `{'population': {'sex': {'M': 'male', 'F': 'female'}}}`.
    weights, strata, cluster, fpc, single_cluster
        The survey's design, as in `direct`. The direct estimates always follow it. The model uses
        the weights only if `weighted` is on, and the clusters unless `clustered` is off.
    replicate_weights, replicate_method, replicate_scale
        Or the design as replicate weights, as in `direct`.
    cluster_size, variance_multiplier
        Columns of the survey, as in `nested_error`.
    area_weights
        The column of the areas' own weights, as in `pfeffermann_sverchkov`.
    trials
        The column of the cells' sizes, if the rows are cells and the response counts their events.
    variance, std_error, margin, margin_level, n_effective, sample_size, df, time
        The columns of a table of direct estimates, as in `fay_herriot`.
    rate
        'percent' or 'fraction', if those estimates are rates. They are then shown in per cent, and
        can have the transformations and release rules for rates. Results and `figures` are always
        fractions.
    event
        The value of the response whose share is estimated, as in `code_event`.
    title, area_names, labels, non_residential
        For display: a heading, a column of area names, a dict with a text for any column or
        indicator, and the ids of the areas to draw as uninhabited.
    release
        The `ReleaseRules` that flag imprecise estimates on the map and in exported files.
    executor
        Where the work on a census runs, as in `Fit.predict`.
    family
        The choice of model: 'nested_error', 'fay_herriot', 'logistic', 'multinomial', 'binomial',
        'beta', 'empirical_bayes_rates', 'two_part', 'random_slopes', 'spatial' or 'space_time'. By
        default it is the first that suits the data.
    method, transform, shift, area_variance, variance_model, effects, overdispersion
        Choices as in the family's own function, such as `nested_error` or `logistic`.
    smoothing, variance_function, smooth_below, min_sample_size, min_df, covariate_variances
        Choices as in `fay_herriot`.
    zero_covariates
        A choice as in `two_part`.
    weighted, clustered
        Whether the model uses the weights, and whether it has an effect for each cluster.
    spatial
        'bym2' adds an effect that neighbours share. It needs `geometry`.
    options
        A dict of the family's further options, such as `{'link': 'probit'}`.
    outcome
        A value of the response to count in place of `event`.
    excluded_areas, excluded_rows
        The ids of areas, and the positions of rows from 0, whose response is treated as missing.
    indicator, threshold, mse, level, replicates, draws, seed, standardise
        What to estimate and how, as in `Fit.predict`. There is one `indicator`, which is given by
        name. Of several poverty lines, the first is on screen.
    indicators, regions, subgroups, benchmark, figures, constrained, against
        What is published, as in `publish`. With no `indicators`, it is the `indicator` on screen.
    map_style, unit
        A `MapStyle` for the published map, and the response's unit, such as "euros a year".

    Attributes
    ----------
    fit, estimates, direct
        The current `Fit`, its `Estimates`, and the direct ones. Some results arrive in the
        background, so call `wait()` first. These are a resampled mean squared error, that of a
        large spatial model, and the estimates from a very large census.
    selected, period
        The area and the period that the widgets mark.
    error
        Why the last change was refused, or None.

    Examples
    --------
    >>> schools = sae.datasets.california_schools()
    >>> given = {"population": schools.population, "weights": "weight", "covariates": ["meals"]}
    >>> analysis = sae.Analysis(schools.sample, "api00", area="county", **given)
    >>> analysis.covariates = ["meals", "school_type"]
    >>> analysis.table()[["area", "n", "direct", "estimate"]].head(2).round(1)
          area    n  direct  estimate
    0  Alameda  6.0   695.2     685.6
    1   Amador  1.0   743.0     735.8
    """

    candidates = traitlets.Any(())
    selected = traitlets.Any()
    period = traitlets.Any()
    release = traitlets.Any(ReleaseRules())

    indicators = traitlets.Any(())
    regions = traitlets.Any(())
    subgroups = traitlets.Any(())
    benchmark = traitlets.Any()
    figures = traitlets.Any()
    constrained = traitlets.Any(False)
    against = traitlets.Any()
    map_style = traitlets.Any()
    labels = traitlets.Any()
    unit = traitlets.Any("")

    fit = traitlets.Any(read_only=True)
    estimates = traitlets.Any(read_only=True)
    direct = traitlets.Any(read_only=True)

    def __init__(
        self,
        data: Any,
        response: str,
        *,
        area: Area,
        candidates: Iterable[str] | None = None,
        covariates: Iterable[str] | None = None,
        population: Any = None,
        geometry: Any = None,
        area_data: Any = None,
        matches: Matches | None = None,
        weights: str | None = None,
        strata: str | None = None,
        cluster: Columns = None,
        fpc: Columns = None,
        variance: str | None = None,
        std_error: str | None = None,
        margin: str | None = None,
        margin_level: float | None = None,
        n_effective: str | None = None,
        sample_size: str | None = None,
        time: str | None = None,
        release: ReleaseRules | None = None,
        executor: Any = None,
        **settings: Any,
    ) -> None:
        given = locals() | settings
        super().__init__()
        for name in settings.keys() - {*Roles.names(), *CHOICE_NAMES, *PUBLISHING_NAMES}:
            known = (*Roles.names(), *CHOICE_NAMES, *PUBLISHING_NAMES, "candidates", *_TABLES)
            raise TypeError(f"Analysis() has no argument {name!r}.{suggestion(name, known)}")
        chosen = {name: value for name, value in settings.items() if name in CHOICE_NAMES}
        roles = starting_model.with_default_event(data, Roles.of(given), chosen)
        inputs = Inputs({name: given[name] for name in ("data", *_TABLES)}, roles)
        self._state = state = AnalysisState(inputs, self._jobs, executor, self._publish)
        choices = starting_model.starting_choices(inputs, candidates, covariates, chosen)
        with self._jobs.lock:
            state.adopt(state.fitted(choices))
            self.release = release or ReleaseRules()
            self.update(
                **{n: settings[n] for n in PUBLISHING_NAMES if n in settings and n != "labels"}
            )
        for note in state.results.recipe.notes:
            if code_of(note) == "ignored_clusters":
                warn(note, code_of(note))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in PUBLISHING_NAMES:
            self.update(**{name: value})
        elif name in ("candidates", *_OF_THE_VIEW):
            with self._jobs.lock:
                getattr(self, f"_set_{name}")(value)
                self._publish()
        else:
            super().__setattr__(name, value)

    @property
    def state(self) -> AnalysisState:
        """For the package's own widgets and exports. It is not promised."""
        return self._state

    def update(self, **choices: Any) -> None:
        """Change several choices at once, with one refit and one step to undo.

        Parameters
        ----------
        **choices
            Any choices of the model, or of what is published, that `Analysis` lists.

        Examples
        --------
        >>> analysis = sae.datasets.iowa_crops().analysis()
        >>> analysis.update(covariates=["corn_pixels"], method="ml")
        >>> analysis.fit.covariates, analysis.fit.method
        (('corn_pixels',), 'ml')
        """
        published = {name: choices.pop(name) for name in PUBLISHING_NAMES if name in choices}
        with self._jobs.lock:
            if choices:
                self._choose(choices)
            try:
                self.state.publishing = republished(
                    self.state.results, self.state.publishing, published
                )
            except DataError as error:
                self._publish(error=str(error))
                raise
            if published or not choices:
                self._publish(error=None)

    def undo(self) -> None:
        """Return to the previous choices, if there are any."""
        self._travel(self.state.history.past, back=True)

    def redo(self) -> None:
        """Make the last undone change again, if there is one."""
        self._travel(self.state.history.future, back=False)

    def wait(self, timeout: float | None = None) -> "Analysis":
        """Wait until the work in the background, such as a bootstrap, is done.

        Parameters
        ----------
        timeout
            After this many seconds, give up with a `TimeoutError`. By default there is no limit.

        Returns
        -------
        Analysis
            The analysis itself, so that you can write `analysis.wait().estimates`.
        """
        self.state.resume()
        self._jobs.wait(timeout)
        return self

    def code(self) -> str:
        """Write a Python script that reproduces `fit`, `estimates`, `direct` and any publication.

        Returns
        -------
        str
            The script. Read it with `print(analysis.code())`.
        """
        return PublishCall(self.state.results, self.state.publishing).script()

    def publication(self) -> Publication:
        """Estimate all that is to be published, and wait for it.

        Returns
        -------
        Publication
            The `Estimates` of each level, as from `publish`.
        """
        while True:
            with self._jobs.lock:
                job = self.state.publication_job() if self.state.is_settled else None
            if job is not None and job.done:
                if job.error is not None:
                    raise DataError(job.error)
                return job.value
            self.state.settled().jobs.wait(names=[PUBLICATION])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the choices and their history, for `load` to open again. No rows of data are saved.

        Parameters
        ----------
        path
            The file to write, such as 'analysis.json'.
        """
        write_atomically(path, saved_bytes(self.state))

    def table(self) -> pd.DataFrame:
        """Gather the areas' results in one table, once the work in the background is done.

        Returns
        -------
        pandas.DataFrame
            A row for each area. It has the area's `name`, the columns of `estimates`, the `direct`
            estimate and, if the census holds the response, the `truth`.
        """
        area_results = self.state.settled().area_results
        if area_results is None:
            raise DataError(f"There are no estimates. {' '.join(self.state.results.failures)}")
        return self.state.inputs.with_id_parts(area_results.to_frame())

    def checks(
        self, names: Iterable[str] | None = None, *, slow: bool = True, **given: Any
    ) -> Report:
        """Run the checks of the current model, as the Checks tab does.

        Parameters
        ----------
        names, slow
            Which checks to run, by default all, and whether to run those that refit many times.
        **given
            Keywords of `sae.checks.run`. They add to, or replace, what the analysis passes itself.

        Returns
        -------
        Report
            Each `Check` by its name, and a `table` of them all.
        """
        results = self.state.settled().results
        return diagnostics.run_checks(results, names, self.period, slow=slow, **given)

    @property
    def notes(self) -> tuple[str, ...]:
        """Everything that a reader of the current results should know."""
        results = self.state.results
        own = (results.estimates or results.fit).notes
        weights = self._jobs.find("weights", model_key(results.choices))
        own += (weights and weights.value) or ()
        inputs = self.state.inputs
        return tuple(dict.fromkeys([*results.failures, *inputs.notes, *own, *inputs.areas.notes]))

    @property
    def last_change(self) -> str | None:
        """One sentence on what the last change did, as the Explorer shows it."""
        return self.state.last_change

    def __repr__(self) -> str:
        return (
            f"<Analysis of {self.fit.formula} by '{self.state.inputs.roles.area}', {self.family}>"
        )

    def suspend(self) -> None:
        self.state.suspend()

    def _values(self) -> dict[str, Any]:
        state, results = self.state, self.state.results
        shown = {"fit": results.fit, "estimates": results.every_line, "direct": results.direct}
        view = {name: getattr(state, name) for name in _OF_THE_VIEW}
        view |= {name: getattr(state.publishing, name) for name in PUBLISHING_NAMES}
        view["labels"] = state.wording.labels
        return {**vars(state.choices), "candidates": state.inputs.candidates, **shown, **view}

    def _choose(self, changes: dict[str, Any]) -> None:
        state, before = self.state, self.state.choices

        def record(after: Choices) -> None:
            state.history.step(before, after)
            state.trips.step(before, after, changes)

        if (restoring := state.trips.restoring(before, changes)).keys() != changes.keys():
            with suppress(DataError):  # What was left may not suit what has changed since.
                self._move(lambda: changed(state.inputs, before, restoring), record)
                return
        self._move(lambda: changed(state.inputs, before, changes), record)

    def _set_selected(self, area: Any) -> None:
        areas = self.state.inputs.areas
        self.state.selected = None if area is None else areas.id_at(areas.position(area))

    def _set_period(self, period: Any) -> None:
        check_choice("period", period, self.state.inputs.periods or [None])
        self.state.period = period

    def _set_release(self, rules: ReleaseRules) -> None:
        if not isinstance(rules, ReleaseRules):
            raise DataError(
                f"release={rules!r} must be a ReleaseRules, such as ReleaseRules(0.2, 0.3)."
            )
        self.state.release = rules

    def _set_candidates(self, candidates: Iterable[str]) -> None:
        inputs = self.state.inputs
        inputs.candidates = inputs.check_terms(candidates)
        inputs.offer(self.covariates)
        self.state.start_previews("covariates")

    def _travel(self, stack: list[Choices], *, back: bool) -> None:
        with self._jobs.lock:
            if stack:
                left, self.state.trips.reset = self.state.choices, None
                # A drag that ended where it began is a step too, which must not block the others.
                self._move(
                    lambda: stack[-1],
                    lambda _: self.state.history.moved(left, back=back),
                    even_if_same=True,
                )

    def _move(
        self,
        choose: Callable[[], Choices],
        record: Callable[[Choices], None],
        *,
        even_if_same: bool = False,
    ) -> None:
        """Adopt new choices or, if they cannot be fitted, say why and keep the old ones."""
        try:
            choices = choose()
            if choices == self.state.choices and not even_if_same:
                self._publish(error=None)
                return
            # The old choices' jobs would compete for the interpreter. Only the MSE is costly to
            # start again, so it goes on until the new model is known to work.
            self._jobs.cancel(*self.state.menus)
            results = self.state.fitted(choices)
        except Exception as error:
            self.state.resume()
            self.state.start_previews()
            self._publish(error=str(error) if isinstance(error, DataError) else None)
            raise
        record(choices)
        self.state.adopt(results)

"""`publish`: every indicator at every level, from one fit."""

import threading
from collections.abc import Iterable, Mapping
from typing import Any

from saewidgets.data.regions import WHOLE
from saewidgets.estimators.figures import Figures
from saewidgets.estimators.publication import Publication
from saewidgets.estimators.publisher import Publisher, PublishOptions
from saewidgets.models.fit import Fit
from saewidgets.models.runner import Progress, progress_reporter


def publish(
    fit: Fit,
    population: Any = None,
    *,
    indicators: str | Iterable[str] = "mean",
    regions: Any = (),
    subgroups: str | Iterable[str] = (),
    benchmark: str | None = None,
    figures: Figures | None = None,
    constrained: bool = False,
    against: Any = WHOLE,
    survey: Any = None,
    response: str | None = None,
    design: Mapping[str, Any] | None = None,
    sizes: Any = None,
    mse: str | None = "auto",
    progress: Progress = None,
    cancel: threading.Event | None = None,
    **options: Any,
) -> Publication:
    """Estimate the areas, their regions, the whole and subgroups of each, all from one fit.

    All levels share the same bootstrap replicates. Means, totals and poverty measures add up from
    each level to the next.

    Parameters
    ----------
    fit, population
        A fitted model, and the population that its `predict` takes.
    indicators
        Names of indicators, as in `Fit.predict`. A model of direct estimates has only one. Name it
        here, if its response is not a mean.
    regions
        Columns that group whole areas, or named Series that give each area's region.
    subgroups
        Columns of the census that split areas, such as sex.
    benchmark
        The level whose figures the estimates must add up to: 'whole', or one of `regions`.
    figures
        Those figures, as a dict by indicator. Each is a number for the whole, or a dict by region,
        which may hold 'whole' too. An indicator without figures takes the survey's own.
    constrained
        Whether to stretch the areas' estimates by `constrained_bayes`, before any benchmarking.
    against
        What `contrast` compares each area with: 'whole', one of `regions`, `{'area': id}`,
        `{'period': time}`, a number for the first indicator, or None. Regions are compared with the
        whole.
    survey, response, design
        What the survey's own figures are made from: the table of units, its response column, and a
        dict of the keywords of `direct`. By default they are the rows and the weights of a
        unit-level fit, so give the design's weights here if the model has none.
    sizes
        For a model of direct estimates, each area's population, as in `direct`.
    mse, progress, cancel, **options
        As in `Fit.predict`, whose other keywords, such as `threshold` and `replicates`, work too.

    Returns
    -------
    Publication
        The `Estimates` of each level, by its name.

    Examples
    --------
    >>> island = sae.datasets.synthetic_income(areas=20, population=4000, sample=600)
    >>> fit = sae.nested_error("income ~ age + education", island.sample, area="area")
    >>> design = {"weights": "weight", "strata": "area"}
    >>> found = sae.publish(fit, island.population, regions="region", design=design)
    >>> found["region"].table[["area", "direct", "estimate"]].head(2).round(-1)
           area   direct  estimate
    0  Region 1  21290.0   20700.0
    1  Region 2  21240.0   20810.0
    """
    plan = PublishOptions(
        **{
            name: value
            for name, value in locals().items()
            if name in PublishOptions.__annotations__
        }
    )
    with progress_reporter(progress, "Publishing") as report:
        return Publisher(
            fit, population, plan, {**options, "mse": mse, "cancel": cancel}, report
        ).run()

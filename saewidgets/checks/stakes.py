"""What a doubtful check means for the published figures, and what the analyst can do."""

from collections.abc import Iterable
from typing import NamedTuple

from saewidgets.checks.result import Check
from saewidgets.errors import Note, counted

# What a doubt bears on, from the gravest down.
_BIAS, _INTERVALS, _EXTREMES, _SWAY, _PRECISION = _TOPICS = (
    "whether many estimates are too high or too low",
    "the width of the intervals",
    "the estimates of unusual areas",
    "the influence of a few observations",
    "whether a better model would be more precise",
)
# A poverty rate or a quantile is read off the model's distribution, so its shape must be right.
_OF_SHAPE = ("residual_normality", "residual_pattern")


class Stake(NamedTuple):
    """The report's readers get the `harm` alone."""

    topic: str
    harm: str
    remedy: str = ""


_OF_WEIGHTS = Stake(_BIAS, "This can bias every estimate.")
_OF_BIAS = Stake(
    _BIAS,
    "The estimates may be too high or too low in some areas.",
    "Try further covariates. Benchmarking makes the totals right, but not each area.",
)
STAKES = {
    "residual_normality": Stake(
        _INTERVALS,
        "A mean suffers little from this, and so does any estimate of an area-level model. Other "
        "indicators, and the intervals, can be off.",
        "With much data even a slight bend is found, so go by the plot. Change the "
        "transformation only for a negative ΔcAIC or, where none is shown, if this check then "
        "passes.",
    ),
    "residual_pattern": Stake(
        _EXTREMES,
        "A curve biases the areas with extreme covariates, and an unequal spread mainly affects "
        "the intervals.",
        "Under “Derive a term”, add the square of the numeric covariate with the largest ΔcAIC, "
        "and keep it if the cAIC falls. If the estimates hardly move, the fault matters little.",
    ),
    "omitted_variables": Stake(
        _PRECISION,
        "The estimates are less precise than they could be, above all where there is no sample.",
        "Tick it, and keep it if the cAIC falls.",
    ),
    "effect_normality": Stake(
        _EXTREMES,
        "An area that is far from the others may be pulled in too much, and its interval may be "
        "too short. The other areas suffer little.",
    ),
    "moran": Stake(
        _PRECISION,
        "The estimates remain usable, but they could be more precise, and the errors of regions "
        "may be too small.",
        "If no covariate on offer removes it, go on.",
    ),
    "bias": Stake(
        _EXTREMES,
        "The highest and lowest areas may be a little off, which matters little if the slope is "
        "within about 0.1 of 1. Whether the estimates are right on average is another check: that "
        "of coherence.",
        "Try further covariates. With hundreds of areas, even a slight tilt is found.",
    ),
    "goodness_of_fit": _OF_BIAS,
    "coherence": _OF_BIAS,
    "coverage": Stake(
        _INTERVALS, "The intervals may be too short.", "Be slow to claim that two areas differ."
    ),
    "over_shrinkage": Stake(
        _EXTREMES,
        "Each estimate is still the best guess for its area, but the map understates how much the "
        "areas differ.",
        "“Constrained Bayes”, in the Publish step, restores the spread.",
    ),
    "precision": Stake(
        _PRECISION, "The model adds little to the survey alone.", "Look for better covariates."
    ),
    "area_influence": Stake(
        _SWAY,
        "The other estimates depend somewhat on these areas.",
        "Check their data for errors. If the data are right, keep them.",
    ),
    "unit_influence": Stake(
        _SWAY,
        "A few such rows among thousands seldom move an estimate.",
        "Check them for errors, and keep them if they are right. To see what they do, leave them "
        "out and put them back.",
    ),
    "outlying_area": Stake(
        _EXTREMES, "That area may be pulled in too much. The others suffer little."
    ),
    "collinearity": Stake(
        _EXTREMES, "This harms the estimates only in areas with unusual covariates."
    ),
    "covariate_means": Stake(
        _BIAS,
        "If a covariate is defined differently in the two files, every estimate is biased.",
        "Drop it, unless you know that the definitions agree.",
    ),
    "clustering": Stake(
        _INTERVALS, "The intervals are too short while the model has no cluster effects."
    ),
    "smoothed_variances": Stake(_BIAS, "Areas' own samples may count too much or too little."),
    "area_selection": Stake(_BIAS, "The areas with a sample suffer little."),
    "skinner": _OF_WEIGHTS,
    "hausman": _OF_WEIGHTS,
    "unit_selection": _OF_WEIGHTS,
}


def overall_verdict(checks: Iterable[Check], rests_on_shape: bool) -> str:
    """`rests_on_shape` says that an indicator needs the units' distribution, and not just means."""
    judged = [each for each in checks if each.status in ("passed", "doubtful")]
    doubtful = [each.name for each in judged if each.status == "doubtful"]
    if not doubtful:
        return "None of the checks that were run raises doubt." * bool(judged)
    topics = {STAKES[name].topic if name in STAKES else _BIAS for name in doubtful}
    # Brown's test also rejects if all estimates are shifted alike, which only coherence rules out.
    if "bias" in doubtful and "coherence" not in {each.name for each in judged}:
        topics.add(_BIAS)
    one = len(doubtful) == 1
    *first, last = (each for each in _TOPICS if each in topics)
    said = (
        f"Of {counted(len(judged), 'check')} of the model, {len(doubtful)} "
        f"{'raises' if one else 'raise'} doubt, about {', '.join(first)}"
        f"{(', and ' if first[1:] else ' and ') * bool(first)}{last}."
    )
    remedy = " You can go on, and the report will list these doubts."
    if _BIAS in topics:
        said += " So the estimates may be biased, and need more caution than their errors say."
        remedy = " Before you publish, try what the doubtful checks advise."
    elif rests_on_shape and {*doubtful} & {*_OF_SHAPE}:
        said += (
            " The model follows the spread of the units' values only roughly, which can shift "
            "the estimates somewhat. No other check finds the model too high or too low on average."
        )
        remedy = " With the transformation of the lowest cAIC you can go on, and should benchmark."
    else:
        said += " No check finds the model's estimates too high or too low on average."
    return Note(said + remedy, "verdict", remedy=remedy)

"""What a survey's own figures for larger places are made of, and what they leave out."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from saewidgets.data.regions import WHOLE
from saewidgets.errors import Caution, Note, listing
from saewidgets.estimators.figures import Survey, summed_direct
from saewidgets.estimators.slices import Slice, adds_up

_NEARLY_ALL, _MOST = 0.95, 0.8
_SMALL = 0.25  # A bias of this share of a standard error adds 6% to the MSE.
_SUMMED = (
    "The survey's own figure for a larger place is made from its areas' direct estimates, weighted "
    "by their population sizes. It can differ from a figure that was published for that place."
)


def partial_survey_notes(
    survey: Survey, areas: Slice, levels: Mapping[str, pd.Series], benchmark: str | None
) -> list[str]:
    """If the weights stand for the sampled areas alone. `benchmark` meets the survey's figures."""
    table = areas.estimates.table
    if "size" not in table or table["size"].hasnans:
        return []
    sizes, sampled = table["size"].astype(float), survey.reaches(pd.Index(areas.keys["area"]))
    covered, whole = sizes[sampled].sum(), sizes.sum()
    if covered > 0.99 * whole or not abs(survey.size - covered) < (whole - covered) / 4:
        return []
    shares = {
        name: (sizes * sampled).groupby(places).sum() / sizes.groupby(places).sum()
        for name, regions in levels.items()
        for places in [np.asarray(areas.by_row(regions))]
    }
    least = pd.concat(shares.values()).drop(WHOLE).sort_values()
    thin = listing(f"{share:.0%} of {name}" for name, share in least[least < _MOST].items())
    text = (
        f"The survey's weights add up to the {sampled.sum():,} sampled areas alone, which hold "
        f"{covered / whole:.0%} of the population, so its own figures leave out the other "
        f"{(~sampled).sum():,}."
        + f" The sampled areas hold only {thin}, so the survey's own figure there says little."
        * bool(thin)
    )
    if benchmark not in shares or shares[benchmark].min() > _NEARLY_ALL:
        return [Note(text, "partial_survey", covered=shares)]
    text += " Benchmarking treats these figures as if they covered all areas."
    values = table["estimate"].to_numpy(float) / (sizes if areas.indicator == "total" else 1)
    seen, every = (
        np.average(values[sampled], weights=sizes[sampled]),
        np.average(values, weights=sizes),
    )
    remedy = " Give figures that cover all areas, or do not benchmark to these."
    if adds_up(areas.indicator) and min(seen, every) > 0:
        shift = abs(seen / every - 1)
        text += (
            f" The model expects the other areas to lie {'higher' if seen < every else 'lower'}. "
            f"So the survey's figure, and with it the benchmarked estimates, may be too "
            f"{'low' if seen < every else 'high'} by about {shift:.1%} of their value."
        )
        if benchmark == WHOLE and shift < _SMALL * table["cv"][sampled].median():
            text += " That is small beside the areas' own errors."
            remedy = " You can go on."
    return [Caution(text + remedy, "partial_survey", covered=shares, remedy=remedy)]


def placeless_count(survey: Survey) -> int:
    """The units with an answer but no area."""
    return int((survey.frame[survey.area].isna() & survey.frame[survey.response].notna()).sum())


def placeless_notes(survey: Survey) -> list[str]:
    text = (
        f"Of the rows that the model leaves out, {(count := placeless_count(survey)):,} "
        f"{'has' if count == 1 else 'have'} an answer but no area. They still count in the "
        "survey's own figure for the whole, and in its sample size."
    )
    return [text] * bool(count)


def with_summed_direct(
    rows: Slice, areas: list[Slice], regions: pd.Series, notes: list[str]
) -> Slice:
    """Larger places with the survey's figure, where its rows are the areas' direct estimates."""
    own = next(each for each in areas if (each.indicator, each.time) == (rows.indicator, rows.time))
    if "direct" not in own.estimates.table or not adds_up(rows.indicator):
        return rows
    codes = pd.Index(rows.keys["area"]).get_indexer(own.by_row(regions))
    direct = summed_direct(own, codes)
    if rows.indicator == "total":
        direct = direct * rows.estimates.table["size"].to_numpy(float)
    notes += [_SUMMED] * bool(np.isfinite(direct).any())
    return rows.with_columns(direct=direct)

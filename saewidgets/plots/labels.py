"""What an analysis estimates, in words, and the format that suits its numbers."""

from saewidgets.analysis.area_results import AreaResults
from saewidgets.analysis.results import ModelResults
from saewidgets.analysis.wording import Wording, wording_of
from saewidgets.plots.formats import Format


def quantity_of(results: ModelResults, wording: Wording) -> str:
    """For an axis or a legend, where a mean goes by the name of its response."""
    name, response = results.choices.indicator, results.recipe.roles.response
    if name == "mean" and wording.event is None and name not in wording.labels:
        return (wording.response_name or response) if wording.has_units else wording.indicator(name)
    return wording.indicator(name)


def subject_of(results: ModelResults, wording: Wording) -> str:
    """A title that says which indicator is shown, of what, and for which areas."""
    area = results.recipe.roles.area
    return f"{wording.indicator(results.choices.indicator)} by {wording.running(area)}"


def number_format(results: ModelResults, area_results: AreaResults | None) -> Format:
    is_share = wording_of(results.recipe.inputs).is_percent(results.choices.indicator)
    return Format(2) if area_results is None else Format.fitting(area_results["estimate"], is_share)

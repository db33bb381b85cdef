"""The raw sampling variances of an area-level model against the smoothed ones."""

from saewidgets.checks.context import Context, area_index
from saewidgets.checks.result import Check, NotApplicableError, advised, finding, verdict
from saewidgets.data.areas import name_areas
from saewidgets.errors import counted

# Even a variance with one degree of freedom falls this low in under one area of a thousand.
_FAR_BELOW = 1e-6


def smoothed_variances(context: Context) -> Check:
    function = getattr(context.fit.basic_fit, "variance_function", None)
    if function is None:
        raise NotApplicableError("This needs a Fay-Herriot model with smoothed sampling variances.")
    table = function.table
    far = table["fitted"] & (table["raw"] < _FAR_BELOW * table["smoothed"])
    replaced = counted(table["replaced"].sum(), "area")
    reading = f"A smooth function replaces the noisy sampling variance of {replaced}."
    if function.r_squared > 0:
        reading += f" It explains {function.r_squared:.0%} of the variation in the log variances."
    elif function.r_squared <= 0:
        found = f"{reading} It explains none of the variation in the log variances"
        reading = advised(found, "try other terms")
    if far.any():
        reading = advised(
            f"The raw variance is next to zero in {name_areas(area_index(table[far]))}, and "
            "distorts the function",
            "set it to missing, or leave small samples out of the function",
        )
    return finding(
        verdict(True) if far.any() else "info",
        reading,
        table.assign(far_below=far),
        coefficients=function.coefficients,
        correction=function.correction,
        r_squared=function.r_squared,
    )

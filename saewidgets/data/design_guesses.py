"""The columns of a survey's design that their names give away. The user confirms them."""

import pandas as pd

from saewidgets.data.profile import Profile

_STRATA = r"^(sampl(e|ing) |design )?(strata|stratum|estratos?|strate|schicht|ststr)( (id|code))?$"
_SAMPLE_SIZE = r"^(n|sample|sample (size|n)|n (sample|obs)|respondents|unweighted (n|count))$"


def strata_column(survey: pd.DataFrame) -> str | None:
    """Only if it is complete, with two units in each stratum, so that no variance is lost."""
    for name, column in survey.items():
        if Profile(str(name), column).called(_STRATA) and not column.hasnans:
            counts = column.value_counts()
            if (counts > 0).sum() > 1 and not (counts == 1).any():
                return str(name)
    return None


def sample_size_column(estimates: pd.DataFrame) -> str | None:
    """In a table of direct estimates. By custom, a capital N is the population's size."""
    for name, column in estimates.items():
        each = Profile(str(name), column)
        is_count = each.numeric and each.could_be_id and not column.hasnans
        if name != "N" and each.called(_SAMPLE_SIZE) and is_count and each.numbers.min() > 0:
            return str(name)
    return None

"""First guesses at what the columns of a user's files are for. The user confirms them."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from saewidgets.data.area_keys import enclosing_column, place_rank
from saewidgets.data.areas import canonical_id
from saewidgets.data.clusters import names_clusters
from saewidgets.data.columns import as_frame, require_columns
from saewidgets.data.matching import MatchReport, match_report
from saewidgets.data.names import names_an_area, plain_name
from saewidgets.data.pair_guesses import holds_joined
from saewidgets.data.population import Census
from saewidgets.data.profile import Profile
from saewidgets.errors import advice, warn

__all__ = ["MatchReport", "RoleGuesses", "guess_roles", "match_report"]

_MOST_CATEGORIES = 30
# Each is searched for in a name's words, joined by spaces.
_WEIGHT = r"\b(weights?|wgt|wt|pw|w|pweight|\w+wg?t|\w*gewicht|peso|poids|pondera\w+|factor|fexp)\b"
_RESPONSE = (
    r"\b(y|yi|response|outcome|direct|estimate|income|einkommen|ingresos?|revenu|renda|poverty"
    r"|poor|expenditure|consumption|welfare|wage|earnings|unemploy\w+|score)\b"
)
_ERRORS = {
    "margin": r"\b(moe|margin( of error)?)\b",
    "std_error": r"\b(se|sd|stderr|(std|standard) (err|error|dev|deviation))\b",
    "variance": r"\b(var|variance|vardir|psi|mse)\b(?! \d$)",
}
_SIZE = r"^(n|nd|ni|n d|n i|units)$|\b(size|count|popn?|population|einwohner|households)\b"
_COUNT = (
    r"^(n|nd|ni|units|total)$|\b(counts?|freq(uency)?|popn?|population|persons|people|anzahl)\b"
)
_ID = r"\b(id|code|key|uid|serial|nr|no|index|fid|objectid|unnamed|\w?num)\b"
_PERIOD = r"\b(year|wave|round|month|quarter|jahr|annee|ano)\b"
_NAME = r"name|\b(nom|nombre|nome|naam|label|gen)\b|lab$"
_KIND_OF_PLACE = r"\b(area|zon[ae]|dom(ain)?|type|kind|class|size|urban|rural)\b"
_DESIGN = (
    r"^(n|ni|nd|cv|fpc( \d)?|psu|strata|stratum|cluster|(sample|cluster) size)$|\bn eff"
    r"|\b(df|dof|degf|degrees of freedom)\b"
)


@dataclass(frozen=True)
class RoleGuesses:
    """Column names, each as its own file spells it. None means that there is no good guess.

    Attributes
    ----------
    response, area, weights, candidates, unit_id
        In the survey. `unit_id` names the same units in a census.
    sampling_error, sampling_error_kind, margin_level
        For a survey with one row for each area. The kind is 'variance', 'std_error' or 'margin'.
        The level is known only for the American Community Survey.
    population_kind, population_area, population_size
        The kind is 'census' or 'area_means'. Only area means have a size.
    count
        The counts of a census that is far too short to list units.
    population_names
        Pass it to `population.rename(columns=...)` to get the survey's spelling.
    geometry_area, geometry_name
        The id and the readable name in the boundaries.
    """

    response: str | None = None
    area: str | None = None
    weights: str | None = None
    sampling_error: str | None = None
    sampling_error_kind: str | None = None
    margin_level: float | None = None
    candidates: tuple[str, ...] = ()
    unit_id: str | None = None
    population_kind: str | None = None
    population_area: str | None = None
    population_size: str | None = None
    count: str | None = None
    population_names: Mapping[str, str] = field(default_factory=dict)
    geometry_area: str | None = None
    geometry_name: str | None = None


def guess_roles(
    survey: Any,
    population: Any = None,
    geometry: Any = None,
    *,
    area: str | None = None,
    response: str | None = None,
) -> RoleGuesses:
    """Guess from the columns' names, their values, and the ids that the files share.

    An `area` or `response` that is given is kept, and the other guesses follow it.
    """
    columns = _columns(as_frame(survey, "the survey"))
    census = [] if population is None else _columns(as_frame(population, "the population"))
    shapes = [] if geometry is None else _columns(_attributes(geometry))
    named = {column.name: column for column in columns}
    require_columns(named, filter(None, [area, response]), "the survey")
    others = [column for column in columns if column.name != response]
    place = named[area] if area else _area(others, census, shapes)
    roles = RoleGuesses(area=_name(place), response=response)
    return _with_geometry(_with_columns(roles, place, columns, census), place, shapes)


def survey_estimates(table: pd.DataFrame) -> list[str]:
    """In a table of direct estimates: the columns that have a column of sampling errors."""
    return _estimates(_columns(table))


def errors_of_estimates(table: pd.DataFrame) -> dict[str, tuple[str, str]]:
    """For each of the `survey_estimates`: the kind of its sampling error, and that column."""
    columns = _columns(table)
    errors = [(kind, each) for each in columns if (kind := _error_kind(each))]
    values = [each for each in columns if each.numeric and not _error_kind(each)]
    return {v.name: (kind, e.name) for v in values for kind, e in errors if _belongs_to(e, v)}


def sampling_columns(table: pd.DataFrame) -> list[str]:
    """In a table of direct estimates: the sampling errors, sample sizes and the like."""
    return [each.name for each in _columns(table) if each.called(_DESIGN) or _error_kind(each)]


def area_covariates(table: pd.DataFrame) -> list[str]:
    """In a table with one row for each area: the columns that are no ids or names."""
    usable = (each for each in _columns(table) if _usable(each, None))
    return [each.name for each in usable if not _is_bookkeeping(each)]


def area_column(table: pd.DataFrame, ids: pd.Series) -> str | None:
    """The column of a table of area covariates that holds a survey's area ids."""
    area, columns = Profile(str(ids.name), ids), _columns(table)
    named = (each for each in columns if each.could_be_id and names_an_area(each.name))
    twin = _link(area, columns)[1] or _twins([area], columns).get(area.name)
    return _name(twin or max(named, key=lambda each: len(each.distinct), default=None))


def cluster_column(census: pd.DataFrame, ids: pd.Series) -> str | None:
    """The column of a census that holds a survey's cluster ids under another name."""
    forms = Profile(str(ids.name), ids).forms
    # Any column of running numbers holds clusters 1 to 300, so numbers need a name too.
    is_text = not all(map(str.isdecimal, forms))
    likely = (
        each for each in _columns(census) if (is_text and not each.numeric) or _is_cluster(each)
    )
    found = (each for each in likely if len(forms & each.forms) > 0.9 * len(forms))
    return _name(next((each for each in found if not each.unique), None))


def _is_cluster(column: Profile) -> bool:
    return names_clusters(column.name) and column.could_be_id


def _estimates(columns: list[Profile]) -> list[str]:
    errors = [each for each in columns if _error_kind(each)]
    values = (each for each in columns if each.numeric and each not in errors)
    return [each.name for each in values if any(_belongs_to(error, each) for error in errors)]


def _with_columns(
    roles: RoleGuesses, area: Profile | None, columns: list[Profile], census: list[Profile]
) -> RoleGuesses:
    rest = [column for column in columns if column is not area]
    if area is None or area.unique:
        roles = _with_sampling_error(roles, rest)
    if roles.sampling_error is None:
        weights = (each for each in rest if each.called(_WEIGHT) and _positive(each))
        weights = (each for each in weights if each.name != roles.response)
        # A column called just "weight" may be what was measured, if another is the design's.
        best = min(
            weights, key=lambda each: each.called(r"^weight$|\b(kg|birth|body)\b"), default=None
        )
        roles = replace(roles, weights=_name(best))
    twins = _twins(rest, census)
    if census:
        roles = _with_population(roles, area, rest, census, twins)
    taken = {roles.weights, roles.sampling_error, roles.unit_id, roles.count}
    if roles.sampling_error is not None:
        taken |= {*_estimates(rest)} - {roles.response}
    rest = [each for each in rest if each.name not in taken and not _is_bookkeeping(each)]
    rest = [each for each in rest if not (_renames(each, area) or _is_cluster(each))]
    response = roles.response or _name(_response(rest, twins if census else None))
    # With one row for each area, the covariates are already known for every area.
    needed = twins if census and roles.sampling_error is None else None
    candidates = (each for each in rest if each.name != response and _usable(each, needed))
    return replace(roles, response=response, candidates=tuple(each.name for each in candidates))


def _columns(frame: pd.DataFrame) -> list[Profile]:
    return [Profile(str(name), column) for name, column in frame.items()]


def _attributes(geometry: Any) -> pd.DataFrame:
    from saewidgets.data.geometry import as_geoframe  # geopandas is slow to import.

    frame = as_geoframe(geometry)
    table = pd.DataFrame(frame.select_dtypes(exclude="geometry"))
    named = [name for name in table.index.names if name is not None and name not in table]
    return table.reset_index(named) if named else table


def _name(column: Profile | None) -> str | None:
    return None if column is None else column.name


def _positive(column: Profile) -> bool:
    return bool(len(column.numbers) and column.numbers.min() >= 0 and column.numbers.max() > 0)


def _link(column: Profile, others: Iterable[Profile]) -> tuple[float, Profile | None]:
    """The column of another file that holds the same ids, and how sure that is, from 0 to 2."""
    best: tuple[float, Profile | None] = (0.0, None)
    for other in others:
        same_name = plain_name(other.name) == plain_name(column.name)
        named_as_id = names_an_area(other.name) or other.called(_ID)
        if other.numeric and not (same_name or named_as_id or other.unique):
            continue
        shared = len(column.forms & other.forms)
        if not shared or shared < 0.3 * len(column.forms):
            continue
        score = shared / len(column.forms) * (0.75 + 0.25 * shared / len(other.forms))
        # Small whole numbers agree by chance.
        by_chance = column.numeric and column.numbers.min() < 100 and not same_name
        score = score * (0.5 if by_chance else 1) + 0.5 * same_name + 0.2 * named_as_id
        if score > best[0]:
            best = (score, other)
    return best


def _area(columns: list[Profile], census: list[Profile], shapes: list[Profile]) -> Profile | None:
    area_level = any(_error_kind(each) for each in columns)

    def score(column: Profile) -> float:
        count = len(column.distinct)
        points = 3.0 * names_an_area(column.name) + 1.0 * (not column.numeric and count > 5)
        points += 0.5 * column.called(_ID) + 0.5 * column.counts_up
        points += 4 * _link(column, shapes)[0]
        linked, twin = _link(column, census)
        # A census shares all its categories with the survey; area means share only the areas.
        points += linked * (3 if twin and twin.unique and not column.unique else 0.5)
        if column.unique:
            points += 2 if area_level else -2.5
        return points + min(np.log10(count), 2) / 2 - 2 * (count < 5)

    possible = [each for each in columns if each.forms and not each.called(_WEIGHT)]
    best = max(possible, key=score, default=None)
    if best is None or (score(best) <= 1 and best.numeric):
        return None
    others = [each for each in (census, shapes) if each]
    return next((each for each in possible if _is_numbered_within(each, best, others)), best)


def _is_numbered_within(column: Profile, region: Profile, files: list[list[Profile]]) -> bool:
    """Whether it holds smaller places, which every file knows. Their few codes hide them."""
    rank = place_rank(column.name)
    if rank in (None, place_rank(region.name)) or len(column.distinct) < 3:
        return False
    if column.called(_KIND_OF_PLACE):
        return False
    for file in files:
        if not any(place_rank(each.name) == rank or holds_joined(each.values, 2) for each in file):
            return False
    pair = pd.DataFrame({region.name: region.values, column.name: column.values})
    return enclosing_column(pair, column.name) is not None


def _error_kind(column: Profile) -> str | None:
    if not column.numeric:
        return None
    if _acs_estimate(column.name):
        return "margin"
    return next((kind for kind, pattern in _ERRORS.items() if column.called(pattern)), None)


def _acs_estimate(name: str) -> str | None:
    """'DP02_0074PE' for the margin 'DP02_0074PM'."""
    match = re.fullmatch(r"(?i)([a-z]{1,2}\d{2}\w*_\d{3,4}p?)m", name)
    return f"{match[1]}e".casefold() if match else None


def _with_sampling_error(roles: RoleGuesses, columns: list[Profile]) -> RoleGuesses:
    errors = [each for each in columns if _error_kind(each) and each.name != roles.response]
    if not errors:
        return roles
    values = [each for each in columns if each.numeric and each not in errors]
    pairs = [(error, value) for error in errors for value in values if _belongs_to(error, value)]
    if roles.response is not None:
        own = [pair for pair in pairs if pair[1].name == roles.response]
        # Another column's sampling error is no guess for this one.
        if not own and (pairs or len(errors) > 1):
            return roles
        pairs = own
    # Of an ACS count and its percentage, the percentage is the one to model.
    error, value = min(
        pairs,
        key=lambda pair: not (pair[1].called(_RESPONSE) or pair[1].called(r"\d pe$")),
        default=(errors[0], None),
    )
    return replace(
        roles,
        response=roles.response or _name(value),
        sampling_error=error.name,
        sampling_error_kind=_error_kind(error),
        margin_level=0.9 if _acs_estimate(error.name) else None,
    )


def _belongs_to(error: Profile, value: Profile) -> bool:
    if estimate := _acs_estimate(error.name):
        return value.name.casefold() == estimate
    stem = re.sub("|".join(_ERRORS.values()), "", error.words).split()
    return bool(stem) and stem in (
        value.words.split(),
        re.sub(r"\b(est|estimate)\b", "", value.words).split(),
    )


def _twins(columns: list[Profile], census: list[Profile]) -> dict[str, Profile]:
    """For each survey column, the population's column of the same name."""
    loose = {plain_name(each.name): each for each in census}
    exact = {each.name: each for each in census}
    names = {each.name for each in columns}
    twins = {}
    for column in columns:
        twin = exact.get(column.name)
        if twin is None and not column.called(r"^n ?[di]?$"):  # A sample's n is no population's N.
            twin = loose.pop(plain_name(column.name), None)
        if twin and (twin.name == column.name or twin.name not in names):
            twins[column.name] = twin
    for column in columns:
        # 'MeanCornPixPerSeg' holds the area means of 'CornPix'.
        means = [each for each in census if each.called(r"\b(mean|avg|average)\b")]
        means = [each for each in means if f" {column.words} " in f" {each.words} "]
        free = len(means) == 1 and means[0].name not in names and means[0] not in twins.values()
        if free and column.numeric:
            twins.setdefault(column.name, means[0])
    return twins


def _with_population(
    roles: RoleGuesses,
    area: Profile | None,
    columns: list[Profile],
    census: list[Profile],
    twins: Mapping[str, Profile],
) -> RoleGuesses:
    names = {twin.name: name for name, twin in twins.items() if twin.name != name}
    twin = area and (_link(area, census)[1] or _twins([area], census).get(area.name))
    if area is None or twin is None:
        return replace(roles, population_names=names)
    if twin.name != area.name:
        names[twin.name] = area.name
        if any(each.name == area.name for each in census):
            names[area.name] = f"{area.name} (population)"
    roles = replace(roles, population_area=twin.name, population_names=names)
    if twin.unique:
        sizes = [each for each in census if each is not twin and each.called(_SIZE)]
        sizes = [each for each in sizes if _positive(each) and each not in twins.values()]
        size = max(sizes, key=lambda each: each.numbers.mean(), default=None)
        return replace(roles, population_kind="area_means", population_size=_name(size))
    units = (
        each for each in columns if each.name in twins and _links_units(each, twins[each.name])
    )
    unit = next(units, None)
    count = None if unit else _count(roles.weights, columns, census)
    return replace(roles, population_kind="census", unit_id=_name(unit), count=_name(count))


def count_notes(survey: pd.DataFrame, population: Any, weights: str | None) -> list[str]:
    """A warning if a census that is taken for units seems to hold counts of them."""
    if not isinstance(population, Census) or population.frame is None:
        return []
    if population.count or population.unit_id or population.excludes_sample:
        return []
    count = _count(weights, _columns(survey), _columns(population.frame))
    if count is None:
        return []
    remedy = advice(
        f"use Census(..., count={count.name!r})",
        command=f"pass --count {count.name!r}",
        screen="go back to the data, and choose it as “Count of units”",
    )
    rows = f"The census has {len(population):,} rows, too few for the units that the survey covers."
    return [warn(f"{rows} If '{count.name}' counts units, {remedy}.", "uncounted_cells")]


def _count(weights: str | None, columns: list[Profile], census: list[Profile]) -> Profile | None:
    counts = [each for each in census if each.called(_COUNT) and _positive(each)]
    count = max(counts, key=lambda each: each.numbers.mean(), default=None)
    if count is None or not columns:
        return None
    # A census of units is longer than the survey, and about as long as the weights add up to.
    units = sum(each.values.sum() for each in columns if each.name == weights and each.numeric)
    return count if len(count.values) < max(len(columns[0].values), units / 5) else None


def _links_units(column: Profile, twin: Profile) -> bool:
    if not (column.unique and column.could_be_id and twin.unique) or column.called(r"^unnamed"):
        return False
    if column.numeric and twin.numeric:
        # Rows numbered from 1 in each file are not the same units.
        numbered = column.counts_up and column.numbers.min() <= 1
        return not numbered and bool(np.isin(column.numbers, twin.numbers).all())
    if pd.Index(twin.distinct).get_indexer(column.distinct).min() >= 0:
        return True
    return set(map(canonical_id, column.distinct)) <= set(map(canonical_id, twin.distinct))


def _is_bookkeeping(column: Profile) -> bool:
    """Ids, design columns and sampling errors: neither a response nor a covariate."""
    many = len(column.distinct) > _MOST_CATEGORIES or column.unique
    is_id = many and column.could_be_id and (column.called(_ID) or names_an_area(column.name))
    running = column.unique and column.counts_up
    return is_id or running or column.called(_DESIGN) or _error_kind(column) is not None


def _renames(column: Profile, area: Profile | None) -> bool:
    """Whether the column is the area again, as its code or its name."""
    if area is None or area.unique or not column.could_be_id:
        return False
    if len(column.distinct) != len(area.distinct):
        return False
    pairs = pd.DataFrame({"own": column.values, "area": area.values}).dropna().drop_duplicates()
    return len(pairs) == len(area.distinct) and (not column.numeric or column.called(_ID))


def _response(columns: list[Profile], known: Collection[str] | None) -> Profile | None:
    def says_yes(column: Profile) -> float:
        return 0.75 * (
            len(column.distinct) == 2 and "yes" in {str(e).lower() for e in column.distinct}
        )

    def score(column: Profile) -> float:
        # What the population lacks is what the survey was made to measure.
        lacking = known is not None and column.name not in known
        spread = len(column.distinct) > min(10, len(column.values) / 2)
        like_an_id = 2 * column.called(_ID) + 0.5 * (column.unique and column.could_be_id)
        named = 2 * (column.called(_RESPONSE) - column.called(_PERIOD))
        return named + 3 * lacking + spread + says_yes(column) - like_an_id

    def is_answer(column: Profile) -> bool:
        lacking = known is not None and column.name not in known
        return bool(says_yes(column)) or (len(column.distinct) == 2 and lacking)

    possible = (each for each in columns if (each.numeric or is_answer(each)) and each.varies)
    return max(possible, key=score, default=None)


def _usable(column: Profile, twins: Mapping[str, Profile] | None) -> bool:
    if not column.varies or column.values.isna().mean() > 0.5 or column.values.dtype.kind in "mM":
        return False
    if column.numeric and not np.isfinite(column.numbers).all():
        return False
    if not column.numeric and len(column.distinct) > min(_MOST_CATEGORIES, len(column.values) / 2):
        return False
    if twins is None:
        return True
    twin = twins.get(column.name)
    if twin is None or twin.numeric != column.numeric or twin.values.isna().any():
        return False
    return column.numeric or twin.forms <= column.forms


def _with_geometry(roles: RoleGuesses, area: Profile | None, shapes: list[Profile]) -> RoleGuesses:
    key = _link(area, shapes)[1] if area else None
    if key is None:
        ids = [each for each in shapes if each.could_be_id]
        key = max(
            ids,
            key=lambda each: (len(each.distinct), names_an_area(each.name), each.called(_ID)),
            default=None,
        )
    worded = [
        each
        for each in shapes
        if key
        and not each.numeric
        and 0.5 * len(key.distinct) <= len(each.distinct) <= 1.1 * len(key.distinct)
        and each.distinct.astype(str).str.contains(r"\d").mean() < 0.5
    ]
    name = max(worded, key=lambda each: (each.called(_NAME), len(each.distinct)), default=None)
    return replace(roles, geometry_area=_name(key), geometry_name=_name(name))

"""Each role that a survey's column can have, declared once.

`Analysis`, the Loader, the command line, the saved file and the report all read this table. A role
reaches the design-based estimators, and each family that takes it, as a keyword of its name. The
command line's help reads it too, so this file imports nothing slow.
"""

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Role:
    """`label` names it on a form, and `term` in a report.

    Attributes
    ----------
    kind
        A column of numbers ('measure') or of ids ('group'); one column for each stage of sampling
        ('stages'); a 'run' of numbered columns; or no column, but a value of the type `parse`
        ('setting').
    rows
        Whether it belongs to a table of units, or of areas' direct estimates. None means both.
    of_design, of_model
        Whether it describes the sampling design, and whether a model can take it.
    can_explain
        Whether its column stays on offer as a covariate.
    """

    name: str
    label: str
    term: str
    help: str
    kind: Literal["measure", "group", "stages", "run", "setting"] = "measure"
    rows: Literal["unit", "area"] | None = None
    of_design: bool = False
    of_model: bool = True
    can_explain: bool = False
    parse: Any = str
    default: Any = None


ERROR_KINDS = ("variance", "std_error", "margin")
_OF_DESIGN: dict[str, Any] = {"rows": "unit", "of_design": True, "of_model": False}

# fmt: off
ROLES = {role.name: role for role in (
    Role("weights", "Weight", "Survey weights",
         "How many units of the population a row stands for.", rows="unit", of_design=True),
    Role("strata", "Strata", "Strata", "The groups within which the sample was drawn.",
         "group", can_explain=True, **_OF_DESIGN),
    Role("cluster", "Cluster", "Clusters",
         "The primary sampling unit, such as a village or a school.", "stages",
         rows="unit", of_design=True),
    Role("cluster_size", "Cluster size", "Cluster sizes",
         "How many units of the population a row's cluster has.", rows="unit"),
    Role("variance_multiplier", "Variance multiplier", "Variance multiplier",
         "A unit's error variance is in proportion to this.", rows="unit", can_explain=True),
    Role("area_weights", "Area weight", "Area weights",
         "If areas were drawn: how many of them a row's area stands for.", rows="unit"),
    Role("trials", "Trials", "Trials",
         "Where rows are cells and the response counts events: each cell's units.", rows="unit"),
    Role("fpc", "Stratum size", "Finite-population correction",
         "The stratum's number of units or clusters in the population.", "stages", **_OF_DESIGN),
    Role("single_cluster", "Single clusters", "Rule for single clusters",
         "What to do where one cluster was drawn.", "setting", default="missing", **_OF_DESIGN),
    Role("replicate_weights", "Replicate weights", "Replicate weights",
         "Further sets of weights, whose spread gives the sampling error.", "run", **_OF_DESIGN),
    Role("replicate_method", "Replicate method", "Method of the replicates",
         "How the replicate weights were made.", "setting", **_OF_DESIGN),
    Role("replicate_scale", "Replicate scale", "Scale of the replicates",
         "What each replicate's squared change is multiplied by.", "setting",
         parse=float | tuple[float, ...], **_OF_DESIGN),
    Role("variance", "Variance", "Sampling variance",
         "The sampling variance of each direct estimate.", rows="area"),
    Role("std_error", "Standard error", "Standard error",
         "The standard error of each direct estimate.", rows="area"),
    Role("margin", "Margin of error", "Margin of error",
         "Half of each direct estimate's confidence interval.", rows="area"),
    Role("margin_level", "Confidence level", "Level of the margin",
         "The margin's level, such as 0.9.", "setting", rows="area", parse=float),
    Role("rate", "It is", "The estimates are rates in",
         "Whether the direct estimates are rates, in 'percent' or as a 'fraction'.", "setting",
         rows="area", of_model=False),
    Role("sample_size", "Sample size", "Sample size",
         "How many units were sampled in the area.", rows="area"),
    Role("n_effective", "Effective sample size", "Effective sample size",
         "For a proportion: the sample size over the design effect.", rows="area"),
    Role("df", "Degrees of freedom", "Degrees of freedom",
         "Of each sampling variance: the area's clusters less its strata.", rows="area"),
    Role("time", "Period", "Period",
         "The period, where an area has a row for each.", "group", rows="area"),
)}
# fmt: on


def column_roles(rows: str | None = None) -> list[Role]:
    """The roles that name columns: all, or those of a table whose rows are of this kind."""
    named = [role for role in ROLES.values() if role.kind != "setting"]
    return [role for role in named if rows is None or role.rows in (rows, None)]

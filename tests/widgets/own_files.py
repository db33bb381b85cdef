"""The California schools as a German office would send them."""

import io
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import saewidgets as sae

SCHOOLS = sae.datasets.california_schools()
SURVEY_NAMES = {
    "county": "Kreis",
    "school": "Schule",
    "api00": "Punktzahl für 2000",
    "weight": "Gewicht",
    "meals": "meals",
    "ell": "ell",
    "school_type": "school_type",
}
RESPONSE = SURVEY_NAMES["api00"]

# Four files that spell their areas and levels in different ways.
TEXT = {"county": str, "school_type": str}
SURVEY = SCHOOLS.sample[["county", "api00", "weight", "school_type"]].astype(TEXT)
UNITS = SCHOOLS.population[["county", "school_type", "meals", "ell"]].astype(TEXT)
MEANS = UNITS.groupby("county", as_index=False)[["meals", "ell"]].mean()
CELLS = UNITS.groupby(["county", "school_type"], as_index=False).agg(n=("meals", "size"))
ODD_FILES = {
    "Survey file": ("survey.csv", SURVEY),
    "Population file": (
        "cells.csv",
        CELLS.assign(school_type=CELLS["school_type"].str[0]).replace({"Kern": "Bakersfield"}),
    ),
    "Area covariates file": (
        "meals.csv",
        MEANS[["county", "meals"]].replace({"Alameda": "Alamda", "Fresno": "Fresnoe"}),
    ),
    "Area covariates 2 file": (
        "ell.csv",
        pd.DataFrame({"geoid": "US-" + MEANS["county"], "ell": MEANS["ell"], "meals": 1}),
    ),
}
ACCEPT_LEVELS = "Accept E = Elementary, H = High, M = Middle"


def survey():
    return SCHOOLS.sample[list(SURVEY_NAMES)].rename(columns=SURVEY_NAMES)


def survey_csv(table=None):
    table = survey() if table is None else table
    return table.to_csv(sep=";", decimal=",", index=False).encode("cp1252")


@cache
def census_dta():
    census = SCHOOLS.population[["county", "school", "meals", "ell", "school_type"]]
    names = {"county": "KREIS", "school": "schule", "meals": "MEALS"}
    file = io.BytesIO()
    census.rename(columns=names).to_stata(file, write_index=False, version=118)
    return file.getvalue()


@cache
def shapefile_zip():
    shapes = SCHOOLS.geometry.rename(columns={"county": "KRS"})
    file = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(file, "w") as archive:
        shapes.to_file(Path(folder, "kreise.shp"))
        for part in Path(folder).iterdir():
            archive.write(part, part.name)
    return file.getvalue()


def all_three():
    """For each card, the file's name and its bytes."""
    return {
        "Survey file": ("erhebung.csv", survey_csv()),
        "Population file": ("zensus.dta", census_dta()),
        "Boundaries file": ("kreise.zip", shapefile_zip()),
    }


PSU_QUESTION = "Were groups such as villages drawn first, and then units within them?"
REPLICATES = [f"repwt{number}" for number in range(1, 31)]


@cache
def district_tables():
    """A survey, a census of counts and boundaries. Districts 1 to 4 recur in each of 5 regions.

    Each district has 6 villages, of which 3 were drawn. The survey has bootstrap weights.
    """
    rng = np.random.default_rng(0)
    levels = [["North", "South", "East", "West", "Centre"], range(1, 5), range(6), ["f", "m"]]
    cells = pd.MultiIndex.from_product(levels, names=["region", "district", "psu", "sex"])
    cells = cells.to_frame(index=False).assign(psu=lambda t: 100 + t.index // 2)
    cells["n"] = rng.integers(40, 90, len(cells))
    drawn = cells[cells["psu"] % 2 == 0]
    survey = drawn.loc[drawn.index.repeat(4)].reset_index(drop=True)
    village = survey["psu"].to_numpy() - 100
    effects = rng.normal(0, 4, 20)[village // 6] + rng.normal(0, 3, 120)[village]
    survey["income"] = (
        rng.normal(50, 5, len(survey)) + effects + 6 * (survey["sex"] == "m")
    ).round(2)
    survey["weight"] = survey.pop("n") / 2
    for name in REPLICATES:
        survey[name] = survey["weight"] * rng.multinomial(60, np.full(60, 1 / 60))[village // 2]
    areas = cells[["region", "district"]].drop_duplicates(ignore_index=True)
    shapes = gpd.GeoDataFrame(
        {
            "DIST_NO": areas["district"].map("{:02}".format),
            "REG": areas["region"].str.upper(),
            "NAME": [f"{letter}ville" for letter in "ABCDEFGHIJKLMNOPQRST"],
        },
        geometry=[shapely.box(k % 4, k // 4, k % 4 + 1, k // 4 + 1) for k in range(20)],
        crs=4326,
    )
    return survey, cells, shapes


def district_files():
    """Each file has its own names for the parts, and the census its own for the clusters."""
    survey, cells, shapes = district_tables()
    cells = cells.rename(columns={"region": "province", "district": "dist", "psu": "ea_code"})
    return {
        "Survey file": ("survey.csv", survey.to_csv(index=False).encode()),
        "Population file": ("cells.csv", cells.to_csv(index=False).encode()),
        "Boundaries file": ("districts.geojson", shapes.to_json(drop_id=True).encode()),
    }

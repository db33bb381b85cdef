"""A publication from a table of direct estimates, whose ids the files spell differently."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import saewidgets as sae

RNG = np.random.default_rng(1)
FACTS = pd.DataFrame(
    {
        "fips": range(1001, 1025),
        "x": RNG.normal(size=24),
        "state": [*"AB"] * 12,
        "N": range(100, 124),
    }
)
SURVEY = pd.DataFrame(
    {
        "fips": [f"{code:05}" for code in FACTS["fips"]],
        "county": ["Lee", "Lee", *(f"County {letter}" for letter in "abcdefghijklmnopqrstuv")],
        "Rate (%)": 20 + 3 * FACTS["x"] + RNG.normal(0, 2, 24) + [30, *[0] * 23],
        "se": 1.0,
    }
)


def analysis():
    given = {"std_error": "se", "area_names": "county", "covariates": ["x"], "regions": ["state"]}
    population = sae.AreaMeans(FACTS, size="N")
    return sae.Analysis(SURVEY, "Rate (%)", area="fips", population=population, **given)


def test_names_reach_the_exports(tmp_path):
    found = analysis()
    found.update(unit="%", labels={"whole": "The two states"})
    for name in ("a.csv", "a.html"):
        sae.write(found, tmp_path / name)
    table = pd.read_csv(tmp_path / "a.csv").query("level == 'fips'")
    assert table["name"].tolist() == SURVEY["county"].tolist()
    report = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "% in Lee (A)" in report
    assert "Influential: 1 area (Lee (A))" in report
    assert found.table()["name"][0] == "Lee"
    assert "For the two states" in report
    assert ", against 1.00% from the survey alone." in report
    assert "(%) (%)" not in report


def test_a_region_shows_the_surveys_figure_that_it_is_benchmarked_to():
    found = analysis()
    found.benchmark = "state"
    states = found.publication()["state"].table
    expected = [np.average(SURVEY["Rate (%)"][i::2], weights=FACTS["N"][i::2]) for i in (0, 1)]
    assert_allclose(states["direct"], expected)
    assert_allclose(states["estimate"], expected)

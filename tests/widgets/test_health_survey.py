"""A rare yes or no, with gaps, and a table of areas in place of a census."""

import numpy as np
import pandas as pd
import pytest

import saewidgets as sae
from saewidgets.data.role_guesses import guess_roles
from tests.widgets.loading import LoaderScreen
from tests.widgets.test_publish_step import Step

RNG = np.random.default_rng(3)
AREAS = pd.DataFrame({"area": [f"a{i}" for i in range(25)], "x": RNG.normal(size=25), "N": 9000})
_PLACE = RNG.integers(25, size=5000)
SURVEY = pd.DataFrame(
    {
        "area": AREAS["area"].to_numpy()[_PLACE],
        "ill": np.where(RNG.random(5000) < 0.07 + 0.01 * AREAS["x"][_PLACE], "yes", "no"),
        "w": RNG.uniform(20, 70, 5000),
        "stratum": RNG.integers(4, size=5000).astype(float),
        "year": RNG.integers(2020, 2024, 5000),
    }
)
SURVEY.loc[:9, ["area", "ill", "w", "stratum"]] = np.nan
SURVEY.loc[10:60, ["area", "ill"]] = np.nan, "yes"
GIVEN = {
    "data": SURVEY,
    "response": "ill",
    "area": "area",
    "weights": "w",
    "strata": "stratum",
    "population": sae.AreaMeans(AREAS, size="N"),
    "covariates": ["x"],
}


def test_the_answer_is_guessed_and_not_the_year():
    assert guess_roles(SURVEY).response == "ill"


def test_empty_rows_need_no_stratum_and_change_no_variance():
    design = {"area": "area", "weights": "w", "strata": "stratum"}
    found, expected = (sae.direct(each, "ill", **design).table for each in (SURVEY, SURVEY[10:]))
    pd.testing.assert_frame_equal(found, expected)
    with pytest.raises(sae.DataError, match="'stratum' in the data is missing in 1 row"):
        sae.direct(SURVEY.assign(stratum=SURVEY["stratum"].drop(100)), "ill", **design)


def test_the_loader_opens_at_area_level_and_the_whole_has_every_respondent():
    screen = LoaderScreen()
    screen.upload("Survey file", "survey.csv", SURVEY)
    screen.upload("Population file", "areas.csv", AREAS)
    assert screen.chosen("Strata") == "stratum"
    assert "Not on offer, as the population lacks them: year." in screen.text()
    assert not screen.nodes("button", "Read the ids as written")  # The cells are simply empty.
    step = Step(screen.open())
    assert (step.analysis.family, step.analysis.transform) == ("fay_herriot", "arcsine")
    assert [each["label"] for each in step.node(None, "Indicators")["items"]] == [
        "Share with ill",
        "Number with ill",
    ]
    step.choose("Benchmark to", "All areas")
    figure = np.average(SURVEY["ill"][10:] == "yes", weights=SURVEY["w"][10:])
    assert step.analysis.publication()["whole"].table["estimate"][0] == pytest.approx(figure)
    notes = " ".join(step.analysis.publication().notes + step.analysis.notes)
    assert "leaves out, 51 have an answer but no area" in notes
    assert step.analysis.publication()["whole"].table["n"][0] == len(SURVEY[10:])
    assert "Left out for missing values: 61 of 5,000 rows" in notes
    step.choose("Release rule", "Standard error")
    assert (step.analysis.release.publish_se, step.analysis.release.warn_se) == (0.03, 0.06)


def test_an_area_level_model_is_held_against_the_survey_as_a_whole():
    analysis = sae.Analysis(**GIVEN, family="fay_herriot")
    (row,) = analysis.checks("coherence")["coherence"].table.itertuples()
    answered = SURVEY[10:]
    assert row.estimate == pytest.approx(analysis.table()["estimate"].mean())
    assert row.direct == pytest.approx(np.average(answered["ill"] == "yes", weights=answered["w"]))


def test_a_unit_level_model_runs_no_check_that_two_values_must_fail():
    analysis = sae.Analysis(**GIVEN)
    checks = analysis.checks()
    for name in ("residual_normality", "residual_pattern", "unit_influence", "covariate_means"):
        assert checks[name].status == "not_run"
    assert not any("transformation" in c.reading for c in checks.values() if c.status == "doubtful")
    assert not any("'x' in" in note for note in analysis.notes)

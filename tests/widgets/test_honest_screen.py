"""Each figure on screen and in the report says what it is of, and which areas it covers."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import saewidgets as sae
from saewidgets.analysis.lab.reading import assessment_reading
from tests.widgets.loading import LoaderScreen
from tests.widgets.screen import Screen

SCHOOLS = sae.datasets.california_schools()
SAMPLED = SCHOOLS.sample["county"].nunique()


@pytest.fixture
def analysis():
    return SCHOOLS.analysis().wait()


def unsampled_rmse(analysis):
    table = analysis.table()
    return np.sqrt((table["error"][~table["in_sample"]] ** 2).mean())


def test_the_tiles_and_the_comparison_cover_the_unsampled_areas_too(analysis):
    others, error = 57 - SAMPLED, unsampled_rmse(analysis)
    text = Screen(sae.Explorer(analysis)).text()
    assert f"direct → model, {SAMPLED} areas {others} other areas: {error:.1f}" in text
    screen = Screen(sae.ComparePanel(analysis))
    analysis.wait()
    assert len(screen.column("Estimators compared", f"RMSE ({SAMPLED})")) > 2
    assert screen.column("In the other areas", f"RMSE ({others})")[0] == pytest.approx(error)


def test_the_title_names_the_indicator_and_binomial_keeps_its_line():
    screen = LoaderScreen()
    screen.upload("Survey file", "s.csv", SCHOOLS.sample[["county", "api00", "meals"]])
    screen.choose("Response", "api00")
    analysis = screen.open()
    assert "Mean api00 by county" in screen.text()
    analysis.update(family="binomial", threshold=650, mse=None)
    assert "Poverty rate by county" in screen.text()
    assert screen.node("slider", "Poverty line")


def test_the_loader_asks_which_value_is_counted():
    survey = SCHOOLS.sample[["county", "meals"]].assign(passed=1 + (SCHOOLS.sample.api00 < 650))
    screen = LoaderScreen()
    screen.upload("Survey file", "s.csv", survey)
    screen.choose("Response", "passed")
    screen.choose("Share of", "1")
    direct = screen.open().direct.table["estimate"]
    assert direct.tolist() == pytest.approx(
        (survey.passed == 1).groupby(survey.county).mean().tolist()
    )
    assert "Share with passed: 1 by county" in screen.text()


def test_a_readers_remedy_names_a_control_that_mends_it():
    survey = SCHOOLS.sample[["county", "api00", "meals"]].astype(str)
    survey.loc[0, "api00"], survey.loc[1, "meals"], survey.loc[2, "meals"] = "tbc", "(12)", "-999"
    screen = LoaderScreen()
    screen.upload("Survey file", "s.csv", survey)
    assert "Set “Read as numbers” to read such cells as missing" in screen.text()
    assert "set “(12) and 12- are” to “Negative”" in screen.text()
    assert not re.search(r"\w=", screen.text())
    screen.choose("Read as numbers", "api00")
    screen.choose("(12) and 12- are", "Negative")
    screen.act(screen.node("entry", "Read as missing"), "-999; 9999")
    screen.choose("Response", "api00")
    data = screen.open().state.inputs.data
    assert (data.isna().sum().tolist(), data["meals"][1]) == ([0, 1, 1], -12)


def test_coarser_areas_keep_the_model_and_take_no_finer_names():
    shapes = SCHOOLS.geometry.assign(region=lambda t: "R" + (t.index // 6).astype(str))
    survey = SCHOOLS.sample.merge(shapes[["county", "region"]])[
        ["county", "region", "api00", "ell"]
    ]
    by_region = sae.Analysis(survey, "api00", area="region", geometry=shapes, area_names="county")
    assert (by_region.table()["name"] == by_region.table()["area"]).all()
    assert any("'county' has several names" in note for note in by_region.notes)
    screen = LoaderScreen()
    screen.upload("Survey file", "s.csv", survey)
    screen.upload("Boundaries file", "b.json", shapes.to_json().encode())
    screen.choose("Response", "api00")
    screen.choose("Area", "county")
    screen.open().update(covariates=["ell"], transform="log", mse=None, family="fay_herriot")
    screen.click("‹ Data")
    screen.choose("Area", "region")
    analysis = screen.open()
    assert (analysis.transform, analysis.family) == ("log", "fay_herriot")
    assert analysis.table()["name"].str.fullmatch(r"R\d").all()
    screen.click("‹ Data")
    screen.choose("Response", "ell")
    screen.open()
    screen.click("Back to the earlier roles")
    assert screen.widget.analysis is analysis


@pytest.mark.parametrize("family", ["nested_error", "fay_herriot"])
@pytest.mark.parametrize("method", ["reml", "bayes"])
def test_the_cards_parts_are_shares_of_the_mse(analysis, family, method):
    analysis.update(family=family, method=method)
    analysis.selected = "Fresno"
    row, text = (
        analysis.table().set_index("area").loc["Fresno"],
        Screen(sae.AreaCard(analysis)).text(),
    )
    times = 1 if method == "bayes" else 2
    assert f"Variances {times * row['g3'] / row['mse']:.0%}" in text
    assert f"Area effect {row['g1'] / row['mse']:.0%}" in text
    assert f"Root MSE {row['mse'] ** 0.5:.1f}" in text
    assert "±" not in text


def test_the_reports_summary_is_of_all_areas(analysis, tmp_path):
    analysis.update(indicator="head_count", threshold=600, replicates=30)
    sae.write(analysis, tmp_path / "report.html")
    page, table = html.unescape((tmp_path / "report.html").read_text("utf-8")), analysis.table()
    assert (sae.release_flags(analysis.estimates) == "suppress").sum() > 10
    assert (
        f"all 57 estimates, the unreliable ones included, is {table.estimate.median():.1%}" in page
    )
    whole = sae.aggregate(analysis.estimates).table["estimate"][0]
    assert f"together, the estimate is {whole:.1%}" in page
    assert "The poverty line is 600." in page
    assert re.search(r"Of the others, \d+ lie below that range", page)


def test_the_sentence_on_coverage_counts_what_the_plot_shows():
    fit = sae.nested_error("api00 ~ meals", SCHOOLS.sample, area="county")
    study = sae.simulation.simulate(
        SCHOOLS.population, sae.sampling.SimpleRandom(200),
        {"model": "eblup", "direct": "direct"},
        response="api00", area=fit.area, covariates="meals", replicates=200,
    )  # fmt: skip
    below = (study.areas.query("estimator == 'model'")["coverage"] < 0.8).sum()
    assert below > 0
    assert f"In {below} of 57 areas they hold it less than 80%" in " ".join(
        assessment_reading(study)
    )


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_reading_agrees_with_its_status_and_with_the_model(transform):
    rng = np.random.default_rng(1)
    heavy = SCHOOLS.sample.assign(y=lambda t: 500 + t.api00 + 20 * rng.standard_t(2, len(t)))
    found = sae.Analysis(
        heavy, "y", area="county", covariates=["api99"], weights="weight", transform=transform,
        population=SCHOOLS.population, replicates=20,
    ).checks(slow=False)  # fmt: skip
    readings = pd.Series({name: check.reading for name, check in found.items()})
    assert readings.str.contains("try another transformation").any() == (transform is not None)
    assert readings.str.contains("try a transformation").any() == (transform is None)
    for check in found.values():
        shown = [float(p) for p in re.findall(r"p [=<] ([\d.]*\d)", check.reading)]
        assert len(shown) <= 1
        assert check.status != "passed" or min(shown, default=1) >= 0.05, check.reading

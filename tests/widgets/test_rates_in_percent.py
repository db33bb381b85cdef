"""Direct estimates in per cent, from the Loader to the script, the saved file and the report."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import saewidgets as sae
from saewidgets.data.design_guesses import sample_size_column, strata_column
from saewidgets.data.rates import guess_rate
from tests.widgets.loading import LoaderScreen
from tests.widgets.test_publish_step import Step

RNG = np.random.default_rng(8)
FACTS = pd.DataFrame({"county_fips": range(1001, 1031), "x": RNG.normal(size=30), "N": 5000})
RATE = "Poverty rate (%)"
SURVEY = pd.DataFrame(
    {
        "FIPS": FACTS["county_fips"],
        RATE: (15 + 3 * FACTS["x"] + RNG.normal(0, 3, 30)).round(1),
        "se": RNG.uniform(1, 3, 30).round(2),
        "n": RNG.integers(100, 900, 30),
    }
)
GIVEN = {"area": "FIPS", "covariates": []}


def test_the_loader_takes_them_as_rates_all_the_way(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    screen = LoaderScreen()
    for card, name, table in (("Survey", "s.csv", SURVEY), ("Population", "p.csv", FACTS)):
        table.to_csv(name, index=False)
        screen.upload(f"{card} file", name, table)
    assert (screen.chosen("It is"), screen.chosen("Sample size")) == ("A rate in per cent", "n")
    analysis = screen.open()
    assert "Poverty rate by county" in screen.text()
    assert [each["label"] for each in screen.node(None, "Indicator")["items"][:2]] == [
        "Rate",
        "Count",
    ]

    by_hand = SURVEY.assign(p=SURVEY[RATE] / 100, v=(SURVEY["se"] / 100) ** 2, x=FACTS["x"])
    expected = sae.fay_herriot("p ~ x", by_hand, area="FIPS", variance="v", transform="arcsine")
    assert_allclose(analysis.table()["estimate"], expected.predict().table["estimate"])

    step = Step(analysis)
    step.choose("Benchmark to", "All areas")
    step.choose("Figures", "Typed or uploaded")
    step.type("Poverty rate, %", 16)
    assert analysis.publication()["whole"].table["estimate"][0] == pytest.approx(0.16)
    names = {}
    exec(analysis.code(), names)
    analysis.save("a.json")
    for other in (names["publication"], sae.load("a.json").publication()):
        assert_allclose(other.table["estimate"], analysis.publication().table["estimate"])

    sae.write(analysis, "a.html")
    report = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "the estimate is 16.0%" in report
    data, caveats = (
        re.search(f'<section id="{name}">.*?</section>', report, re.S)[0]
        for name in ("data", "caveats")
    )
    assert "Turned from per cent" in data
    assert "Turned from per cent" not in caveats
    assert "Benchmarked to" not in caveats


@pytest.mark.parametrize(
    ("error", "values"),
    [
        ({"std_error": "e"}, SURVEY["se"]),
        ({"variance": "e"}, SURVEY["se"] ** 2),
        ({"margin": "e", "margin_level": 0.95}, 1.959964 * SURVEY["se"]),
    ],
)
def test_every_kind_of_error_is_rescaled(error, values):
    given = GIVEN | error | {"transform": None}
    rates, amounts = (
        sae.Analysis(SURVEY.assign(e=values), RATE, rate=rate, **given).table()
        for rate in ("percent", None)
    )
    assert_allclose(100 * rates["estimate"], amounts["estimate"], rtol=1e-6)
    assert_allclose(1e4 * rates["mse"], amounts["mse"], rtol=1e-6)


def test_a_zero_without_sample_sizes_opens_untransformed():
    survey = SURVEY.assign(**{RATE: [0, *SURVEY[RATE][1:]]})
    assert sae.Analysis(survey, RATE, std_error="se", rate="percent", **GIVEN).transform is None


def test_what_is_no_rate_is_refused():
    with pytest.raises(sae.DataError, match=r"cannot be a rate from 0 to 1: it is \d"):
        sae.Analysis(SURVEY, RATE, std_error="se", rate="fraction", **GIVEN)
    with pytest.raises(sae.DataError, match="rate='%' is not available"):
        sae.Analysis(SURVEY, RATE, std_error="se", rate="%", **GIVEN)
    with pytest.raises(sae.DataError, match="for a table of direct estimates"):
        sae.Analysis(SURVEY, RATE, rate="percent", **GIVEN)


@pytest.mark.parametrize(
    ("name", "most", "expected"),
    [
        ("pct_poor", 40, "percent"),
        ("DP03_0128PE", 40, "percent"),
        ("poverty_rate", 0.4, "fraction"),
        ("death rate", 40, None),
        ("rate per 1000", 0.4, None),
        ("Ill (%)", 0.4, None),
        ("Income, % of the median", 140, None),
        ("Growth (%)", 4, None),
        ("expenditure", 0.9, None),
    ],
)
def test_only_a_clear_name_makes_a_rate(name, most, expected):
    assert guess_rate(pd.Series([most / 2, most], name=name)) == expected


def test_doubtful_columns_get_no_role():
    assert sample_size_column(pd.DataFrame({"N": [900, 800], "n": [0.5, 3]})) is None
    assert strata_column(pd.DataFrame({"stratum": [1, 1, 2]})) is None
    assert strata_column(pd.DataFrame({"stratum": [1, 1, 2, 2, None]})) is None
    assert strata_column(pd.DataFrame({"_STSTR": [1, 1, 2, 2]})) == "_STSTR"


def test_benchmarking_keeps_the_shape_of_an_interval():
    given = {"std_error": "se", "rate": "percent", "area": "FIPS", "covariates": ["x"]}
    facts = sae.AreaMeans(FACTS.rename(columns={"county_fips": "FIPS"}), size="N")
    analysis = sae.Analysis(SURVEY, RATE, population=facts, **given)
    before = analysis.estimates.table
    analysis.update(benchmark="whole", figures={"mean": before["estimate"].mean()})
    ends = ["lower", "upper"]
    assert_allclose(analysis.publication().areas.table[ends], before[ends])
    analysis.figures = {"mean": 1.1 * before["estimate"].mean()}
    after = analysis.publication().areas.table
    for end in ends:
        old, new = ((t[end] - t["estimate"]) / t["mse"] ** 0.5 for t in (before, after))
        assert_allclose(new, old)
    assert (after["mse"] > before["mse"]).all()

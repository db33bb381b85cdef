from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import saewidgets as sae
from saewidgets.analysis.diagnostics import listed
from saewidgets.estimators.catalogue import ESTIMATORS
from saewidgets.models.registry import FAMILIES
from tests.analysis.scripts import run_script
from tests.models.multilevel import country
from tests.widgets.screen import Screen

TABLE = "Estimators compared"


def opened(analysis, **options):
    screen = Screen(sae.ComparePanel(analysis, **options))
    analysis.wait()
    return screen


def mapped(screen):
    layers = (node["layers"][node["shown"]] for node in screen.nodes("map"))
    return {layer["label"]: layer for layer in layers}


@pytest.mark.parametrize(
    "choices",
    [
        {"excluded_rows": [3], "covariates": ["api99", "school_type"]},
        {"indicator": "head_count", "threshold": 600, "mse": None},
    ],
)
def test_the_code_gives_the_numbers_on_every_map(choices):
    analysis = sae.datasets.california_schools().analysis(**choices)
    screen = opened(analysis, estimators=ESTIMATORS)
    screen.act(screen.node("slider"), 2.5)
    names, layers = {}, mapped(screen)
    exec(screen.node("code")["text"], names)
    assert len(names["compared"]) == len(layers) - 1 > 12
    assert "delta=2.5" in screen.node("code")["text"]
    for name, estimates in names["compared"].items():
        layer = layers["Current model" if name == "model" else ESTIMATORS[name].label]
        expected = estimates.table.set_index("area")["estimate"].reindex(
            analysis.state.inputs.areas.ids
        )
        np.testing.assert_allclose(layer["values"], expected, rtol=1e-7)
    assert len({(layer["low"], layer["high"]) for layer in layers.values()}) == 1


def test_a_rate_is_compared_with_the_gregs_of_its_categories():
    island = sae.datasets.synthetic_income(areas=12, population=1500, sample=400)
    rate = "Unemployed / (Unemployed + Employed)"
    analysis = island.analysis(response="labour", indicator=rate, covariates=["age"], mse=None)
    screen = opened(analysis, estimators=ESTIMATORS)
    assert not screen.nodes(None, "Synthetic estimators")
    names, layers = run_script(screen.node("code")["text"]), mapped(screen)
    assert len(names["compared"]) == 8
    assert "Direct" in layers
    for name, estimates in list(names["compared"].items())[1:]:
        assert set(estimates.table["indicator"]) == {rate}
        shown = layers[ESTIMATORS[name].label]["values"]
        np.testing.assert_allclose(shown, estimates.table["estimate"], rtol=1e-7)


def test_linare_shows_its_structure_and_its_coefficients():
    screen = opened(sae.datasets.california_schools().analysis(), estimators=["linare"])
    found = run_script(screen.node("code")["text"])["compared"]["linare"].coefficients
    shown = screen.column("Coefficients of LINARE", "Coefficient")
    np.testing.assert_allclose(shown, found["estimate"])
    assert "vary with 'mean(meals)'" in screen.text()
    assert "GREG (multinomial)" not in str(screen.node(None, "GREG estimators")["items"])


def test_errors_are_taken_over_the_same_areas():
    ca = sae.datasets.california_schools()
    analysis = ca.analysis()
    screen, table = opened(analysis, estimators=["direct"]), analysis.table().set_index("area")
    truth, sampled = ca.population.groupby("county")["api00"].mean(), table["in_sample"]
    squares = table[["estimate", "direct"]].sub(truth, axis=0) ** 2
    np.testing.assert_allclose(screen.column(TABLE, "RMSE (40)"), squares[sampled].mean() ** 0.5)
    rest = screen.column("In the other areas", "RMSE (17)")
    np.testing.assert_allclose(rest, squares["estimate"][~sampled].mean() ** 0.5)
    assert screen.column(TABLE, "Areas").tolist() == [57, 40]


def test_an_estimator_that_cannot_work_is_disabled_with_its_reason():
    analysis = sae.datasets.iowa_crops().analysis()
    screen = opened(analysis)
    item = screen.item("GREG estimators", "GREG (lognormal)")
    assert item["disabled"]
    assert "needs a census" in item["help"]
    assert screen.item("Compare by", "Error")["disabled"]
    screen.choose("GREG estimators", "GREG")
    assert "GREG" in mapped(analysis.wait() and screen)
    analysis.covariates = ()
    assert "GREG" not in mapped(analysis.wait() and screen)
    assert "GREG needs a covariate" in screen.text()
    with pytest.raises(sae.DataError, match="Did you mean 'greg'"):
        sae.ComparePanel(analysis, estimators=["gregg"])


def test_area_level_data_compare_what_they_have_in_a_plot():
    screen = opened(sae.datasets.milk_expenditure().analysis())
    assert screen.column(TABLE, "Estimator") == [
        "Current model",
        "Direct",
        "Model's synthetic part",
    ]
    assert "one estimate for each area" in screen.text()
    assert not screen.nodes(None, "GREG estimators")
    assert screen.nodes("plot", "Estimators by area")


def analysis_of(family):
    """On the first data that the family suits."""
    if family == "space_time":
        rng, area = np.random.default_rng(0), np.repeat(np.arange(20), 4)
        data = pd.DataFrame({"area": area, "year": [1, 2, 3, 4] * 20, "x": rng.normal(size=80)})
        data = data.assign(y=9 + data["x"] + rng.normal(size=20)[area] + rng.normal(size=80), v=0.5)
        return sae.Analysis(data, "y", area="area", variance="v", time="year", covariates=["x"])
    if family == "beta":
        city = sae.datasets.new_york_neighbourhoods()
        return city.analysis(family=family, response="poverty", transform=None, mse=None)
    if family == "two_part":
        census, survey = country()
        given = {"population": census, "candidates": ["x", "urban"], "covariates": ["x"]}
        return sae.Analysis(survey, "amount", area="area", family=family, mse=None, **given)
    ca = sae.datasets.california_schools()
    small = {"covariates": ["meals"], "candidates": ["meals", "ell"], "mse": None}
    for response in ("api00", "awards"):
        with suppress(sae.DataError):
            return ca.analysis(family=family, response=response, **small)
    return ca.analysis(family=family, response="school_type", strata=None, fpc=None, **small)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_view_shows_a_result_or_a_plain_reason_for_every_family(family):
    analysis = analysis_of(family)

    def look(screen):
        analysis.wait()
        assert "went wrong" not in str(screen.nodes()), screen.text()
        assert not screen.nodes("progress")
        assert not [node for node in screen.nodes("text") if "refusal" in node["style"]]

    checks = Screen(sae.ChecksPanel(analysis))
    for entry in listed().drop("cross_validation").itertuples():
        checks.choose(f"Checks of {entry.topic}", entry.title)
        look(checks)
        is_run = analysis.checks([entry.Index])[entry.Index].status != "not_run"
        assert bool(checks.nodes("plot")) == is_run != ("Not run." in checks.text("Chosen check"))
    checks.widget.close()
    look(Screen(sae.ComparePanel(analysis)))
    look(Screen(sae.VarianceSlider(analysis)))
    models = Screen(sae.ModelsPanel(analysis))
    analysis.covariates = analysis.covariates[1:]
    for row in range(len(models.column("Models tried", "cAIC"))):
        models.act(models.node("table", "Models tried"), row)
    look(models)
    picker = Screen(sae.CovariatePicker(analysis))
    picker.click("Suggest")
    look(picker)
    assert picker.nodes("options", "Suggested models"), picker.text("Suggestions")

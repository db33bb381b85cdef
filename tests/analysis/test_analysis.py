import threading

import numpy as np
import pandas as pd
import pytest
import traitlets

import saewidgets as sae
from saewidgets.models.nested_error.fit import NestedErrorFit
from tests.analysis.scripts import assert_reproduces
from tests.models.made_up import incomes

SCHOOLS = sae.datasets.california_schools()


@pytest.fixture
def analysis():
    return SCHOOLS.analysis(replicates=20).wait()


def test_it_opens_on_the_public_functions_results(analysis):
    fit = sae.nested_error("api00 ~ meals + ell + school_type", SCHOOLS.sample, area="county")
    expected = fit.predict(sae.Census(SCHOOLS.population, unit_id="school"))
    pd.testing.assert_frame_equal(analysis.estimates.table, expected.table)
    table = analysis.table().query("in_sample")
    errors = [
        np.sqrt(np.mean((table[name] - table["truth"]) ** 2)) for name in ("direct", "estimate")
    ]
    assert errors[1] < errors[0] / 2


def test_observers_see_whole_changes(analysis):
    seen = []
    analysis.observe(
        lambda change: seen.append((change.name, analysis.fit.covariates)), ["covariates", "fit"]
    )
    analysis.covariates += ("api99",)
    assert sorted(seen) == [(name, analysis.covariates) for name in ("covariates", "fit")]
    assert analysis.fit.area_variance < 30
    with pytest.raises(traitlets.TraitError):
        analysis.fit = None
    with pytest.raises(AttributeError, match="Did you mean 'covariates'"):
        analysis.covariate = ()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariates": ("mealz",)}, "Did you mean 'meals'"),
        ({"covariates": ("meals", "api00")}, "is the response"),
        ({"covariates": ("county",)}, "which the sample lacks"),
        ({"covariates": (sae.terms.log("ell"),)}, "zero or negative"),
        ({"method": "fh"}, "method='fh' is not available"),
        ({"transform": "log", "shift": -500}, "needs positive values"),
        ({"mse": "analytic", "transform": "dual"}, "does not exist"),
        ({"excluded_areas": ["Atlantis"]}, "no area 'Atlantis'"),
        ({"family": "fay_herriot", "weighted": True}, "takes no weights"),
    ],
)
def test_a_refused_change_keeps_everything(analysis, change, message):
    before = analysis.fit, analysis.estimates, analysis.code()
    with pytest.raises(sae.DataError, match=message):
        analysis.update(**change)
    assert (analysis.fit, analysis.estimates, analysis.code()) == before
    assert analysis.covariates == ("meals", "ell", "school_type")
    assert analysis.error
    analysis.method = "ml"
    assert analysis.error is None


def test_undo_and_redo_walk_the_choices(analysis):
    states = [analysis.code()]
    for change in [
        {"covariates": ("meals",)},
        {"family": "fay_herriot", "method": "fh"},
        {"family": "nested_error"},
    ]:
        analysis.update(**change)
        states.append(analysis.code())
    assert analysis.method == "reml"
    for expected in [*states[-2::-1], states[0]]:
        analysis.undo()
        assert analysis.code() == expected
    analysis.redo()
    assert analysis.code() == states[1]
    analysis.method = "ml"
    analysis.redo()
    assert analysis.family == "nested_error"


def test_a_slider_drag_is_one_step_to_undo(analysis, monkeypatch):
    monkeypatch.setattr("saewidgets.analysis.history._DRAG_SECONDS", 1000)
    analysis.update(indicator="head_count", mse=None)
    for line in (500, 520, 540):
        analysis.threshold = line
    analysis.undo()
    assert (analysis.indicator, analysis.threshold) == ("head_count", None)


@pytest.mark.parametrize(
    "choices",
    [
        {},
        {"transform": "box_cox", "indicator": "poverty_gap", "threshold": 600},
        {
            "weighted": True,
            "indicator": "total",
            "excluded_rows": [3, 9],
            "excluded_areas": ["Kern"],
        },
        {
            "covariates": [
                "meals",
                sae.terms.square("meals"),
                sae.terms.interaction("ell", "school_type"),
                sae.terms.area_mean("meals", SCHOOLS.population, area="county"),
            ],
            "area_variance": 90,
        },
        {
            "family": "fay_herriot",
            "method": "adjusted_ml",
            "transform": "log",
            "excluded_areas": ["Kern"],
        },
        {
            "family": "fay_herriot",
            "indicator": "head_count",
            "threshold": sae.ShareOfMedian(1),
            "mse": "jackknife",
        },
        {
            "family": "fay_herriot",
            "indicator": "total",
            "covariates": [sae.terms.square("meals")],
            "level": 0.9,
        },
        {"population": None},
        {"population": None, "family": "fay_herriot"},
    ],
    ids=str,
)
def test_the_code_gives_the_same_numbers(choices):
    assert_reproduces(SCHOOLS.analysis(replicates=10, **choices))


@pytest.mark.parametrize("name", ["new_york_neighbourhoods", "iowa_crops", "milk_expenditure"])
def test_every_data_set_opens_and_reproduces(name):
    assert_reproduces(getattr(sae.datasets, name)().analysis())


def test_code_for_a_users_own_tables_keeps_text_as_text():
    sample, census = incomes()
    hostile = "x'\"\n); raise SystemExit  # {0}"
    names = {"x": hostile, "y": "in\\come", "area": "a'rea"}
    sample, census = (
        sample.rename(columns=names),
        sae.Census(census.rename(columns=names), unit_id="unit"),
    )
    for family in ("nested_error", "fay_herriot"):
        analysis = sae.Analysis(
            sample,
            "in\\come",
            area="a'rea",
            population=census,
            family=family,
            covariates=[hostile],
            excluded_areas=[4],
        )
        assert_reproduces(analysis, data=sample, population=census)


def test_an_edited_data_set_is_not_passed_off_as_the_bundled_one():
    schools = sae.datasets.california_schools()
    schools.sample.loc[0, "api00"] = 1
    assert "dataset.sample" not in schools.analysis().code()


@pytest.mark.parametrize("family", ["nested_error", "fay_herriot"])
def test_each_preview_is_what_the_click_does(analysis, family):
    analysis.family = family
    start, prospects = analysis.wait().fit.caic().value, analysis.state.results.previews
    assert set(prospects["covariates"]) == set(analysis.candidates)
    for menu, entries in prospects.items():
        for name, prospect in entries.items():
            if menu == "transform" and family == "fay_herriot":
                assert prospect.change is None
                assert prospect.blocked == (name != "log")
                continue
            if name == "unmatched":
                assert "Not comparable" in prospect.reason
                analysis.update(method=name, mse=None)
                assert (analysis.transform, analysis.state.history.caic_change) == ("log", None)
                analysis.undo()
                continue
            value = tuple(set(analysis.covariates) ^ {name}) if menu == "covariates" else name
            analysis.update(**{menu: value, "mse": None})
            assert analysis.fit.caic().value - start == pytest.approx(prospect.change, abs=1e-5)
            analysis.undo()


def test_models_on_other_rows_are_not_compared():
    sample = SCHOOLS.sample.assign(api99=SCHOOLS.sample["api99"].mask(SCHOOLS.sample.index < 5))
    analysis = sae.Analysis(sample, "api00", **SCHOOLS.options).wait()
    assert "200 rows into 195" in analysis.state.results.previews["covariates"]["api99"].reason
    analysis.covariates += ("api99",)
    assert analysis.state.history.caic_change is None


def test_one_unit_areas_are_smoothed_and_marked(analysis):
    analysis.update(family="fay_herriot", smoothing="invalid")
    table = analysis.estimates.table
    assert list(table["smoothed"]) == list(table["n"] == 1)
    assert (table["gamma"] < 1).all()


def test_point_estimates_come_first_and_a_newer_change_wins(analysis, monkeypatch):
    gate, entered, refit = threading.Event(), threading.Event(), NestedErrorFit.refit_response
    monkeypatch.setattr(
        NestedErrorFit,
        "refit_response",
        lambda *both: entered.set() or (gate.wait() and refit(*both)),
    )
    analysis.transform = "log"
    assert analysis.estimates.table["estimate"].notna().all()
    assert analysis.estimates.table["mse"].isna().all()
    assert entered.wait(60)
    with pytest.raises(TimeoutError):
        analysis.wait(timeout=0.05)
    analysis.transform = None
    gate.set()
    for thread in threading.enumerate():
        if thread.name == "saewidgets estimates":
            thread.join()
    assert analysis.wait().estimates.mse_method == "analytic"


def test_a_failure_in_the_background_is_shown(analysis, monkeypatch):
    monkeypatch.setattr(NestedErrorFit, "refit_response", lambda *_: 1 / 0)
    analysis.transform = "log"
    assert "All 20 bootstrap replicates failed" in analysis.wait().notes[0]


def test_a_parquet_census_is_worked_in_the_background(tmp_path):
    sample, census = incomes()
    census.to_parquet(tmp_path / "census.parquet")
    population = sae.Census(tmp_path / "census.parquet", unit_id="unit")
    analysis = sae.Analysis(
        sample, "y", area="area", population=population, transform="log", replicates=5
    )
    assert analysis.covariates == ("x",)
    assert_reproduces(analysis, data=sample)


def test_areas_without_a_shape_or_a_row_are_listed():
    shapes = SCHOOLS.geometry[SCHOOLS.geometry["county"] != "Kern"]
    notes = " ".join(SCHOOLS.analysis(geometry=shapes).notes)
    assert "no shape for 1 area (Kern)" in notes
    assert "no estimate for 1 area (Alpine)" in notes
    with pytest.raises(sae.DataError, match="None of the area ids in the boundaries"):
        SCHOOLS.analysis(geometry=shapes.assign(county=range(57)))
    with pytest.raises(TypeError, match="Did you mean 'weights'"):
        SCHOOLS.analysis(weight="weight")


def test_an_observer_may_wait(analysis):
    tables = []
    analysis.observe(lambda _: tables.append(analysis.table()), "transform")
    analysis.update(transform="log", replicates=200)
    assert tables[0]["mse"].notna().all()


def test_a_drag_back_to_its_start_does_not_block_undo(analysis, monkeypatch):
    monkeypatch.setattr("saewidgets.analysis.history._DRAG_SECONDS", 1000)
    analysis.method = "ml"
    analysis.area_variance = 100.0
    analysis.area_variance = None
    analysis.undo()
    analysis.undo()
    assert analysis.method == "reml"


def test_a_column_named_like_one_of_the_area_table_blocks_nothing():
    sample = SCHOOLS.sample.rename(columns={"ell": "sample_size"})
    analysis = sae.Analysis(
        sample, "api00", area="county", covariates=["meals"], family="fay_herriot"
    )
    assert (
        "Rename yours" in analysis.wait().state.results.previews["covariates"]["sample_size"].reason
    )


def test_a_response_that_is_also_the_strata_leaves_them_as_they_are():
    schools = sae.datasets.california_schools()
    analysis = schools.analysis(response="school_type", covariates=["meals"], mse=None)
    category = analysis.fit.categories[0]
    coded = schools.sample.assign(y=(schools.sample["school_type"] == category) * 1.0)
    expected = sae.direct(
        coded, "y", area="county", weights="weight", strata="school_type", fpc="fpc"
    )
    found = analysis.direct.table.set_index("area").loc[expected.table["area"]]
    np.testing.assert_allclose(found["mse"], expected.table["mse"], atol=1e-12)
    assert expected.table["mse"].max() > 0
    assert_reproduces(analysis)

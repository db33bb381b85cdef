"""The Publish step, and what an analysis publishes in its script, its file and its exports."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import saewidgets as sae
from saewidgets.cli import main
from tests.estimates.test_publish import CENSUS, SURVEY, rows
from tests.widgets.screen import Screen

gpd = pytest.importorskip("geopandas")
MARKUP = "<b>Poor</b> & =1+1"


def shapes():
    from shapely import box

    cells = [box(area % 4, area // 4, area % 4 + 1, area // 4 + 1) for area in range(12)]
    return gpd.GeoDataFrame({"area": range(12), "side": ["W", "W", "E", "E"] * 3}, geometry=cells)


def opened(data=SURVEY, **given):
    tables = {"population": CENSUS, "geometry": shapes(), "weights": "w", "covariates": ["x"]}
    choices = {"transform": "log", "indicator": "head_count", "replicates": 10, "draws": 10}
    return sae.Analysis(data, "y", area="area", **tables | choices | given).wait()


class Step(Screen):
    def __init__(self, analysis):
        self.analysis = analysis
        super().__init__(sae.Explorer(analysis))
        self.choose("Step", "Publish")

    def act(self, *arguments):
        super().act(*arguments)
        self.analysis.wait().wait()

    def type(self, label, value):
        self.act(self.node("entry", label), value)

    def upload(self, text):
        node, content = self.node("upload"), text.encode()
        self.act(node, {"step": "start", "token": "t", "name": "a.csv", "size": len(content)})
        self.act(node, {"step": "chunk", "token": "t", "offset": 0}, [content])
        self.act(node, {"step": "finish", "token": "t"})

    def shown(self, column="Estimate"):
        return self.column("Published estimates", column)


def test_the_screen_the_script_the_saved_file_and_the_command_agree(tmp_path):
    files = {name: tmp_path / f"{name}.csv" for name in ("data", "population")}
    SURVEY.to_csv(files["data"], index=False), CENSUS.to_csv(files["population"], index=False)
    shapes().set_crs(3035).to_file(tmp_path / "shapes.gpkg")
    tables = {name: sae.read_table(path) for name, path in files.items()}
    step = Step(opened(**tables, geometry=sae.read_geometry(tmp_path / "shapes.gpkg")))
    step.type("Poverty line", 1000)
    for menu, label in [
        ("Indicators", "Gini coefficient"),
        ("Regions", "State"),
        ("Regions", "Side"),
        ("Subgroups", "Sex"),
        ("Benchmark to", "State"),
        ("Compare with", "Its side"),
    ]:
        step.choose(menu, label)
    analysis = step.analysis
    publication = analysis.publication()
    assert_allclose(step.shown(), rows(publication["area"])["estimate"])
    step.choose("Level", "State by sex")
    by_sex = rows(publication["state by sex"])
    assert_allclose(step.shown("m"), by_sex["estimate"][by_sex["sex"] == "m"])

    names = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        exec(analysis.code(), names)
    assert_frame_equal(names["publication"].table, publication.table)
    analysis.save(tmp_path / "a.json")
    assert_frame_equal(sae.load(tmp_path / "a.json").publication().table, publication.table)
    assert main(["run", str(tmp_path / "a.json"), "--out", str(tmp_path / "run.csv")]) == 0
    step.click("CSV")
    table = pd.read_csv(tmp_path / "run.csv")
    assert_frame_equal(pd.read_csv(io.BytesIO(step.download.content)), table, rtol=1e-9)
    wanted = SURVEY.groupby([SURVEY["area"] % 4 < 2, "sex"]).size().tolist()
    assert rows(publication["side by sex"], "gini")["n"].tolist() == wanted
    assert set(table["level"]) == set(publication)
    assert table["level"][0] == "area"
    sae.write(analysis, tmp_path / "a.gpkg")
    assert len(gpd.read_file(tmp_path / "a.gpkg", layer="estimates")) == 24


def test_every_layer_and_level_has_a_map_in_which_text_stays_text():
    step = Step(opened(regions=["state"], subgroups=["sex"], benchmark="whole"))
    step.type("Poverty rate", MARKUP)
    seen = set()
    for menu in ("Layer", "Level"):
        for item in step.node("select", menu)["items"]:
            step.choose(menu, item["label"])
            seen.add(step.node("picture")["svg"])
    assert len(seen) == 8 + 6 - 1
    assert not step.nodes("text", "banner")
    step.click("Save SVG")
    assert b"&lt;b&gt;Poor&lt;/b&gt; &amp; =1+1" in step.download.content
    step.click("Save PNG")
    assert step.download.content.startswith(b"\x89PNG")


def test_typed_and_uploaded_benchmarks():
    step = Step(opened(regions=["state"], benchmark="state"))
    step.choose("Level", "State")
    before = step.shown()
    step.choose("Figures", "Typed or uploaded")
    step.type("B, %", 31)
    assert_allclose(step.shown(), [before[0], 0.31, before[2]])
    step.type("All areas, %", 90)
    assert "contradict" in step.text()
    assert "last publication is still shown" in step.text()
    step.click("CSV")
    assert step.download is None
    step.upload("State,Poverty rate (%)\nC,10\nA,30\nB,20\n")
    assert_allclose(step.shown(), [0.3, 0.2, 0.1])
    step.upload("State,a,b\nC,10,1\n")
    assert "Name them 'Poverty rate'" in step.text()
    assert_allclose(step.shown(), [0.3, 0.2, 0.1])


def test_a_rule_for_rates_withholds_other_areas_and_an_export_blanks_them():
    lone = SURVEY[(SURVEY["area"] != 2) | ~SURVEY["area"].duplicated()]
    step = Step(opened(lone))
    step.choose("Release rule", "Standard error")
    errors = step.shown("SE")
    step.type("Warn above, pts", 1)
    step.type("Suppress above, pts", 100 * np.median(errors))
    assert step.column("What each rule would withhold", "Suppressed")[1] == 6
    step.choose("Blank what is withheld", "Blank what is withheld")
    step.click("CSV")
    table = pd.read_csv(io.BytesIO(step.download.content))
    hidden = errors > np.median(errors)
    assert (table["estimate"].isna() == hidden).all()
    assert table["upper"][hidden].isna().all()
    assert table["n"][2] == 1
    assert np.isnan(table["direct"][2])
    assert table["n"].notna().all()
    assert (np.isnan(step.shown()) == hidden).all()


def test_bad_levels_are_refused_and_the_rest_stays():
    analysis = opened(regions=["state"])
    step = Step(analysis)
    for name, value, message in [
        ("regions", ["sex"], "no region"),
        ("subgroups", ["age"], "no column"),
    ]:
        with pytest.raises(sae.DataError, match=message):
            setattr(analysis, name, value)
        assert message in step.text()
        assert len(step.shown()) == 12
    assert (analysis.regions, analysis.subgroups) == (("state",), ())


def test_an_area_level_model_publishes_its_one_indicator():
    step = Step(opened(family="fay_herriot", transform=None, regions=["state"], benchmark="whole"))
    assert step.item("Indicators", "Gini coefficient")["disabled"]
    step.choose("Level", "All areas")
    line = step.analysis.estimates.threshold
    assert_allclose(step.shown(), np.average(SURVEY["y"] < line, weights=SURVEY["w"]))


def test_a_trip_through_another_family_restores_what_it_reset():
    analysis = opened(indicator="gini", transform="box_cox")
    screen, before = Screen(sae.Explorer(analysis)), analysis.state.choices
    analysis.family = "random_slopes"
    assert "reset the transformation" in screen.text() or "reset the indicator" in screen.text()
    analysis.family = "nested_error"
    assert analysis.state.choices == before


def test_a_warning_carries_the_button_that_mends_it():
    with pytest.warns(sae.SAEWarning, match="lies outside"):
        analysis = opened(threshold=1e9, area_variance=0.3)
    screen = Screen(sae.Explorer(analysis))
    screen.click("Estimate it")
    analysis.wait()
    screen.click("Use 60% of the median")
    assert (analysis.area_variance, analysis.threshold) == (None, None)
    tilted = SURVEY.assign(w=1 + 1e7 / SURVEY["y"] ** 2)
    analysis = opened(tilted)
    Screen(sae.Explorer(analysis)).click("Use the survey weights")
    assert analysis.weighted
    Step(analysis := opened(subgroups=["sex"])).click("Add sex")
    assert analysis.covariates == ("x", "sex")


def test_a_typed_number_is_set_aside_while_its_line_or_indicator_is_another():
    typed = {"benchmark": "whole", "figures": {"head_count": 0.35}, "against": 0.25}
    analysis = opened(threshold=1000, **typed)
    before = analysis.publication().table
    for change in ({"threshold": 800}, {"indicator": "mean"}):
        analysis.update(**change)
        found = analysis.publication()
        assert found.against == "whole"
        assert_allclose(*found["whole"].table[["estimate", "direct"]].iloc[0])
        assert any("Give it anew" in note for note in found.notes)
        analysis.undo()
        assert_frame_equal(analysis.publication().table, before)


def test_an_upload_is_read_as_a_whole():
    step = Step(opened(indicators=["head_count", "poverty_gap"], benchmark="whole"))
    step.choose("Figures", "Typed or uploaded")
    step.upload("Poverty rate,Poverty gap,People\n31,0.9,5000\n")
    assert step.analysis.figures == {"head_count": {"whole": 0.31}, "poverty_gap": {"whole": 0.009}}
    assert "no indicator has that name: 'People'" in step.text()


@pytest.mark.parametrize("name", ["level", "size", "estimate", "name"])
def test_no_single_unit_shows_through_a_subgroup_of_any_name(name, tmp_path):
    survey = SURVEY[(SURVEY["area"] != 3) | ~SURVEY["area"].duplicated()].copy()
    women = survey.index[(survey["area"] == 2) & (survey["sex"] == "f")]
    survey = survey.drop(women[1:]).rename(columns={"sex": name})
    survey.loc[survey.index[0], name] = None
    census, rules = CENSUS.rename(columns={"sex": name}), sae.ReleaseRules(4, 4, blank=True)
    given = {"indicator": "mean", "excluded_areas": [3], "release": rules}
    for subgroups in ((), [name]):
        analysis = opened(survey, population=census, subgroups=subgroups, **given)
        for suffix in ("csv", "xlsx", "html", "svg"):
            sae.write(analysis, tmp_path / f"a.{suffix}")
        table = pd.read_csv(tmp_path / "a.csv")
        assert not np.isclose(
            table["direct"].to_numpy()[:, None], survey["y"].to_numpy(), rtol=1e-12
        ).any()
    whole = table[table["level"] == f"whole by {name}"].set_index(f"{name}_group")
    assert (whole["n"] <= survey[name].value_counts().sort_index()).all()
    assert whole["estimate"].notna().all()


def test_a_typed_title_stays_with_its_level_and_a_relative_line_is_named(tmp_path):
    step = Step(opened(regions=["state"]))
    step.type("Title", "Poor districts")
    step.choose("Level", "State")
    assert step.node("picture")["label"].startswith("Poverty rate by state")
    step.type("Title", "Poor states")
    step.click("Save SVG")
    assert step.download.name == "poor-states.svg"
    assert b"(60% of the median)" in step.download.content
    step.choose("Level", "Area")
    assert step.node("picture")["label"].startswith("Poor districts")
    sae.write(step.analysis, tmp_path / "a.html")
    report = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "(60% of the median)" in report
    assert "counts as one, whatever its size" in report
    assert "<h1>Poor districts</h1>" in report
    assert 'alt="Poor states. ' in report
    step.type("Poverty line", 1234.5)
    step.click("Save SVG")
    whole = step.analysis.publication()["whole"].table["estimate"][0]
    assert f"poverty line 1,234.5. All areas: {whole:.1%}<".encode() in step.download.content

    step.analysis.save(tmp_path / "a.json")
    again = sae.load(tmp_path / "a.json", SURVEY, population=CENSUS, geometry=shapes())
    sae.write(again, tmp_path / "a.svg", level="state")
    assert ">Poor states<" in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_a_covariates_label_reaches_the_whole_report_and_the_workbook(tmp_path):
    step = Step(opened(covariates=["x", sae.terms.square("x")]))
    step.type("x", "Years of school")
    sae.write(step.analysis, tmp_path / "a.html")
    model = (tmp_path / "a.html").read_text(encoding="utf-8").partition('<section id="model">')[2]
    for text in (
        "“Years of school” and “Years of school²”",
        "<td>Years of school²<",
        "for Years of",
    ):
        assert text in model
    sae.write(step.analysis, tmp_path / "a.xlsx")
    sheet = pd.read_excel(tmp_path / "a.xlsx", "Model", header=None, engine="calamine")
    assert "'x' (Years of school)" in sheet[1].tolist()


def test_the_survey_s_own_error_for_the_whole_is_given_where_the_models_is_far_from_it(tmp_path):
    step = Step(sae.datasets.california_schools().analysis(benchmark="whole").wait())
    (row,) = step.analysis.publication()["whole"].table.itertuples()
    lower, upper = (row.direct + sign * 1.96 * row.direct_mse**0.5 for sign in (-1, 1))
    said = f"alone gives {row.direct:.1f}, with an interval of {lower:.1f} to {upper:.1f}"
    assert row.mse < row.direct_mse / 2
    assert said in step.text()
    sae.write(step.analysis, tmp_path / "a.html")
    assert said in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_names_on_the_map_of_areas_leave_those_of_the_regions_alone():
    step = Step(opened(regions=["state"]))
    for on in (True, False):
        step.choose("Names on the map", "Names on the map", on)
    step.choose("Level", "State")
    assert step.node(None, "Names on the map")["items"][0]["checked"]
    step.choose("Names on the map", "Names on the map", False)
    assert step.analysis.map_style == sae.MapStyle(region_labels=False)


def test_regions_can_be_benchmarked_to_before_they_are_ticked_and_undo_is_for_the_model():
    analysis = opened()
    analysis.covariates = []
    step = Step(analysis.wait())
    step.choose("Benchmark to", "Side")
    assert (analysis.regions, analysis.benchmark) == (("side",), "side")
    assert step.node("button", "Undo")["disabled"]
    step.choose("Step", "Model")
    assert not step.node("button", "Undo").get("disabled")


def test_the_table_of_rules_shows_the_limits_that_the_menu_would_set():
    step = Step(opened(regions=["state"], threshold=700.0))
    step.choose("Level", "State")
    offered = step.column("What each rule would withhold", "Rule, and its two limits")[1]
    step.choose("Release rule", "Standard error")
    rules = step.analysis.release
    assert (
        offered == f"Standard error: {100 * rules.publish_se:g} pts and {100 * rules.warn_se:g} pts"
    )


def test_a_rule_that_picks_out_low_rates_says_so_and_the_report_marks_them_in_text(tmp_path):
    step = Step(opened(threshold=1000.0))
    table = rows(step.analysis.publication()["area"])
    limit = float(table["cv"].median())
    step.analysis.release = sae.ReleaseRules(publish_cv=limit / 2, warn_cv=limit)
    flagged = table["estimate"][table["cv"] > limit]
    assert f"marks 6 of 12 as unreliable. They average {flagged.mean():.1%}" in step.text()
    sae.write(step.analysis, tmp_path / "a.html")
    report = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert f'{flagged.iloc[0]:.1%}<span class="mark">†' in report


def test_a_response_that_is_also_the_strata_keeps_its_weighted_direct_estimates():
    schools = sae.datasets.california_schools()
    survey, census = schools.sample, sae.Census(schools.population)
    design = {"weights": "weight", "strata": "school_type", "fpc": "fpc"}
    fit = sae.multinomial("school_type ~ meals", survey, area="county")
    given = {"indicators": "share_Elementary", "survey": survey, "mse": None}
    found = sae.publish(fit, census, design=design, benchmark="whole", **given)
    share = np.average(survey["school_type"] == "Elementary", weights=survey["weight"])
    assert_allclose(found["whole"].table[["direct", "estimate"]], share)
    failed = sae.publish(fit, census, design=design | {"fpc": "meals"}, **given)
    assert "There are no direct estimates" in " ".join(failed.notes)
    assert failed.areas.table["direct"].isna().all()

"""The course: its form, and that its cells and solutions give what its text says."""

import re
from pathlib import Path

import nbformat
import pytest

import saewidgets as sae
from saewidgets.cli import main
from saewidgets.glossary import GLOSSARY
from tests.widgets.lessons import Lesson, prose
from tests.widgets.loading import CENSUS_QUESTION, LoaderScreen

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = sorted(ROOT.glob("demo_notebooks/*.ipynb"))
ERRORS = r"Error against truth (\S+) → (\S+)"
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@each_notebook
def test_a_notebook_has_aims_and_exercises_with_folded_solutions(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") for cell in notebook.cells), "save it without outputs"
    texts = [cell.source for cell in notebook.cells if cell.cell_type == "markdown"]
    assert re.search(r"## Aims\n\nAfter this notebook you can:\n\n(- .*\n){3}", texts[0])
    solutions = [texts[i + 1] for i, text in enumerate(texts) if "### Exercise" in text]
    assert len(solutions) >= 3
    for solution in solutions:
        # Without the blank lines, Jupyter would not draw the Markdown inside.
        assert solution.startswith("<details>\n<summary>Show the solution</summary>\n\n")
        assert solution.endswith("\n\n</details>")


@each_notebook
def test_a_notebook_spells_out_its_abbreviations(path):
    text = prose(nbformat.read(path, as_version=4).cells)
    for name, term in GLOSSARY.items():
        if term.stands_for and re.search(rf"(?<![\w`]){re.escape(name)}s?(?![\w`])", text):
            assert term.stands_for.lower() in text.lower(), name


@each_notebook
def test_a_notebook_is_held_to_its_text_and_is_on_the_teachers_page(path):
    assert f"test_{path.stem}" in globals()
    assert f"`{path.name}`" in (ROOT / "docs/teaching.md").read_text("utf-8")


def test_the_course_is_copied_without_overwriting(tmp_path):
    assert main(["notebooks", str(tmp_path / "course")]) == 0
    copies = sorted((tmp_path / "course").iterdir())
    assert [copy.name for copy in copies] == [path.name for path in NOTEBOOKS]
    copies[0].write_text("my answers")
    assert main(["notebooks", str(tmp_path / "course")]) == 0
    assert copies[0].read_text() == "my answers"


@pytest.fixture
def lesson(request, tmp_path, monkeypatch):
    """The notebook that the test is named after, with its cells and solutions run."""
    monkeypatch.chdir(tmp_path)
    lesson = Lesson(request.node.name.removeprefix("test_"), monkeypatch)
    yield lesson
    lesson.close()


def test_01_explorer(lesson):
    screen, city, bare, by_county = lesson.screens
    schools, widths = lesson["schools"], lesson["widths"]
    sampled, counties = (t["county"].nunique() for t in (schools.sample, schools.population))
    direct, model = lesson.read(screen, ERRORS)
    lesson.says(
        f"{len(schools.sample)} schools reaches {sampled} of the {counties} counties",
        f"It is {direct} points",
        f"{model} points for the model",
        "from {} to {}".format(*lesson.read(screen, r"Median CV (\S+) → (\S+)")),
        lesson.read(screen, r"\d+ areas have no sample"),
        "pulled in by {0}%, and those with the largest samples by only {2}%".format(
            *lesson.pulls(screen)
        ),
        f"falls from {lesson['before']:.0f} to {lesson['after']:.0f}",
        "pulled in by {0}%, and the most precise by {2}%".format(*lesson.pulls(city)),
        f"rises from {model} to {lesson.read(bare, ERRORS)[1]}",
        f"grows from {widths['reml']:.0f} to {widths['bayes']:.0f}",
        f"{model} against {lesson.read(by_county, ERRORS)[1]}",
    )
    for unchanged in (r"RLRT \S+", r"Between areas \S+"):
        assert lesson.read(bare, unchanged) == lesson.read(screen, unchanged)
    assert bare.widget.analysis.table().query("not in_sample")["estimate"].round(6).nunique() == 1
    lesson.read(by_county, "made the cAIC incomparable")
    screen.choose("Covariates", "api99")
    lesson.says(lesson.read(screen, r"Adding api99 .*? most\."))
    screen.choose("Step", "Publish")
    lesson.look(screen)
    bare.choose("Covariates", "api99")
    lesson.read(bare, "area variance is estimated as zero.*survey weights matter")
    bare.choose("Fitting method", "Bayes")
    lesson.read(bare, "prior has much say")
    lesson.check_nothing_is_left()


def test_02_direct_to_eblup(lesson):
    slider, compare = lesson.screens
    errors = lesson["errors"](**{name: lesson[name] for name in ("direct", "synthetic", "eblup")})
    assert errors["direct"].isna().tolist() == [True, False, False, False]
    assert (errors["eblup"] < errors["direct"]).tolist()[1:] == [True] * 3
    table, by_delta = lesson["eblup"].table.set_index("area"), lesson["by_delta"]
    sampled, large = lesson["error_where_sampled"], lesson["with_api99"].iloc[-1]
    most = compare.node("slider", "Composite's δ")["high"]
    assert min(by_delta, key=by_delta.get) == most
    lesson.says(
        f"γ is {table['gamma']['Amador']:.2f}",
        "{gamma:.2f} for Los Angeles, which has {n}".format(**table.loc["Los Angeles"]),
        f"from {by_delta[1]:.1f} at δ = 1 to {by_delta[most]:.1f} at δ = {most:.0f}",
        f"reaches {sampled(lesson['eblup']):.1f}",
        f"RMSE is {sampled(lesson['greg']):.1f}",
        f"only {lesson['greg'].table['estimate'].count()} counties",
        f"from {lesson['fit'].area_variance:.0f} to {lesson['richer'].area_variance:.0f}",
        "were {synthetic} and {eblup}".format(**errors.iloc[-1]),
        "now {synthetic} and {eblup}".format(**large),
    )
    compare.choose("GREG estimators", "GREG")
    lesson.look(compare)
    slider.act(slider.node("slider"), 0)
    assert all(90 < pull < 100 for pull in lesson.pulls(slider))
    slider.act(slider.node("slider"), slider.node("slider")["high"])
    assert max(lesson.pulls(slider)) < 5
    lesson.check_nothing_is_left()


def test_03_choose_and_check(lesson):
    checks, _, california = lesson.screens
    corn, figures, moves = lesson["corn"], lesson["figures"], lesson["moves"]
    assert 0.002 < figures.pop("Corn: p-value of the RLRT")[1] < 0.003
    theirs, ours = figures.pop("Corn: cAIC with random effects")
    for name, (thesis, here) in figures.items():
        assert here == pytest.approx(thesis, abs=5e-5), name
    types, iowa = corn["effect_types"].table.set_index("effects"), sae.datasets.iowa_crops()
    apart = corn["caterpillar"].table.query("excludes_zero")["area"]
    milk = [lesson[name] for name in ("with_major", "without_major", "constant")]
    variances = [lesson[name].fit.area_variance for name in ("analysis", "trimmed")]
    most = moves.nlargest(3, "moved")
    lesson.says(
        f"{len(iowa.sample)} segments of land, in {iowa.sample['county'].nunique()} counties",
        f"p-value is {lesson['with_all'].p_value:.2f}",
        f"it is {lesson['without_one'].p_value:.3f}",
        "{}, {} and {} exclude zero".format(*apart),
        f"lead by {types['delta']['random']:.1f}",
        f"each of {len(moves)} areas",
        "areas {} and {}".format(*lesson.read(checks, r"Influential: 2 areas \((\d+), (\d+)\)")),
        "around 0.002, and with many draws it lies between 0.002 and 0.003",
        f"is {ours:.4f}, and not {theirs}",
        f"with {types['df']['random'] + (theirs - ours) / 2:.2f} effective",
        f"count is {types['df']['random']:.2f}",
        "{:.4f} and {:.4f} here. The thesis leaves out a constant, {:.4f}".format(*milk),
        "from {:.4f} to {:.4f}".format(*variances),
        f"rises by {milk[1] - milk[0]:.1f}",
        "Areas {}, {} and {} move most".format(*most.index),
    )
    assert (most["direct_mse"] > 2 * moves["direct_mse"].median()).all()
    assert lesson["ranking"]["covariates"].iloc[0] == ("soybeans_pixels",)
    lesson.read(checks, "3 doubtful")
    omitted = california.widget.analysis.checks()["omitted_variables"]
    assert "'api99', 'parents_postgraduate'" in str(omitted)
    california.click("Suggest")
    lesson.look(california)
    best = california.node(None, "Suggested models")["items"][0]["label"]
    assert {"api99", "meals", "parents_postgraduate"} & {*best.split()} == {"api99"}
    lesson.check_nothing_is_left()


def test_04_poverty_mapping(lesson):
    (screen,) = lesson.screens
    island, bias = lesson["island"], lesson["bias"]
    assert float(screen.item("Transformation", "None")["note"].replace(",", "")) > 1000
    too_poor = screen.widget.analysis.table()["estimate"].mean()
    screen.choose("Covariates", "tenure")
    assert "weights matter" not in lesson.look(screen)
    assert screen.widget.analysis.table()["estimate"].mean() < too_poor
    lesson.says(
        f"{len(island.geometry)} areas",
        f"{len(island.sample):,} households, and the census has {len(island.population):,}",
        lesson.read(screen, r"(\d+%) of median") + " of the survey's median",
        f"parameter is {lesson['box_cox'].transform.parameter:.2f}",
        f"too high by {100 * bias['none']:.1f} percentage points",
        f"against {100 * bias['log']:.1f} with it",
    )
    assert lesson["model_cv"] / lesson["direct_cv"] == pytest.approx(0.5, abs=0.05)
    assert lesson["by_rule"][True] < lesson["by_rule"][False]
    screen.choose("Step", "Publish")
    for menu in ("Regions", "Benchmark to"):
        screen.choose(menu, "Group of neighbouring areas")
        lesson.look(screen)
    lesson.read(screen, "The more benchmarking moves.*found to differ.*Use 200 or more")
    assert {"unreliable", "use with caution"} <= {*screen.column("Published estimates", "Remarks")}
    suppressed, rest = (
        screen.column(
            "What each rule would withhold",
            {"suppressed": "Their mean", "rest": "Mean of the rest"}[part],
        )
        for part in ("suppressed", "rest")
    )
    assert (suppressed < rest).tolist()[:2] == [True, False]
    lesson.check_nothing_is_left()


def test_05_proportions(lesson):
    island, city, half = lesson.screens
    gaps, zeros = 100 * lesson["gaps"], lesson["zeros"]
    lesson.read(island, "areas differ.*3 notes.*ignores the survey weights")
    assert zeros["mse"].isna().all()
    assert (zeros[["upper", "model", "truth"]] > 0).all(axis=None)
    opening = lesson.pulls(city)
    city.choose("Model", "Binomial")
    assert lesson.pulls(city) == pytest.approx(opening, abs=2)
    city.choose("Model", "EB rates")
    lesson.says(
        f"In {len(zeros)} areas",
        lesson.read(island, r"\d+ areas have no sample"),
        f"is {gaps[True]:.1f} percentage points in the sampled areas, and {gaps[False]:.1f} in",
        f"by only {opening[0]}%",
        f"falls by {1 - lesson['quick'].area_variance / lesson['fit'].area_variance:.0%}",
        f"were pulled in by {lesson.pulls(city)[0]}%",
        f"are pulled in by {lesson.pulls(half)[0]}%",
    )
    lesson.check_nothing_is_left()


def test_06_space_and_time(lesson):
    years, city = lesson.screens
    lesson.read(years, "no clear area effect")
    lesson.says(
        f"Here it is {lesson['moran'].statistic:.2f}",
        f"lower the cAIC by {lesson['gain']:.1f}",
        f"by only {lesson['further_gain']:.1f}",
        f"surveys of {lesson['panel']['area'].nunique()} areas",
        *map(str.format, ("It is {:.1f}", "and {:.1f} for", "falls to {:.1f}"), lesson["errors"]),
        lesson.read(city, r"Switching to .*? most\."),
        f"pulled in by only {lesson.pulls(city)[0]}%",
        *(f"is {width:.1f} wide" for width in lesson["widths"]),
    )
    lesson.check_nothing_is_left()


def test_07_design_lab(lesson):
    lab, informative, thin = lesson.screens
    strata, harmless = lesson["two_strata"].national["relative_bias"]
    assert strata > 0.1 > 0.02 > abs(harmless)
    plain, weighted, augmented = lesson["remedies"].summary["relative_bias"]
    assert plain == pytest.approx(-0.2, abs=0.04)
    assert abs(augmented) < 0.01 < abs(weighted) < 0.06
    fading = [summary["relative_bias"].iloc[0] for summary in lesson["summaries"]]
    assert fading[0] > fading[1] > 0.03 > abs(fading[2])
    for study, careless, careful in [
        ("paired", "Direct", "GREG"),
        ("unplanned", "Direct", "GREG"),
        ("insured", "GREG on x2", "GREG on both"),
    ]:
        rrmse = lesson[study].national.set_index(["design", "estimator"])["rrmse"]
        loss = rrmse[:, careless] / rrmse[:, careful]
        assert loss["Antithetic"] < 1.05 < 1.5 < loss["Simple random"]

    plain, weighted, augmented = informative.column("Summary", "Bias")
    lesson.read(informative, "cover too rarely: EBLUP")
    assert abs(augmented) < 0.002
    direct, _, eblup = thin.column("Summary", "RRMSE")
    assert direct / eblup == pytest.approx(2, abs=0.25)
    lesson.read(thin, "Biased across the areas: EBLUP.*cover too rarely.*soar.*leave out")

    lab.widget.experiment.update(population="california_schools", replicates=2)
    lab.choose("View", "Allocation")
    lab.choose("Rule", "CV limit")
    lesson.look(lab)
    size, needed = lab.widget.experiment.n, lesson["needed"]
    assert needed[0.06] <= size
    lab.act(lab.node("entry", "Largest CV (%)"), 4)
    lesson.says(
        f"biased, by {plain:.0%}",
        f"down to {weighted:.0%}",
        f"The {size} schools",
        lesson.read(lab, f"at least {needed[0.04]}"),
    )
    lesson.check_nothing_is_left()


def test_08_your_own_data(lesson):
    screen, moved = LoaderScreen(), lesson["moved"].abs()
    lesson.screens.append(screen)

    def drop(card, name):
        screen.upload(f"{card} file", name, (lesson["folder"] / name).read_bytes())

    drop("Survey", "survey.csv")
    drop("Population", "census.dta")
    drop("Boundaries", "counties.geojson")
    guesses = [screen.chosen(role) for role in ("Response", "Area", "Weight")]
    assert guesses == ["api00", "county", "weight"]
    screen.choose(CENSUS_QUESTION, "Yes, and an id finds them")
    lesson.says(
        lesson.read(screen, r"(\d+) areas in the population, not") + " counties have no sample",
        f"Amador moves by {moved['Amador']:.1f} points",
        f"Los Angeles by {moved['Los Angeles']:.1f}",
    )
    assert moved["Amador"] > moved["Los Angeles"]
    expected = lesson["analysis"].table()
    assert screen.open().table()["estimate"].tolist() == pytest.approx(expected["estimate"])
    assert lesson["again"].table().equals(expected)
    lesson.look(screen)
    screen.click("‹ Data")
    drop("Survey", "survey_misspelt.csv")
    lesson.read(screen, "1 area in the survey, not in the population")
    assert lesson["strangers"] == {"Alamda"}
    lesson.check_nothing_is_left()


def test_09_health_maps(lesson):
    (screen,) = lesson.screens
    errors, tally = lesson["errors"], lesson["tally"]
    lesson.read(screen, "share is estimated as 1.*0 or 1 in 1 area.*The MSE comes from")
    lesson.says(
        f"Here {lesson['by_map'].spatial_share:.0%}",
        f"It is {errors['direct']:.1f}",
        f"{errors['regions']:.1f} with the regions, and {errors['BYM2']:.1f} with the map",
        lesson.read(screen, r"\d+ areas have no sample"),
        "in {} areas, and {} of those".format(*tally["above"]),
        f"in only {tally['confident'][0]} areas",
        f"more than {100 * lesson['largest']:.1f} percentage",
    )
    assert tally["confident"][1] == 0
    screen.choose("Random effects", "Neighbours", False)
    raised = float(lesson.read(screen, r"raised the cAIC by ([\d.]+)"))
    screen.choose("Random effects", "region")
    lowered = float(lesson.read(screen, r"lowered the cAIC by ([\d.]+)"))
    lesson.says(f"by {raised:.0f}, and the regions then lower it by {lowered:.0f}")
    lesson.read(screen, "area variance is estimated as zero")
    assert lesson.pulls(screen) == [100] * 3
    lesson.check_nothing_is_left()

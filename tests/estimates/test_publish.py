"""`publish`, against `predict`, `direct` and plain sums."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import saewidgets as sae
from tests.families import CALIFORNIA, KINDS, fit_of

RNG = np.random.default_rng(5)
AREA = np.repeat(np.arange(12), RNG.integers(60, 120, 12))
CENSUS = pd.DataFrame(
    {
        "area": AREA,
        "state": np.array(list("ABC"))[AREA // 4],
        "sex": RNG.choice(["f", "m"], len(AREA)),
        "x": RNG.normal(AREA / 10),
    }
)
_LOG = 7 + 0.3 * CENSUS["x"] + RNG.normal(0, 0.2, 12)[AREA] + RNG.normal(0, 0.4, len(AREA))
SURVEY = CENSUS.assign(y=np.exp(_LOG), w=RNG.uniform(4, 8, len(AREA)))[AREA != 5][::6]
ASKED = {"threshold": 1000.0, "replicates": 20, "draws": 10}


@cache
def fit():
    return sae.nested_error("y ~ x", SURVEY, area="area", transform="log")


def published(**keywords):
    asked = {"indicators": ["head_count", "gini"], "regions": "state", **ASKED}
    return sae.publish(fit(), CENSUS, **asked | keywords)


def rows(estimates, indicator="head_count"):
    return estimates.table[estimates.table["indicator"] == indicator].set_index("area")


def added_up(table, by):
    return (table["estimate"] * table["size"]).groupby(by).sum() / table["size"].groupby(by).sum()


def test_every_level_is_what_predict_gives():
    found = published(subgroups="sex")
    assert list(found) == [
        *("whole", "state", "area"),
        *("whole by sex", "state by sex", "area by sex"),
    ]
    for level, by in {"area": (), "state": "state", "state by sex": ["state", "sex"]}.items():
        plain = fit().predict(CENSUS, indicators=["head_count", "gini"], by=by, **ASKED)
        for name in ("head_count", "gini"):
            own, other = rows(found[level], name), rows(plain, name)
            assert_allclose(own["estimate"], other["estimate"], rtol=1e-9)
            assert_allclose(own["mse"], other["mse"], rtol=1e-6)
    assert len(found.table) == 2 * (1 + 3 + 12) * 3


def test_benchmarked_levels_and_subgroups_add_up_to_the_surveys_figures():
    found = published(subgroups="sex", benchmark="state", design={"weights": "w"})
    poor = (SURVEY["y"] < 1000) * SURVEY["w"]
    wanted = poor.groupby(SURVEY["state"]).sum() / SURVEY.groupby("state")["w"].sum()
    areas, groups = rows(found["area"]), rows(found["area by sex"])
    assert_allclose(added_up(areas, areas.index // 4), wanted)
    assert_allclose(rows(found["state"])["estimate"], wanted)
    assert_allclose(added_up(groups, groups.index), areas["estimate"])
    assert_allclose(areas["estimate"] - areas["moved"], rows(published()["area"])["estimate"])
    assert any("'gini' cannot be benchmarked" in note for note in found.notes)


def test_given_figures_are_met_and_must_agree():
    figures = {"A": 0.4, "B": 0.3, "C": 0.2}
    found = published(benchmark="state", figures={"head_count": figures})
    assert_allclose(rows(found["state"])["estimate"], [0.4, 0.3, 0.2])
    with pytest.raises(sae.DataError, match="contradict"):
        published(benchmark="state", figures={"head_count": figures | {"whole": 0.5}})
    with pytest.raises(sae.DataError, match="Write a rate as a fraction"):
        published(benchmark="whole", figures={"head_count": 15})


@pytest.mark.parametrize("against", ["whole", "state", {"area": 3}, 0.25])
def test_differences_are_from_what_was_asked(against):
    found = published(against=against)
    assert any("Use 200 or more" in note for note in found.notes)
    assert rows(found["area"], "gini")["difference"].isna().all() == (against == 0.25)
    for name in ["head_count"] if against == 0.25 else ["head_count", "gini"]:
        areas = rows(found["area"], name)
        if isinstance(against, str):
            larger = rows(found[against], name)["estimate"].to_numpy()
            reference = np.repeat(larger, 12 // len(larger))
        else:
            reference = areas["estimate"][3] if isinstance(against, dict) else against
        assert_allclose(areas["difference"], areas["estimate"] - reference, atol=1e-12)


def test_constrained_estimates_spread_more():
    plain, stretched = (
        rows(published(indicators="head_count", constrained=on)["area"]) for on in (False, True)
    )
    assert stretched["estimate"].std() > plain["estimate"].std()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"regions": "sex"}, "'sex' is no region, since it splits"),
        ({"regions": "county"}, "No table has a column 'county'"),
        ({"subgroups": "age"}, "census has no column 'age'"),
        ({"benchmark": "whole", "indicators": "gini"}, "does not add up"),
        ({"subgroups": "x"}, "too many to stand side by side"),
        ({"figures": {"head_count": 0.2}}, "no level"),
    ],
)
def test_what_cannot_be_published_is_named(keywords, message):
    with pytest.raises(sae.DataError, match=message):
        published(**keywords)


@pytest.mark.parametrize("kind", KINDS)
def test_every_family_gives_its_regions(kind):
    model, census = fit_of(kind), CALIFORNIA.population
    sizes = census["county"].value_counts()
    regions = pd.Series(sizes.index.str[0] < "N", sizes.index, name="half")
    has_units = model.family.rows == "unit"
    given = {"population": census} if has_units else {"sizes": sizes}
    found = sae.publish(model, regions=regions, replicates=10, **given)
    name = found["county"].table["indicator"].iloc[0]
    areas, halves = rows(found["county"], name), rows(found["half"], name)
    if "time" in areas:
        areas, halves = areas[areas["time"] == 1], halves[halves["time"] == 1]
    wanted = added_up(areas.assign(size=sizes), regions[areas.index])
    assert_allclose(halves["estimate"].sort_index(), wanted)
    assert (halves["mse"] > 0).all()


@pytest.mark.parametrize("link", [{}, {"unit_id": "id"}, {"excludes_sample": True}])
def test_the_order_of_categories_changes_nothing(link):
    census, survey = (each.assign(id=each.index) for each in (CENSUS, SURVEY))
    census = census.drop(survey.index) if "excludes_sample" in link else census
    orders = {"state": pd.CategoricalDtype(list("CAB")), "sex": pd.CategoricalDtype(["m", "f"])}
    model = sae.nested_error("y ~ x", survey.drop(columns="state"), area="area", transform="log")
    asked = {"indicators": "median", "regions": "state", "subgroups": "sex", "replicates": 3}
    plain, ordered = (
        sae.publish(model, sae.Census(each, **link), draws=3, **asked).table
        for each in (census, census.astype(orders))
    )
    assert_allclose(ordered[["estimate", "mse", "n"]], plain[["estimate", "mse", "n"]])


def test_a_benchmark_takes_no_rate_beyond_one():
    with pytest.warns(sae.SAEWarning):
        found = published(subgroups="sex", benchmark="whole", figures={"head_count": 0.9})
    areas, groups = rows(found["area"]), rows(found["area by sex"])
    assert areas["estimate"].max() == 1 == groups["estimate"].max()
    assert_allclose(np.average(areas["estimate"], weights=areas["size"]), 0.9)
    assert_allclose(added_up(groups, groups.index), areas["estimate"])


def test_means_and_totals_of_people_meet_one_figure():
    census, survey = (each.assign(people=1 + each.index % 4) for each in (CENSUS, SURVEY))
    given = {"survey": survey.assign(w=survey["w"] / 100), "design": {"weights": "w"}}
    asked = {"indicators": ["mean", "total"], "benchmark": "whole", "replicates": 3}
    found = sae.publish(fit(), sae.Census(census, unit_size="people"), **given, **asked)
    mean = np.average(survey["y"], weights=survey["w"] * survey["people"])
    assert_allclose(found["whole"].table["estimate"], [mean, mean * census["people"].sum()])
    with pytest.raises(sae.DataError, match="contradict"):
        sae.publish(fit(), census, figures={"mean": 1500, "total": 1500}, **asked)


@pytest.mark.parametrize(
    ("survey", "message"),
    [
        (SURVEY[(SURVEY["state"] != "B") | (SURVEY["y"] > 1000)], "end of its range"),
        (SURVEY[(SURVEY["state"] != "B") | ~SURVEY["state"].duplicated()], "only one unit"),
    ],
)
def test_a_survey_figure_that_says_too_little_is_refused(survey, message):
    with pytest.raises(sae.DataError, match=f"{message}.*'B'"):
        published(benchmark="state", survey=survey)


def test_figures_that_differ_by_rounding_agree():
    figures, sizes = {"A": 0.4, "B": 0.3, "C": 0.2}, CENSUS.groupby("state").size()
    whole = round(np.average([*figures.values()], weights=sizes), 3)
    found = published(benchmark="state", figures={"head_count": figures | {"whole": whole}})
    assert any("taken as rounding" in note for note in found.notes)


def test_categories_are_benchmarked_to_the_surveys_shares():
    model, census = fit_of("multinomial"), CALIFORNIA.population
    shares = CALIFORNIA.sample["school_type"].value_counts(normalize=True)
    names = [f"share_{each}" for each in shares.index]
    asked = {"indicators": names, "benchmark": "whole", "replicates": 3}
    with warnings.catch_warnings(action="ignore"):
        assert_allclose(sae.publish(model, census, **asked)["whole"].table["estimate"], shares)
        with pytest.raises(sae.DataError, match="add up to more than 1"):
            sae.publish(model, census, figures=dict.fromkeys(names, 0.4), **asked)


def test_weights_that_stand_for_the_sampled_areas_alone_are_noticed(tmp_path):
    survey, sizes = SURVEY[SURVEY["area"] > 2], CENSUS["area"].value_counts()
    of_areas = survey["area"].map(sizes / survey["area"].value_counts())
    fit = sae.nested_error("y ~ x", survey, area="area")

    def noted(weights, **more):
        given = {"survey": survey.assign(w=weights), "design": {"weights": "w"}, "regions": "state"}
        notes = sae.publish(fit, CENSUS, **given, **more).notes
        return [note for note in notes if getattr(note, "code", "") == "partial_survey"]

    (plain,), (caution,) = noted(of_areas), noted(of_areas, benchmark="whole")
    assert f"hold {CENSUS['area'].isin(survey['area']).mean():.0%} of the population" in plain
    model = fit.predict(CENSUS).table
    seen, every = (
        np.average(t["estimate"], weights=t["size"]) for t in (model[model["in_sample"]], model)
    )
    assert f"by about {abs(seen / every - 1):.1%} of their value" in caution
    is_small = abs(seen / every - 1) < model["cv"][model["in_sample"]].median() / 4
    assert caution.endswith("You can go on.") == is_small
    assert "You can go on" not in noted(of_areas, benchmark="state")[0]
    assert (plain.severity, caution.severity) == ("note", "caution")
    assert (
        noted(of_areas, benchmark="whole", figures={"mean": survey["y"].mean()})[0].severity
        == "note"
    )
    assert not noted(of_areas * len(CENSUS) / of_areas.sum(), benchmark="whole")

    given = {"survey": survey.assign(w=of_areas), "design": {"weights": "w"}, "regions": "state"}
    sae.write(sae.publish(fit, CENSUS, **given), tmp_path / "a.csv")
    written = pd.read_csv(tmp_path / "a.csv").query("level == 'state'").set_index("area")
    covered = CENSUS["area"].isin(survey["area"]).groupby(CENSUS["state"]).mean()
    assert_allclose(written["covered"], covered[written.index])


def test_a_level_that_does_not_exist_names_those_that_do():
    publication = sae.datasets.iowa_crops().analysis().publication()
    with pytest.raises(KeyError, match="county"):
        publication["area"]
    assert "area" not in publication

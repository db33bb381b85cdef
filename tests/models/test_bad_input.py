"""Each refusal names its culprit, and ordinary flaws are notes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import saewidgets as sae
from saewidgets.core import mixed
from tests.models.made_up import area_estimates, incomes, units

UNITS, AREAS = units(), area_estimates()


def changed(frame, column, value, rows=(3,)):
    frame = frame.astype({column: object if isinstance(value, str) else float})
    frame.loc[list(rows), column] = value
    return frame


def unit_fit(formula="y ~ x", data=UNITS, **options):
    return sae.nested_error(formula, data, **{"area": "area", **options})


def area_fit(formula="y ~ x", data=AREAS, **options):
    return sae.fay_herriot(formula, data, **{"area": "area", "variance": "psi", **options})


REFUSALS = {
    "column of the data, but got Series": lambda: area_fit(variance=AREAS["psi"]),
    "column of the data, but got ndarray": lambda: unit_fit(weights=UNITS["weight"].to_numpy()),
    "column of the census, but got Series": lambda: sae.Census(UNITS, unit_size=UNITS["weight"]),
    "column of the area means, but got Series": lambda: sae.AreaMeans(AREAS, size=AREAS["size"]),
    "shift='1' must be a number": lambda: unit_fit(shift="1"),
    "area_variance='1' must be": lambda: unit_fit(area_variance="1"),
    "level='95' must lie": lambda: area_fit().predict(level="95"),
    "no indicator None": lambda: area_fit().predict(indicators=None),
    "value='3' must be a number": lambda: sae.exceedance(area_fit().predict(), "3"),
    "no column 'xx'.*Did you mean 'x'": lambda: unit_fit("y ~ xx"),
    "no column 'county'": lambda: unit_fit(area="county"),
    "no '~'": lambda: unit_fit("y + x"),
    "effects of 'z'": lambda: unit_fit("y ~ x + (1 | z)"),
    "'sum' is collinear with 'x', 'z'": lambda: unit_fit(
        "y ~ x + z + sum", UNITS.eval("sum = x + 2 * z")
    ),
    "'near' is collinear with 'x'": lambda: area_fit(
        "y ~ x + near", AREAS.eval("near = x + 1e-7 * z")
    ),
    "'one' has the same value": lambda: unit_fit("y ~ one", UNITS.assign(one=0.1)),
    "same value in every row": lambda: unit_fit(data=UNITS.assign(y=0.1)),
    "identify the area": lambda: unit_fit("y ~ C(area)"),
    "reproduce the response exactly": lambda: unit_fit(data=UNITS.eval("y = 2 * x")),
    (
        r"'x' in the data is infinite in 1 row "
        r"\(index 3\)"
    ): lambda: unit_fit(data=changed(UNITS, "x", np.inf)),
    "'y' in the data is infinite": lambda: area_fit(data=changed(AREAS, "y", -np.inf)),
    "'y' in the data must hold numbers.*'ten'": lambda: unit_fit(data=changed(UNITS, "y", "ten")),
    "'x' holds numbers stored as text": lambda: unit_fit(data=changed(UNITS, "x", "?")),
    ("'y' is zero or negative in 1 row.*shift above 4"): lambda: unit_fit(
        data=changed(UNITS, "y", -4), transform="log"
    ),
    r"positive values.*1 area \(3\)": lambda: area_fit(
        data=changed(AREAS, "y", 0), transform="log"
    ),
    "Divide percentages by 100": lambda: area_fit(transform="arcsine"),
    r"'psi' is negative in 1 area \(3\)": lambda: area_fit(data=changed(AREAS, "psi", -1)),
    "never taken as exact.*smoothing=": lambda: area_fit(data=changed(AREAS, "psi", 0)),
    "zero, missing or undefined in 1 area": lambda: area_fit(data=changed(AREAS, "psi", np.nan)),
    "-222222222 in 1": lambda: area_fit(data=changed(AREAS, "psi", -222222222)),
    "exactly one of.*got variance and std_error": lambda: area_fit(std_error="psi"),
    "needs its level": lambda: area_fit(variance=None, margin="psi"),
    "write 0.95": lambda: area_fit(variance=None, margin="psi", margin_level=90),
    "2 sampled areas: too few": lambda: unit_fit(data=UNITS[UNITS["area"] < 2]),
    "3 areas with a direct estimate: too few": lambda: area_fit(data=AREAS.head(3)),
    "one row for each area, fay_herriot": lambda: unit_fit(data=AREAS),
    "more than one row for 0": lambda: area_fit(data=UNITS.assign(psi=1)),
    "Did you mean 'reml'": lambda: unit_fit(method="REML"),
    "transform='sqrt' is not available": lambda: area_fit(transform="sqrt"),
    "'z' cannot be dropped": lambda: unit_fit().refit(drop="z"),
    "needs the population": lambda: unit_fit().predict(),
    "no column 'x' in the census": lambda: unit_fit().predict(UNITS.drop(columns="x")),
    "'x' in the census is missing in 1 row": lambda: unit_fit().predict(
        changed(UNITS, "x", np.nan)
    ),
    "'area' in the census is missing": lambda: unit_fit().predict(changed(UNITS, "area", np.nan)),
    "category 'd', which the sample lacks": lambda: unit_fit("y ~ kind").predict(
        changed(UNITS, "kind", "d")
    ),
    "category 'e', which the sample lacks": lambda: unit_fit("y ~ x:kind").predict(
        changed(UNITS, "kind", "e")
    ),
    "unsampled areas has the category 'd'": lambda: area_fit(
        "y ~ kind", changed(changed(AREAS, "kind", "d"), "y", np.nan)
    ).predict(),
    "None of the area ids": lambda: unit_fit().predict(UNITS.eval("area = area + 100")),
    "smaller than the sample.*AreaMeans": lambda: unit_fit().predict(UNITS.drop_duplicates("area")),
    "'kind_b', 'kind_c'": lambda: unit_fit("y ~ kind").predict(
        sae.AreaMeans(UNITS.drop_duplicates("area"))
    ),
    "Give a Census": lambda: unit_fit(transform="log").predict(
        sae.AreaMeans(UNITS.drop_duplicates("area"))
    ),
    "A total needs": lambda: unit_fit().predict(
        sae.AreaMeans(UNITS.drop_duplicates("area")), indicators="total"
    ),
    "Did you mean 'head_count'": lambda: unit_fit().predict(UNITS, indicators="headcount"),
    "'gini' cannot be estimated": lambda: area_fit().predict(indicators="gini"),
    "mse='analytic' does not exist": lambda: unit_fit(transform="dual").predict(
        UNITS, mse="analytic"
    ),
    "Give one of the two": lambda: sae.Census(UNITS, unit_id="x", excludes_sample=True),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(sae.DataError, match=message):
        REFUSALS[message]()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda census, unit: census[census["unit"] != unit], "are not in the census"),
        (
            lambda census, unit: pd.concat([census, census[census["unit"] == unit]]),
            "more than once",
        ),
        (
            lambda census, unit: census.assign(area=census["area"].mask(census["unit"] == unit, 0)),
            "another 'area'",
        ),
    ],
)
def test_a_broken_link_names_the_unit(edit, message):
    sample, census = incomes()
    unit = sample["unit"].iloc[0]
    with pytest.raises(sae.DataError, match=rf"\({unit}\).*{message}"):
        unit_fit(data=sample).predict(sae.Census(edit(census, unit), unit_id="unit"))


def test_rows_with_missing_values_are_left_out_with_a_count():
    fit = unit_fit(data=changed(changed(UNITS, "x", np.nan, (3, 4)), "y", np.nan, (9,)))
    assert fit.loglik == pytest.approx(unit_fit(data=UNITS.drop([3, 4, 9])).loglik)
    assert f"3 of {len(UNITS)} rows ('y' in 1, 'x' in 2)" in fit.notes[0]
    assert fit.refit(drop="x").n_obs == len(UNITS) - 1


@pytest.mark.parametrize("spell", [lambda area: f"{area:05d}", float, lambda area: f" {area}.0"])
def test_ids_match_across_spellings_with_a_note(spell):
    sample, census = (frame.eval("area = area + 6001") for frame in incomes())
    expected = unit_fit(data=sample).predict(sae.Census(census, unit_id="unit")).table
    other = census.assign(area=census["area"].map(spell), unit=census["unit"].map(spell))
    found = unit_fit(data=sample).predict(sae.Census(other, unit_id="unit"))
    assert_allclose(found.table["estimate"], expected["estimate"])
    assert list(found.table["area"]) == [spell(area) for area in expected["area"]]
    assert spell is float or any("leading zeros" in note for note in found.notes)


def test_ambiguous_ids_are_never_guessed():
    census = UNITS.assign(area=UNITS["area"].astype(str))
    census = pd.concat([census, census[census["area"] == "1"].assign(area="01")])
    with pytest.raises(sae.DataError, match="cannot be told apart"):
        unit_fit().predict(census)


def test_sampled_areas_outside_the_population_inform_the_fit_and_are_listed():
    sample, census = incomes()
    whole = unit_fit(data=sample).predict(census).table
    part = unit_fit(data=sample).predict(census[census["area"] != 7])
    assert_allclose(part.table["estimate"], whole[whole["area"] != 7]["estimate"])
    assert any("lacks 1 area (7)" in note for note in part.notes)


def test_a_covariate_in_other_units_gets_a_warning():
    with pytest.warns(sae.SAEWarning, match="far from the survey's for 'z'"):
        estimates = unit_fit("y ~ x + z").predict(UNITS.eval("z = 100 * z"))
    assert any("'z'" in note for note in estimates.notes)


def test_zero_variance_and_non_convergence_are_said(monkeypatch):
    assert "estimated as zero" in area_fit(data=AREAS.eval("psi = 50 * psi")).notes[0]
    solve = mixed.solve
    monkeypatch.setattr(mixed, "solve", lambda *arguments: solve(*arguments) + mixed.UNCONVERGED)
    with pytest.warns(sae.SAEWarning, match="did not converge"):
        fit = unit_fit()
    assert not fit.converged
    assert "did not converge" in fit.predict(UNITS).notes[0]


def test_smoothing_replaces_and_marks_the_variances():
    frame = changed(changed(AREAS.eval("psi = 30 / n"), "psi", 0, (3,)), "psi", np.nan, (8,))
    estimates = area_fit(data=frame, sample_size="n", smoothing="invalid").predict()
    assert list(np.flatnonzero(estimates.table["smoothed"])) == [3, 8]
    assert_allclose(estimates.table["sampling_variance"], 30 / AREAS["n"])
    assert "2 areas (3, 8) is smoothed" in estimates.notes[0]
    assert area_fit(sample_size="n", smoothing="all").predict().table["smoothed"].all()


def test_reprs_keep_text_as_text():
    fit = unit_fit(sae.Formula("y", ["<script>x"]), UNITS.rename(columns={"x": "<script>x"}))
    estimates = unit_fit(data=UNITS.assign(area="<b>" + UNITS["area"].astype(str)))
    assert "<script>" not in fit._repr_html_()
    assert "<b>0" not in estimates.predict(estimates.design.rows.frame)._repr_html_()
    assert "<script>x" in repr(fit)


@pytest.mark.parametrize("storage", ["numpy_nullable", "pyarrow", "object"])
def test_formula_terms_do_not_depend_on_the_storage_type(storage):
    data = UNITS.assign(flag=UNITS["z"] > 2, count=UNITS["weight"].astype(int))
    stored = (
        data.astype(object) if storage == "object" else data.convert_dtypes(dtype_backend=storage)
    )
    formula = "y ~ x * kind + flag:z + C(count):level"
    expected, fit = unit_fit(formula, data), unit_fit(formula, stored)
    pd.testing.assert_frame_equal(fit.coefficients, expected.coefficients)
    assert_allclose(fit.fitted_values(stored), expected.fitted_values())


@pytest.mark.parametrize("excludes_sample", [False, True])
def test_groups_spelt_differently_in_the_sample_keep_their_sample_size(excludes_sample):
    sample, census = incomes()
    census = sae.Census(
        census.assign(sex=census["sex"].str.upper()), excludes_sample=excludes_sample
    )
    table = unit_fit(data=sample).predict(census, by="sex").table
    assert table["n"].tolist() == sample["sex"].value_counts().sort_index().tolist()


def test_sampled_units_in_no_group_are_noted():
    sample, census = incomes()
    notes = unit_fit(data=sample.assign(sex=1)).predict(census, by="sex").notes
    assert f"n leaves out {len(sample)} sampled units" in notes[0]


@pytest.mark.parametrize("name", ["in_sample", "gamma", "g1"])
def test_a_group_column_never_replaces_a_result(name):
    sample, census = incomes()
    fit = unit_fit(data=sample)
    table = fit.predict(census.rename(columns={"region": name}), by=[name, name]).table
    assert table[f"{name}_group"].tolist() == [0, 1, 2]
    assert table[name].equals(fit.predict(census, by="region").table[name])


def test_an_area_level_model_lists_the_areas_that_the_population_lacks():
    others = AREAS[1:].assign(region=AREAS["area"] % 2, area=AREAS["area"].astype(str))
    fit, population = area_fit(), sae.AreaMeans(others, size="size")
    loose, lacking = fit.predict(population, by="region").notes
    assert "differ only in type" in loose
    assert "1 area (0). No region includes" in lacking
    means = fit.predict(population)
    assert "no size for 1 area (0)" in means.notes[-1]
    assert means.table["size"].isna().tolist() == [True] + [False] * len(others)
    assert_allclose(means.table[["estimate", "mse"]], fit.predict().table[["estimate", "mse"]])
    with pytest.raises(sae.DataError, match="no size for 1 area"):
        fit.predict(population, indicators="total")


def test_an_area_level_model_takes_no_sizes_from_a_census_without_the_sample():
    census = sae.Census(AREAS.loc[AREAS.index.repeat(3)], excludes_sample=True)
    assert "size" not in area_fit().predict(census).table
    with pytest.raises(sae.DataError, match="whole sizes"):
        area_fit().predict(census, indicators="total")


def test_an_analysis_gives_area_level_totals_without_an_area_that_the_population_lacks():
    sample, census = incomes()
    analysis = sae.Analysis(
        sample, "y", area="area", covariates="x", population=census[census["area"] != 5],
        family="fay_herriot", indicator="total",
    ).wait()  # fmt: skip
    assert set(analysis.estimates.table["area"]) == set(census["area"]) - {5}
    assert any("1 area (5)" in note for note in analysis.notes)


@pytest.mark.parametrize("threshold", [0.6, 1e6])
def test_a_poverty_line_outside_the_survey_gets_a_warning(threshold):
    sample, census = incomes()
    fit = unit_fit(data=sample, transform="log")
    with pytest.warns(sae.SAEWarning, match="outside the survey's values"):
        fit.predict(census, indicators="head_count", threshold=threshold, mse=None)


def test_options_that_do_not_do_what_they_seem_to_are_noted():
    assert "sampling errors are taken to be on that scale" in area_fit("np.log(y) ~ x").notes[0]
    assert "shift=5 has no effect" in unit_fit(transform=sae.BoxCox(0.3, shift=1), shift=5).notes[0]


def test_an_analysis_excludes_one_area_or_row_or_none():
    analysis = sae.Analysis(UNITS, "y", area="area", covariates="x")
    analysis.update(excluded_areas=3, excluded_rows=0)
    assert (analysis.excluded_areas, analysis.excluded_rows) == ((3,), (0,))
    analysis.update(excluded_areas=None, excluded_rows=None, options=None)
    assert analysis.wait().fit.n_obs == len(UNITS)


@pytest.mark.parametrize("values", [[7, 3], [7, 3, 5], [True, False]])
@pytest.mark.parametrize("term", ["code", "C(code)"])
def test_a_factor_with_numbers_for_levels_interacts_like_text(values, term):
    data = UNITS.assign(code=np.resize(values, len(UNITS)))
    expected = unit_fit("y ~ z + code:x", data.astype({"code": str}))
    coded = data.astype({"code": "category"}) if term == "code" else data
    assert_allclose(
        unit_fit(f"y ~ z + {term}:x", coded).fitted_values(data), expected.fitted_values()
    )


def test_an_unsampled_area_far_beyond_all_direct_estimates_is_named():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": range(32), "x": [*rng.normal(size=30), 1.0, 9.0], "v": 0.5})
    table["y"] = (table["x"] + rng.normal(size=32)).where(table["area"] < 30)
    fit = sae.fay_herriot("y ~ x", table, area="area", variance="v")
    with pytest.warns(sae.SAEWarning, match=r"far beyond all direct estimates in 1 area \(31\)"):
        fit.predict()

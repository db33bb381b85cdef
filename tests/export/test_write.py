import csv
import io
import json
import re
import zipfile
from base64 import b64decode
from dataclasses import replace
from html.parser import HTMLParser

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import saewidgets as sae
from saewidgets.errors import quietly
from saewidgets.models import resampling
from tests.export.texts import IDS, MARKUP, RESPONSE

NUMBERS = ["estimate", "mse", "cv", "lower", "upper", "direct"]
READERS = {
    "csv": pd.read_csv,
    "xlsx": lambda path: pd.read_excel(path, engine="calamine"),
    "gpkg": lambda path: gpd.read_file(path, layer="estimates"),
}


def written(result, path, **options):
    sae.write(result, path, **options)
    return path


def sheets(path):
    return pd.read_excel(path, None, header=None, engine="calamine", keep_default_na=False)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.html = [], "", path.read_text(encoding="utf-8")
        self.feed(self.html)
        self.figures = json.loads(re.search(r'id="figures">(.*?)</script>', self.html)[1])

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += "" if self.cdata_elem else data


def arrays(value):
    if isinstance(value, dict) and "base64" in value:
        yield np.frombuffer(b64decode(value["base64"]), value["dtype"])
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from arrays(each)


@pytest.mark.parametrize("suffix", READERS)
def test_numbers_and_flags(finished, tmp_path, suffix):
    table, expected = READERS[suffix](written(finished, tmp_path / f"a.{suffix}")), finished.table()
    assert table["area"].tolist() == table["name"].tolist() == expected["area"].tolist()
    assert_allclose(table[NUMBERS], expected[NUMBERS], rtol=1e-13)
    flags = np.select([table["cv"] <= 0.03, table["cv"] <= 0.04], ["publish", "warn"], "suppress")
    assert_array_equal(table["release"], flags)
    assert len(set(flags)) == 3


@pytest.mark.parametrize("suffix", READERS)
def test_plain_estimates_with_names_and_rules(schools, tmp_path, suffix):
    with quietly():
        estimates = sae.direct(schools.sample, "api00", area="county", indicators=["mean", "gini"])
    shapes = schools.geometry.assign(label=schools.geometry["county"].str.upper())
    options = {"geometry": shapes, "area": "county", "area_names": "label"}
    path = written(
        estimates, tmp_path / f"a.{suffix}", release=sae.ReleaseRules(min_n=5), **options
    )
    table = READERS[suffix](path)
    assert_array_equal(table["name"], estimates.table["area"].str.upper())
    assert_array_equal(table["release"], sae.release_flags(estimates, sae.ReleaseRules(min_n=5)))


def test_the_mse_is_final(schools, tmp_path):
    analysis = schools.analysis(mse="bootstrap", replicates=300)
    table = READERS["csv"](written(analysis, tmp_path / "a.csv"))
    expected = analysis.fit.predict(schools.options["population"], mse="bootstrap", replicates=300)
    assert_allclose(table["mse"], expected.table["mse"], rtol=1e-12)


def test_a_failed_mse_is_never_written(schools, tmp_path, monkeypatch):
    def breaking(*arguments, bootstrap=resampling.bootstrap):
        yield replace(next(iter(bootstrap(*arguments))), fraction=0.5)
        raise MemoryError("no memory")

    monkeypatch.setattr(resampling, "bootstrap", breaking)
    with pytest.raises(sae.DataError, match=r"no final estimates.*no memory"):
        sae.write(schools.analysis(mse="bootstrap", replicates=4), tmp_path / "a.csv")
    assert not list(tmp_path.iterdir())


def test_without_an_mse_everything_is_suppressed(schools, tmp_path):
    text = Page(written(schools.analysis(mse=None), tmp_path / "a.html")).text
    assert "No MSE was estimated" in text
    assert "all 57 estimates should not be quoted" in text


def test_the_workbook_has_the_model_checks_and_notes(finished, tmp_path):
    book = sheets(written(finished, tmp_path / "a.xlsx"))
    assert list(book) == ["Estimates", "All areas", "County", "Key", "Model", "Checks", "Notes"]
    meals = book["Model"].set_index(0).loc["meals"].tolist()
    assert_allclose(meals, finished.fit.coefficients.loc["meals"])
    assert book["Checks"][0].tolist()[1:] == finished.checks(slow=False).table["title"].tolist()
    assert set(finished.notes) <= set(book["Notes"][1])


def test_the_geopackage_keeps_shapes_and_names_those_it_lacks(finished, schools, tmp_path):
    shapes = schools.geometry[schools.geometry["county"] != "Kern"].to_crs(3310)
    path = written(finished.estimates, tmp_path / "a.gpkg", geometry=shapes, area="county")
    layer = READERS["gpkg"](path).set_index("area")
    assert layer.crs == shapes.crs
    assert layer.geometry["Kern"] is None
    assert layer.geometry["Inyo"].equals(shapes.set_index("county").geometry["Inyo"])
    assert "without a shape: 1 area (Kern)" in " ".join(gpd.read_file(path, layer="notes")["note"])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.txt", "names no format"), ("a.json", "analysis.save"), ("none/a.csv", "no folder"),
        ("a.gpkg", "needs boundaries"), ("a.html", "needs an Analysis"),
    ],
)  # fmt: skip
def test_refusals(finished, tmp_path, name, message):
    with pytest.raises(sae.DataError, match=message):
        sae.write(finished.estimates, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("separator", ",;\t")
def test_no_csv_cell_is_a_formula(hostile, tmp_path, separator):
    text = written(hostile, tmp_path / "a.csv").read_bytes().decode("utf-8-sig")
    rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=separator))
    cells = [cell for row in rows for cell in row if not re.match(r"-[0-9.e-]+(,|$)", cell)]
    assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]
    if separator == ",":
        assert {"-5", "007", "NA", "Mödling", MARKUP, "'=1+1"} <= {row[0] for row in rows}
        assert [float(row[3]) for row in rows[1:]] == hostile.table()["estimate"].tolist()


def test_no_workbook_cell_is_a_formula_or_a_link(hostile, tmp_path):
    path = written(hostile, tmp_path / "a.xlsx")
    assert set(sheets(path)["Estimates"][0][1:]) == set(IDS)
    with zipfile.ZipFile(path) as book:
        parts = [book.read(name) for name in book.namelist() if "worksheets/" in name]
    assert len(parts) == 6
    assert not any(re.search(rb"<f[ >]|<hyperlink", part) for part in parts)


def test_long_ids_keep_their_digits_in_a_workbook(finished, tmp_path):
    table = finished.estimates.table.assign(area=10**17 + np.arange(57))
    path = written(replace(finished.estimates, table=table), tmp_path / "a.xlsx")
    assert sheets(path)["Estimates"][0][2] == "100000000000000001"


def test_a_geopackage_keeps_text_as_it_is(hostile, tmp_path):
    assert set(READERS["gpkg"](written(hostile, tmp_path / "a.gpkg"))["area"]) == set(IDS)


def test_text_is_text_in_the_report(hostile, tmp_path):
    page = Page(written(hostile, tmp_path / "a.html"))
    assert page.tags.count("script") == 3
    assert not {"i", "r"} & set(page.tags)
    assert page.tags.count("img") == page.html.count('<img src="data:image/svg')
    assert all(text in page.text for text in (RESPONSE, MARKUP, "{{ 7 * 191 }}"))
    assert set(page.figures["scope"]["names"]) == set(IDS)


def test_the_report_says_what_was_done(finished, tmp_path):
    text, table = Page(written(finished, tmp_path / "a.html")).text, finished.table()
    first, second = (each.caic for each in finished.state.history.tried)
    assert f"were tried, this one has the lowest cAIC, by {first - second:.1f}." in text
    assert f"{(table['cv'] > 0.04).sum()} should not be quoted" in text
    assert f"to {table['estimate'][table['cv'] <= 0.04].max():.1f} in " in text
    assert all(part in text for part in (finished.code(), np.__version__, *finished.notes))


def test_the_report_admits_a_model_that_was_not_the_best(schools, tmp_path):
    analysis = schools.analysis(covariates=["meals"])
    analysis.excluded_rows = [0]
    analysis.update(excluded_rows=[], covariates=["ell"])
    text = Page(written(analysis, tmp_path / "a.html")).text
    assert "Of the 2 comparable models that were tried, this one is number 2" in text
    assert "1 other model that was tried cannot be ranked" in text


def test_the_report_holds_no_unit(schools, tmp_path):
    data = schools.sample.assign(api00=schools.sample["api00"] + 0.12345).rename("pupil{}".format)
    data.iloc[7, data.columns.get_loc("api00")] += 2000
    with quietly():
        analysis = sae.Analysis(data, "api00", **schools.options)
    assert "pupil7" in analysis.checks("unit_influence")["unit_influence"].reading
    assert (analysis.table()["n"] == 1).any()
    page = Page(written(analysis, tmp_path / "a.html"))
    assert "pupil" not in page.text + json.dumps(page.figures)
    for values in arrays(page.figures["figures"]):
        assert len(values) < len(data)
    lone = analysis.table().query("n == 1")["direct"].to_numpy()
    drawn = np.concatenate(list(arrays(page.figures["figures"])))
    assert not np.isclose(drawn[:, None], lone, rtol=1e-12).any()


def test_run_gives_the_numbers_of_the_analysis(finished, tmp_path, cli):
    finished.save(path := tmp_path / "a.json")
    code, out, err = cli("run", path)
    table = READERS["csv"](io.StringIO(out))
    assert code == 0
    assert_allclose(table[NUMBERS], finished.table()[NUMBERS], rtol=1e-10)
    assert "Note: 17 areas have no sample" in err
    assert cli("run", path, "--out", tmp_path / "b.xlsx")[:2] == (0, "")
    assert_array_equal(READERS["xlsx"](tmp_path / "b.xlsx")["release"], table["release"])


def test_run_warns_of_other_data_and_fails_plainly(finished, schools, tmp_path, cli):
    finished.save(path := tmp_path / "a.json")
    schools.sample.to_csv(tmp_path / "same.csv", index=False)
    schools.geometry.to_file(tmp_path / "same.gpkg")
    code, _, err = cli(
        "run", path, "--data", tmp_path / "same.csv", "--geometry", tmp_path / "same.gpkg"
    )
    assert (code, "Warning" in err) == (0, False)
    schools.sample[1:].to_csv(tmp_path / "fewer.csv", index=False)
    assert (
        "Warning: The data are not those" in cli("run", path, "--data", tmp_path / "fewer.csv")[2]
    )
    for arguments in (["none.json"], [tmp_path / "same.csv"], [path, "--out", "a.pdf"]):
        code, out, err = cli("run", *arguments)
        assert (code, out, err.count("\n")) == (1, "", 1)


def test_every_period_is_written_and_the_marked_one_is_reported(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"id": np.repeat(np.arange(12), 4), "year": np.tile([1, 2, 3, 4], 12) + 2020}
    )
    data = data.assign(v=0.5, y=10 + rng.normal(size=12)[data["id"]] + rng.normal(size=48))
    with quietly():
        analysis = sae.Analysis(
            data, "y", area="id", variance="v", time="year", family="space_time"
        )
        analysis.period = 2022
        analysis.save(tmp_path / "a.json")
        again = sae.load(tmp_path / "a.json", data)
    table = pd.read_csv(written(again, tmp_path / "a.csv")).set_index(["area", "time"])
    expected = analysis.estimates.table.set_index(["area", "time"])
    assert_allclose(table["estimate"][expected.index], expected["estimate"], rtol=1e-9)
    assert "for 12 areas in 2022" in Page(written(again, tmp_path / "a.html")).text

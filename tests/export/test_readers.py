"""The workbook's sheets for readers, and the report, against what is published."""

import re
import zipfile
from base64 import b64decode
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import saewidgets as sae
from saewidgets.errors import quietly
from saewidgets.export.drawing import fonts
from saewidgets.export.report import maps
from saewidgets.export.worksheet import sheet_names
from tests.estimates.test_publish import SURVEY, rows
from tests.export.test_write import Page, arrays, sheets, written
from tests.families import CALIFORNIA, KINDS, fit_of
from tests.widgets.test_publish_step import opened

LABELS = {"whole": "Utopia", "state": "Key", "area": "=Ward: [a/b]", "y": "Income"}


@cache
def analysis():
    """Area 2 has one sampled unit, and area 5 none."""
    return opened(
        SURVEY[(SURVEY["area"] != 2) | ~SURVEY["area"].duplicated()],
        threshold=1000.0, indicators=["head_count", "mean", "gini"], regions=["state"],
        subgroups=["sex"], benchmark="whole", labels=LABELS, unit="€",
        map_style=sae.MapStyle(title="Typed <title>", source="Our survey"),
    )  # fmt: skip


def pictures(page):
    return [b64decode(svg).decode() for svg in re.findall(r'<img src="[^,]+,([^"]+)"', page.html)]


def test_each_level_has_a_sheet_with_what_is_published(tmp_path):
    book = sheets(path := written(analysis(), tmp_path / "a.xlsx"))
    assert list(book) == [
        "Estimates", "Utopia", "Key (2)", "=Ward a b", "Utopia by sex", "Key by sex",
        "=Ward a b by sex", "Key", "Model", "Checks", "Notes",
    ]  # fmt: skip
    publication, sheet = analysis().publication(), book["=Ward a b"]
    assert "The poverty line is 1,000 €." in sheet[0][1]
    for label, name in (("Poverty rate (%)", "head_count"), ("Mean income (€)", "mean")):
        start, wanted = sheet.loc[2].tolist().index(label), rows(publication["area"], name)
        block = sheet.loc[4:15, start : start + 6].set_axis(sheet.loc[3, start : start + 6], axis=1)
        assert_allclose(block["Estimate"].astype(float), wanted["estimate"])
        assert_allclose(block["Standard error"].astype(float), np.sqrt(wanted["mse"]))
        assert_allclose(block["Moved by benchmark"].astype(float), wanted["moved"])
        words = wanted["differs"].map({1: "Higher", 0: "", -1: "Lower"})
        assert block["Compared with Utopia"].tolist() == words.tolist()
    sheet, wanted = book["Key by sex"], rows(publication["state by sex"])
    start = sheet.loc[2].tolist().index("Poverty rate (%)")
    for column, sex in ((start, "f"), (start + 3, "m")):
        assert sheet[column][3] == sex
        assert_allclose(sheet[column][5:8].astype(float), wanted["estimate"][wanted["sex"] == sex])
    assert {"Standard error", "Caution", "Unreliable"} <= set(book["Key"][0])
    with zipfile.ZipFile(path) as parts:
        assert b'activeTab="3"' in parts.read("xl/workbook.xml")
        assert b"Print_Titles" in parts.read("xl/workbook.xml")
        assert b'formatCode="#,##0.0%"' in parts.read("xl/styles.xml")
        assert not re.search(rb"<f[ >]", parts.read("xl/worksheets/sheet4.xml"))


def test_sheet_names_are_legal_and_distinct():
    titles = ["notes", "history", "'a'", "", "?", "x" * 40, "X" * 41, "😀" * 20, "a\nb\x00"]
    assert sheet_names(titles, ["Notes"]) == [
        "notes (2)", "history (2)", "a", "Level", "Level (2)", "x" * 31, "X" * 27 + " (2)",
        "😀" * 15, "a b",
    ]  # fmt: skip


def test_the_report_opens_with_what_is_published(tmp_path):
    page, publication = Page(written(analysis(), tmp_path / "a.html")), analysis().publication()
    summary, areas = page.text[: page.text.index("Why this model")], rows(publication["area"])
    assert (areas["differs"] == 1).sum() == 1
    whole = rows(publication["whole"])["estimate"].iloc[0]
    for text in (
        f"For Utopia, the poverty rate is {whole:.1%}",
        "The poverty line is 1,000 €.",
        f"{areas['estimate'].min():.1%}{areas['estimate'].median():.1%}{areas['estimate'].max():.1%}",
        f"1 is clearly higher than Utopia: no. {areas['differs'].idxmax()}.",
        "1 of the 12 areas has no sample",
        "benchmarked to the survey's own figures for Utopia",
    ):
        assert text in summary.replace("*", "").replace("†", "")
    for level in publication.values():
        assert all(f"{value:.1%}" in page.text for value in rows(level)["estimate"])
        assert all(f"{value:.3f}" in page.text for value in rows(level, "gini")["estimate"])
    assert_allclose(next(arrays(page.figures["figures"]["map"]["layers"])), areas["estimate"])
    drawn = np.concatenate(list(arrays(page.figures["figures"]["intervals"])))
    assert not np.isin(areas["unbenchmarked"], drawn).any()
    assert ["Typed &lt;title&gt;" in svg for svg in pictures(page)] == [True, True, *[False] * 3]
    assert all("Our survey" in svg for svg in pictures(page))


def test_without_matplotlib_the_report_prints_its_own_map(tmp_path, monkeypatch):
    def missing(*_):
        fonts.require_extra("no_such_package", "io")

    monkeypatch.setattr(maps, "picture_of", missing)
    page = Page(written(analysis(), tmp_path / "a.html"))
    assert not pictures(page)
    assert 'class="on-screen"' not in page.html
    assert "a ring marks an area without a sample" in page.text


@pytest.mark.parametrize("limit", [0.3, 1e-6])
def test_blanking_leaves_no_trace(tmp_path, limit):
    plain = opened(threshold=1000.0, benchmark="whole", against={"area": 5})
    for each in (analysis(), plain):
        rules, table = sae.ReleaseRules(limit, limit, blank=True), each.publication().table
        hidden = table[~(table["cv"] <= limit)]
        values = hidden[["estimate", "unbenchmarked", "lower", "upper"]].stack()
        secrets = pd.concat([values, table.query("n == 1")["direct"]]).dropna()
        secrets = secrets[secrets % 1 != 0].to_numpy(float)
        assert len(secrets) > 5
        page = Page(written(each, tmp_path / "a.html", release=rules))
        book = sheets(written(each, tmp_path / "a.xlsx", release=rules))
        cells = [v for sheet in book.values() for v in sheet.to_numpy().flat if type(v) is float]
        loose = re.findall(r"\d+\.\d{6,}", page.html[page.html.index('id="figures"') :])
        found = np.concatenate([cells, *arrays(page.figures["figures"]), np.array(loose, float)])
        assert not np.isclose(found[:, None], secrets, rtol=1e-9, atol=0).any()
        if limit < 0.01:
            assert not re.search(r'class="number[^>]*>[^<]*\d\.\d%<', page.html)


def test_blanking_hides_the_surveys_extremes(tmp_path):
    with quietly():
        far = opened(threshold=1e9)
    for blank in (False, True):
        text = Page(written(far, tmp_path / "a.html", release=sae.ReleaseRules(blank=blank))).text
        assert "lies outside the survey's values" in text
        assert (f"{SURVEY['y'].max():.4g})" in text) != blank


@pytest.mark.parametrize("kind", KINDS)
def test_every_familys_estimates_have_a_readers_sheet(kind, tmp_path):
    fit = fit_of(kind)
    with quietly():
        estimates = fit.predict(
            CALIFORNIA.population if fit.family.rows == "unit" else None, mse=None
        )
    sheet = sheets(written(estimates, tmp_path / "a.xlsx"))["Area"]
    values = sheet.loc[4:, sheet.loc[3] == "Estimate"].to_numpy(float)
    assert_allclose(np.sort(values.flat), np.sort(estimates.table["estimate"]))


def test_a_gini_beside_a_rate_is_no_percentage(tmp_path):
    asked = {"indicators": ["head_count", "gini"], "threshold": 1000}
    book = sheets(written(sae.direct(SURVEY, "y", area="area", **asked), tmp_path / "a.xlsx"))
    assert {"Poverty rate (%)", "Gini coefficient"} <= set(book["Area"].loc[2])


@pytest.mark.parametrize("choices", [{"indicator": "gini"}, {"against": None, "mse": None}])
def test_a_report_without_a_whole_or_a_comparison(choices, tmp_path):
    text = Page(written(opened(**choices), tmp_path / "a.html")).text
    assert "Who differs" not in text
    assert ("There is no figure for all 12 areas together." in text) == ("indicator" in choices)

import saewidgets as sae
from tests.browser.harness import settle
from tests.export.texts import MARKUP, hostile_analysis


def opened(page, path):
    """The addresses that the page asks for, other than itself and what it holds."""
    requests = []
    page.on("request", lambda r: r.url.startswith(("blob:", "data:")) or requests.append(r.url))
    page.goto(path.as_uri())
    requests.remove(path.as_uri())
    return requests


def test_the_report_works_offline(page, tmp_path):
    sae.write(sae.datasets.california_schools().analysis(), tmp_path / "report.html")
    requests = opened(page, tmp_path / "report.html")
    settle(page)
    canvas = page.locator(".sae-sheet canvas").first
    before = canvas.evaluate("canvas => canvas.toDataURL()")
    page.get_by_role("radio", name="CV").check()
    page.wait_for_selector('.sae-legend[aria-label*="%"]')
    assert canvas.evaluate("canvas => canvas.toDataURL()") != before
    assert "No sample" in page.locator(".sae-legend").get_attribute("aria-label")
    page.locator(".sae-sheet").hover()
    assert "Estimate" in page.locator(".sae-tooltip:visible").inner_text()
    assert (
        page.locator("[data-figure=shrinkage] .point").count() > 2 * 20
    )  # Of areas with 2+ units.
    for figure in ("map", "shrinkage"):
        page.locator(f"[data-figure={figure}]").hover()
        with page.expect_download() as download:
            page.locator(f"[data-figure={figure}]").get_by_label("Save as an image").click()
        assert download.value.path().read_bytes().startswith(b"\x89PNG")
    assert not requests


def test_the_first_table_fits_with_the_surveys_own_interval(page, tmp_path):
    analysis = sae.datasets.california_schools().analysis(benchmark="whole")
    sae.write(analysis, tmp_path / "a.html")
    page.goto((tmp_path / "a.html").as_uri())
    box = page.locator("#summary .wide")
    assert "Survey's interval" in box.inner_text()
    assert box.evaluate("box => box.scrollWidth <= box.clientWidth")


def test_names_do_not_run_even_without_the_policy(browser, tmp_path):
    sae.write(hostile_analysis(), tmp_path / "report.html")
    with browser.new_context(bypass_csp=True, offline=True) as context:
        page = context.new_page()
        requests = opened(page, tmp_path / "report.html")
        settle(page)
        for point in page.locator("[data-figure=intervals] .point").all():
            point.hover(force=True)
        assert page.locator("h1").inner_text() == f"</title>{MARKUP}"
        assert page.evaluate("window.ran") is None
        assert (page.locator("img:not([src^=data])").count(), requests) == (0, [])


def test_a_choropleth_asks_for_nothing(page, tmp_path):
    schools = sae.datasets.california_schools()
    figure = sae.plots.choropleth(schools.analysis().estimates, schools.geometry, area="county")
    figure.write_html(tmp_path / "map.html")
    requests = opened(page, tmp_path / "map.html")
    page.wait_for_selector(".colorbar")
    assert page.locator(".scatterlayer .js-fill").count() > 20
    assert not requests

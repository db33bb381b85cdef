"""Real clicks on `saewidgets demo`."""

import re

import pytest
from playwright.sync_api import expect

from tests.browser.harness import first_screen, settle, watched_page


@pytest.fixture
def demo(page, demo_url):
    page.goto(demo_url)
    settle(page)
    return page


def pixels(page, place=0):
    return page.locator(".sae-sheet canvas").nth(place).evaluate("canvas => canvas.toDataURL()")


def test_a_tick_changes_metrics_plot_and_map_and_undo_restores_them(demo):
    before = first_screen(demo)
    for part in (".sae-sidebar .sae-picker >> nth=-1", ".sae-tiles", ".sae-map", ".sae-plot"):
        box = demo.locator(part).first.bounding_box()
        assert box["y"] + box["height"] <= 768, f"{part} does not fit the first screen"
    demo.get_by_role("checkbox", name="api99").click()
    settle(demo)
    after = first_screen(demo)
    assert all(before[part] != after[part] for part in before)
    demo.get_by_role("button", name="Undo").click()
    settle(demo)
    expect(demo.get_by_role("checkbox", name="api99")).not_to_be_checked()
    assert pixels(demo) == before["map"]

    demo.get_by_role("radio", name="Log", exact=True).click()
    demo.get_by_role("radio", name="Henderson").focus()
    demo.keyboard.press("Space")
    demo.get_by_role("radio", name="Code").click()
    expect(demo.locator(".sae-code pre")).to_contain_text(
        re.compile("method='henderson'.*transform='log'", re.S)
    )
    settle(demo)
    expect(demo.get_by_role("group", name="Median CV")).to_contain_text("→")

    demo.get_by_text("More options").click()
    demo.get_by_label("Shift", exact=True).fill("-900")
    demo.keyboard.press("Enter")
    expect(demo.get_by_role("alert").first).to_contain_text("needs positive values")
    expect(demo.get_by_label("Shift", exact=True)).to_have_value("0")


def test_the_map_has_tooltips_zoom_layers_and_linked_selection(demo):
    sheet, whole, unmarked = demo.locator(".sae-sheet").first, pixels(demo), pixels(demo, 1)
    box = sheet.bounding_box()
    sheet.hover(position={"x": box["width"] / 2 + 60, "y": box["height"] * 0.75})
    expect(demo.get_by_role("tooltip")).to_contain_text(re.compile("San Bernardino.*Estimate.*CV"))
    expect(demo.locator(".sae-ring.sae-hovered").first).to_be_visible()
    demo.mouse.down()
    demo.mouse.up()
    expect(demo.get_by_role("group", name="Area card")).to_contain_text("San Bernardino")
    expect(demo.locator(".sae-table-row[data-selected]")).to_contain_text("San Bernardino")
    assert pixels(demo, 1) != unmarked

    views = {whole}
    for action in (
        lambda: demo.mouse.wheel(0, -400),
        lambda: (
            demo.mouse.down(),
            demo.mouse.move(box["x"] + 100, box["y"] + 100),
            demo.mouse.up(),
        ),
        lambda: demo.keyboard.press("ArrowLeft"),
    ):
        action()
        settle(demo)
        views.add(pixels(demo))
    demo.get_by_role("button", name="Show the whole map").click()
    settle(demo)
    assert pixels(demo) == whole
    demo.get_by_role("checkbox", name="Classes").click()
    for name in ("Estimate", "Direct", "CV", "Weight γ", "Error"):
        demo.get_by_role("radio", name=name, exact=True).click()
        settle(demo)
        views.add(pixels(demo))
    assert len(views) == 9
    for figure in (".sae-map", ".sae-plot"):
        with demo.expect_download() as download:
            demo.locator(figure).first.get_by_role("button", name="Save as an image").click()
        assert download.value.path().read_bytes().startswith(b"\x89PNG")

    demo.get_by_role("button", name="Estimate", exact=True).click()
    demo.get_by_role("table", name="Estimates").evaluate("table => table.scrollTo(0, 0)")
    demo.get_by_role("cell", name="Imperial").click()
    expect(demo.get_by_role("group", name="Area card")).to_contain_text("has no sample")
    expect(demo.locator(".sae-ring.sae-selected").first).to_be_visible()


def test_every_data_set_draws_in_a_narrow_column(browser, demo_url):
    with watched_page(browser, width=420, height=900) as page:
        page.goto(demo_url)
        settle(page)
        menu, seen = page.get_by_label("Data set"), set()
        for title in ("New York", "Iowa", "Milk", "Synthetic"):
            menu.select_option(label=menu.locator("option", has_text=title).first.inner_text())
            settle(page)
            seen.add(page.locator(".sae-tiles").inner_text())
            assert page.locator(".sae-map").count() == (title != "Milk")
            assert page.locator(".sae-frame").evaluate("el => el.scrollWidth <= window.innerWidth")
        assert len(seen) == 4

        page.get_by_label("Indicator").select_option(label="Poverty rate")
        settle(page)
        before = pixels(page)
        slider = page.get_by_role("slider", name="Poverty line")
        slider.scroll_into_view_if_needed()
        box = slider.bounding_box()
        page.mouse.move(box["x"] + box["width"] * 0.5, box["y"] + box["height"] / 2)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] * 0.8, box["y"] + box["height"] / 2, steps=8)
        page.wait_for_function(
            "before => document.querySelector('.sae-sheet canvas').toDataURL() !== before",
            arg=before,
        )
        page.mouse.up()


def test_a_clustered_survey_with_further_lines_and_a_variance_function(demo):
    demo.get_by_label("Data set").select_option(label="Synthetic income, in clusters")
    switch = demo.get_by_role("checkbox", name="Cluster effects")
    expect(switch).to_be_checked()
    expect(demo.locator(".sae-tiles")).to_contain_text(re.compile(r"clusters \d+%, p < "))
    settle(demo)
    switch.click()
    expect(demo.get_by_role("alert").first).to_contain_text("ignores the clusters of 'cluster'")
    demo.get_by_label("Indicator").select_option(label="Poverty rate")
    demo.get_by_text("More options").click()
    demo.get_by_label("Further line").fill("9000")
    demo.keyboard.press("Enter")
    demo.get_by_role("button", name="Show", exact=True).click()
    expect(demo.locator(".sae-sidebar")).to_contain_text(re.compile(r"9,000 \(\d+% of median"))
    settle(demo)
    demo.get_by_role("radio", name="Area level").click()
    demo.get_by_text("Variance function: s²/n").click()
    demo.get_by_role("checkbox", name="log(sample_size)").click()
    demo.get_by_role("radio", name="Checks").click()
    demo.get_by_role("radio", name="Raw against smoothed").click()
    expect(demo.get_by_text("A smooth function replaces").last).to_be_visible()
    settle(demo)

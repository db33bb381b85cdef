import io
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from xml.etree import ElementTree

import geopandas as gpd
import matplotlib
import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image

import saewidgets as sae
from saewidgets.data.map_style import CLASSINGS, MapStyle
from saewidgets.export.drawing.patterns import marked
from saewidgets.export.drawing.territory import Territory, dissolved
from saewidgets.export.map_sheet import MapSheet
from saewidgets.export.picture import map_picture
from saewidgets.plots.formats import PERCENT

SVG = "{http://www.w3.org/2000/svg}"
PLACES = np.arange(20)
NAMES = [f"A{place}" for place in PLACES]
BOXES = shapely.box(PLACES % 5, PLACES // 5, PLACES % 5 + 1, PLACES // 5 + 1)
RATES = (PLACES + 1) / 100
SHEET = MapSheet(
    gpd.GeoDataFrame({"id": [f"{place:03}" for place in PLACES]}, geometry=BOXES, crs=3310)[::-1],
    "id", pd.Index(PLACES), NAMES, {"": RATES}, PERCENT, "Rate", "Title", "Subtitle",
)  # fmt: skip


class Drawn:
    def __init__(self, style=None, **changes):
        self.file = map_picture(replace(SHEET, **changes), style or MapStyle(), "svg")
        root = ElementTree.fromstring(self.file)
        self.groups = {group.get("id"): group for group in root.iter(f"{SVG}g")}

    def texts(self, group):
        texts = self.groups[group].iter(f"{SVG}text")
        return [text.text for text in texts if not text.get("aria-hidden")]

    def fills(self, panel=1):
        return {each[0].text: each.get("fill") for each in self.groups[f"map-{panel}"] if len(each)}

    def classes(self, panel=1):
        """What a reader would look up in the legend for each shape."""
        keys, fill = {}, None
        for each in self.groups["legend"]:
            if each.tag == f"{SVG}text":
                keys[fill] = each.text
            else:
                fill = each.get("fill")
        return {name: keys[fill] for name, fill in self.fills(panel).items()}


@pytest.mark.parametrize("classes", ["quantile", "round", "natural"])
@pytest.mark.parametrize("kind", ["sequential", "diverging"])
@pytest.mark.parametrize("seed", range(8))
def test_each_printed_value_lies_in_its_class(classes, kind, seed):
    values = np.random.default_rng(seed).normal(0.001, 10.0 ** -(seed % 4 + 1), 20)
    drawn = Drawn(MapStyle(classes=classes, count=2 + seed), panels={"": values}, kind=kind)

    def numbers(text):
        return [float(each) for each in re.findall(r"-?[\d.]+", text.replace("−", "-"))]

    for name, label in drawn.classes().items():
        limits, (printed,) = numbers(label), numbers(PERCENT(values[NAMES.index(name)]))
        assert limits[0] <= printed <= limits[-1]
        assert "under" not in label or printed < limits[-1]
    spans = sorted(map(numbers, drawn.texts("legend")[1:]))
    assert [span[-1] for span in spans[:-1]] == [span[0] for span in spans[1:]]


def test_round_limits_lie_near_the_quantiles():
    drawn = Drawn(MapStyle(classes="round", count=4), panels={"": 0.013 + 1.97 * RATES})
    starts = sorted(float(text.partition("%")[0]) for text in drawn.texts("legend")[1:])
    assert starts == [3.3, 10, 20, 30]


def test_a_few_regions_are_named_and_those_that_hardly_differ_look_alike():
    rows = [f"Row {place // 5}" for place in PLACES]
    values = np.array([0.172, 0.173, 0.176, 0.227])[PLACES // 5]
    given = {"groups": rows, "names": rows, "panels": {"": values}}
    drawn = Drawn(**given)
    assert [*sorted(drawn.classes().values())] == ["17.2% to under 18.0%"] * 3 + ["22.0% to 22.7%"]
    assert {"Row 0", "17.2%"} <= set(drawn.texts("map-1"))
    assert not Drawn(MapStyle(region_labels=False), **given).texts("map-1")
    assert len(set(Drawn(**given | {"panels": {"": values - 0.2}}).fills().values())) == 2


@pytest.mark.parametrize("panels", [1, 2, 5])
@pytest.mark.parametrize("stretch", [0.3, 1, 8])
def test_a_slide_has_its_shape_whatever_it_holds(panels, stretch):
    style = MapStyle(slide=True, labels=True, source="Source: a survey", title="Long words " * 9)
    geometry = SHEET.geometry.set_geometry(SHEET.geometry.scale(stretch, 1, origin=(0, 0)))
    drawn = Drawn(style, geometry=geometry, panels=dict.fromkeys("abcde"[:panels], RATES))
    assert b'viewBox="0 0 960 540"' in drawn.file


def test_typed_limits_are_exact():
    values = np.r_[0.0996, 0.1, 0.12345, RATES[3:]]
    classes = Drawn(
        MapStyle(classes="limits", limits=[0.1, 0.12345]), panels={"": values}
    ).classes()
    expected = ["Under 10.000%", "10.000% to under 12.345%", "12.345% and over"]
    assert [classes[name] for name in NAMES[:3]] == expected


def test_a_cut_scale_says_so():
    drawn = Drawn(MapStyle(classes="continuous"), panels={"": np.r_[RATES[:-1], 7.93]})
    assert drawn.texts("legend")[-1] == "≥ 19.0%"
    assert len(set(drawn.fills().values())) == 19
    assert "cut" in drawn.texts("remarks")[0]


@pytest.mark.parametrize("classes", CLASSINGS)
def test_equal_and_absent_values_can_be_drawn(classes):
    style = MapStyle(classes=classes, limits=(0.1,), labels=True)
    assert len(set(Drawn(style, panels={"": np.full(20, 0.2)}).classes().values())) == 1
    assert set(Drawn(style, panels={"": RATES * np.nan}).classes().values()) == {"No value"}


def test_text_stays_as_typed():
    typed = "<b>$5 & up$</b>"
    style = MapStyle(typed, "two\nlines\x00", typed, labels=True)
    drawn = Drawn(style, names=[typed, *NAMES[1:]], panels={typed: RATES}, legend=typed)
    for group in ("title", "source", "heading-1", "legend", "map-1"):
        assert typed in drawn.texts(group)
    assert drawn.texts("subtitle") == ["two", "lines\ufffd"]
    long = Drawn(MapStyle("word " * 40, ""))
    assert len(long.texts("title")) > 1
    assert " ".join(long.texts("title")).split() == ["word"] * 40
    assert "subtitle" not in long.groups


@pytest.mark.parametrize("classes", ["quantile", "natural", "continuous"])
def test_a_withheld_value_leaves_no_trace(classes):
    style, last = MapStyle(classes=classes, labels=True), PLACES == 19
    low, high = (
        Drawn(style, panels={"": np.where(last, value, RATES)}, withheld={"": last})
        for value in (0.001, 0.9)
    )
    assert low.file == high.file
    assert (
        low.classes()["A19"] == "Withheld" if classes != "continuous" else b"Withheld" in low.file
    )


def test_the_legend_has_the_marks_and_blanks_that_occur():
    marks = {"": {"No sample": PLACES < 5, "Caution": PLACES == 0, "Unreliable": PLACES > 2}}
    changes = {"panels": {"": np.where(PLACES < 2, np.nan, RATES)}, "uninhabited": PLACES == 1}
    keys = ["No sample", "Unreliable", "No value", "Non-residential"]
    assert Drawn(marks=marks, **changes).texts("legend")[6:] == keys
    assert Drawn(MapStyle(flags=False), marks=marks, **changes).file == Drawn(**changes).file


@pytest.mark.parametrize("kind", range(3))
def test_marks_stay_inside_and_miss_no_speck(kind):
    holed = shapely.box(0, 0, 90, 90).difference(shapely.box(20, 20, 70, 70))
    shapes = np.array([holed, shapely.box(40, 40, 41, 41)])
    for place, shape in enumerate(shapes):
        marks = np.outer(np.arange(3) == kind, np.arange(2) == place)
        ends = marked(Territory(shapes), ["#ffffff"] * 2, marks)[0].lines.points.reshape(-1, 2, 2)
        assert len(ends)
        assert shape.buffer(1).contains(shapely.multilinestrings(ends))


def test_flags_leave_most_of_the_colour():
    def pixels(**changes):
        file = map_picture(replace(SHEET, **changes), MapStyle(), "png")
        return np.asarray(Image.open(io.BytesIO(file)))[500:1500, 300:1500]

    marks = {"": {"No sample": PLACES >= 0, "Caution": PLACES < 9, "Unreliable": PLACES >= 9}}
    plain = pixels()
    assert 0.03 < (pixels(marks=marks) != plain).any(axis=2).mean() < 0.2
    assert "#" + bytes(plain[50, 100]).hex() == Drawn().fills()["A15"]  # The north-west corner.


def test_subgroups_share_one_scale():
    drawn = Drawn(panels={"women": RATES + 0.1, "men": RATES})
    assert drawn.texts("heading-1") + drawn.texts("heading-2") == ["women", "men"]
    assert drawn.fills(1)["A0"] == drawn.fills(2)["A10"] != drawn.fills(2)["A0"]


def test_groups_become_one_shape_each():
    rows = [f"Row {place // 5}" for place in PLACES]
    names = ["Lower", "No clear difference", "Higher"]
    changes = {"groups": rows, "names": rows, "kind": "categories", "categories": names}
    drawn = Drawn(panels={"": PLACES // 5 % 3}, **changes)
    assert drawn.classes() == {f"Row {row}": names[row % 3] for row in range(4)}
    with pytest.raises(sae.DataError, match=r"Row 0.*differ"):
        Drawn(groups=rows, names=rows)
    assert Drawn(regions=rows).file != Drawn().file
    assert Drawn(MapStyle(borders=False), regions=rows).file == Drawn().file


def test_dissolving_closes_cracks_and_keeps_enclaves():
    rng = np.random.default_rng(0)
    rough = shapely.transform(
        shapely.segmentize(BOXES, 0.2),
        lambda at: 200 * at + 0.3 * np.sin(rng.random() + at[:, ::-1] * 9),
    )
    rough = shapely.buffer(rough, -rng.uniform(0, 0.3, 20))
    assert shapely.union_all(rough).geom_type == "MultiPolygon"
    around, enclave = dissolved(Territory(rough), tuple((PLACES == 7) * 1)).shapes
    (only,) = around.geoms
    (hole,) = only.interiors
    assert shapely.Polygon(hole).area == pytest.approx(enclave.area, rel=0.02)


def test_what_cannot_be_matched_is_told():
    drawn = Drawn(ids=pd.Index([*PLACES[:-1], 99]), panels={"": np.r_[RATES[:-1], 0.9]})
    assert drawn.classes()["019"] == "No value"
    assert "no shape for 1 area (A19)" in drawn.texts("remarks")[0]
    assert "90.0%" not in "".join(drawn.texts("legend"))


def test_boundaries_changed_in_place_are_drawn_anew():
    geometry = SHEET.geometry.copy()
    before = Drawn(geometry=geometry).file
    geometry.loc[0, "geometry"] = shapely.box(0, 0, 0.5, 0.5)
    assert Drawn(geometry=geometry).file != before


@pytest.mark.parametrize("kind", ["svg", "png"])
def test_neither_threads_nor_the_users_style_change_a_byte(kind):
    first = map_picture(SHEET, MapStyle(), kind)
    settings = {"font.family": "serif", "font.size": 30, "text.usetex": True, "path.snap": False}
    with matplotlib.rc_context(settings), ThreadPoolExecutor(2) as pool:
        assert set(pool.map(lambda _: map_picture(SHEET, MapStyle(), kind), "ab")) == {first}


def test_a_character_without_a_font_is_reported():
    with pytest.warns(sae.SAEWarning, match="No installed font"):
        map_picture(SHEET, MapStyle("\U000e0fff"), "png")


@pytest.mark.parametrize(
    ("fields", "culprit"),
    [
        ({"palette": "blue"}, "Did you mean 'blues'"),
        ({"classes": "limits"}, "at least one limit"),
        ({"limits": (0.2, 0.1)}, "0.1 follows 0.2"),
        ({"limits": (np.nan,)}, "must be a number"),
        ({"limits": "1, 2"}, "list of numbers"),
        ({"count": 1}, "count=1"),
        ({"count": 12}, "12 shades"),
        ({"title": 5}, "title=5"),
        ({"flags": "no"}, "flags='no'"),
    ],
)
def test_a_bad_style_is_refused(fields, culprit):
    with pytest.raises(sae.DataError, match=culprit):
        MapStyle(**fields)

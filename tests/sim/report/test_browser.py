"""The page in a real browser."""

import shutil
from contextlib import contextmanager
from xml.etree import ElementTree

import matplotlib.image
import pytest

from sim.report import read_page, write_report
from tests import small
from tests.sim.report import village

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]
PHONE = {"width": 360, "height": 740}

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")


@pytest.fixture(scope="module")
def tab():
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        yield browser.new_page(offline=True)
        browser.close()


@contextmanager
def opened(tab, folder):
    """At phone width. Whatever is done in it, the page must log nothing, open no dialog and fetch nothing."""
    address, faults = write_report(folder).as_uri(), []
    listeners = {
        "console": lambda message: faults.append(message.text),
        "pageerror": lambda error: faults.append(error.stack),
        "dialog": lambda dialog: (faults.append(dialog.message), dialog.dismiss()),
        "request": lambda request: request.url.startswith((address, "data:")) or faults.append(request.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    try:
        tab.set_viewport_size(PHONE)
        tab.goto(address)
        yield tab
        tab.evaluate("0")  # lets the last events arrive
    finally:
        for event, listener in listeners.items():
            tab.remove_listener(event, listener)
    assert faults == []


def overhang(page):
    return page.evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth")


@pytest.mark.slow
def test_every_kind_of_folder_is_drawn_cleanly_at_phone_width(tab, any_folder):
    with opened(tab, any_folder) as page:
        page.evaluate("""() => {
            const slider = document.getElementById("slider");
            for (const value of slider ? [0, 1, slider.max] : []) {
                slider.value = value;
                slider.dispatchEvent(new Event("input"));
            }
        }""")
        drawn = page.evaluate("[...document.querySelectorAll('.chart > svg')].map((svg) => svg.outerHTML)")
        assert len(drawn) == len(list(read_page(any_folder).figures()))
        assert not [word for word in ("NaN", "undefined", "Infinity") if word in "".join(drawn)]
        assert overhang(page) == 0


def test_the_slider_moves_the_map_the_feeder_and_the_cursors(tab, made):
    def state():
        dots = page.evaluate("[...document.querySelectorAll('#map [stroke-linecap]')].map((p) => p.outerHTML)")
        past = page.locator("#feeder [data-mark=points]").last.locator("path").count()
        return page.inner_text("#moment"), "".join(dots).count("h0.01"), past

    with opened(tab, made("nearest")) as page:
        # Fifteen EVs ask in each of two intervals, and the second lot takes `b` past its limit.
        assert state() == ("Mon 5 Jan, 00:30\u201300:45", 13, 1)
        cursor = float(page.get_attribute("#load .cursor", "x"))
        page.press("#slider", "ArrowLeft")
        assert state() == ("Mon 5 Jan, 00:15\u201300:30", 15, 0)
        assert float(page.get_attribute("#load .cursor", "x")) < cursor

        page.click("#load .chart", position={"x": 60, "y": 100})
        assert state() == ("Mon 5 Jan, 00:00\u201300:15", 0, 0)
        page.click("#play")
        page.wait_for_function("() => document.getElementById('slider').value > 0")


@pytest.mark.slow
def test_the_price_is_drawn_on_its_own_axis_and_a_long_table_scrolls(tab, made):
    with opened(tab, made("chain")) as page:
        heights = (
            "(mark) => [...document.querySelectorAll(`#power [data-mark=${mark}]`)].map((g) => g.getBBox().height)"
        )
        # On the axis of kW, a price that spans 0.6 would be a flat line.
        assert page.evaluate(heights, "stairs")[-1] > 150
        assert "-0.4" in page.locator("#power text").all_text_contents()
        assert page.locator("[aria-label=Totals]").bounding_box()["height"] < PHONE["height"]


def test_figures_follow_the_width_of_the_window(tab, made):
    with opened(tab, made("named")) as page:
        page.set_viewport_size({"width": 1280, "height": 800})
        page.wait_for_function("() => document.querySelector('#map svg').getAttribute('width') > 500")
        page.set_viewport_size(PHONE)
        page.wait_for_function("() => document.querySelector('#map svg').getAttribute('width') < 360")
        assert overhang(page) == 0


def test_names_stay_text_in_the_page_its_saved_figures_and_the_tables(tab, made, names):
    folder = made("named")
    with opened(tab, folder) as page:
        assert page.locator("[aria-label=Totals] td:first-child").all_inner_texts() == ["All stations", *names]
        assert page.inner_text(".description") == names[0]
        page.hover("#stock .chart", position={"x": 150, "y": 120})
        page.hover("#stock .chart", position={"x": 151, "y": 120})
        assert all(name in page.text_content("#tip") for name in names)
        assert page.locator("img, main b, #tip b").count() == 0

        saved = {}
        for kind in ("svg", "png"):
            with page.expect_download() as download:
                page.click(f"#stock [data-format={kind}]")
            saved[download.value.suggested_filename] = download.value.path()
    assert set(names) <= set(ElementTree.parse(saved["stock.svg"]).getroot().itertext())
    with saved["stock.png"].open("rb") as file:
        pixels = (255 * matplotlib.image.imread(file, "png")).round()
    assert pixels.shape[1] == 2560
    assert (pixels[..., :3] == (0xE6, 0x9F, 0x00)).all(axis=2).sum() > 2560  # the second station's line
    for table in ("stations", "requests"):
        assert set(small.column(folder, table, "station")) - {""} == {names[0], f"'{names[1]}"}


def test_a_phase_follows_the_slider_and_a_bus_name_stays_text(tab, made):
    with opened(tab, made("village")) as page:
        for key, lowest in (("Home", "0.999"), ("ArrowRight", "0.983")):
            page.press("#slider", key)
            assert lowest in page.locator("#phase-3 text").all_text_contents()
        assert {"b", "0.983, phase 3"} <= set(page.locator("#feeder text").all_text_contents())
        # The bus with markup in its name is at the drawing's south-east corner.
        page.locator("#phase-1").scroll_into_view_if_needed()
        page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
        box = page.locator("#phase-1 [data-mark=network]").last.bounding_box()
        page.mouse.move(box["x"] + box["width"], box["y"] + box["height"])
        assert page.inner_text("#tip") == f"Bus {village.MARKUP}\n1.0000 p.u."
        assert page.locator("img, main b, #tip b").count() == 0

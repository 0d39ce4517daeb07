"""The pages at work in Chromium. Any console message or network request fails a test."""

import shutil
import struct
from xml.etree import ElementTree

import pytest
from pages import HOSTILE

import gridmend
from gridmend.reporting.validation.files import write_validation

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")
QUIET = ("background-networking", "component-update", "sync", "quic", "gpu")


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    """With a diesel, and with names for the run and for a switch that would run as markup."""
    diesel = {"name": "spare", "kind": "diesel", "bus": "b2", "kw": 100}
    overrides = {"name": HOSTILE, "ders": [diesel]}
    folder = gridmend.run("tiny", tmp_path_factory.mktemp("tiny"), overrides=overrides).folder
    actions = (folder / "actions.csv").read_text()
    quoted = '"' + HOSTILE.replace('"', '""') + '"'
    (folder / "actions.csv").write_text(actions.replace("line.section_a", quoted))
    return gridmend.report(folder)


@pytest.fixture(scope="module")
def others(tmp_path_factory):
    folder = tmp_path_factory.mktemp("others")
    scenario = {"feeder": "tiny", "duration": "15min", "events": [{"at": "0min", "trip": "a1-a2"}]}
    gridmend.compare(scenario, folder / "c", strategies=["none", "mpc"])
    write_validation(gridmend.validate("tiny", levels=[1], configurations=1), folder / "v")
    return gridmend.report(folder / "c"), gridmend.report(folder / "v")


@pytest.fixture(scope="module")
def browser(tiny, others):
    with playwright.sync_playwright() as driver:
        flags = [f"--disable-{feature}" for feature in QUIET]
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=flags)
        expect.set_options(timeout=30_000)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    context, trouble = browser.new_context(offline=True), []

    def open_page(path, width=1280):
        page, own = context.new_page(), (path.as_uri(), "data:", "blob:")
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error.stack))
        page.on("request", lambda r: r.url.startswith(own) or trouble.append(r.url))
        page.set_viewport_size({"width": width, "height": 1000})
        page.clock.install()
        page.goto(path.as_uri())
        return page

    yield open_page
    context.close()
    assert not trouble


def test_the_slider_and_the_play_button_move_through_the_run(visit, tiny):
    page = visit(tiny)
    clock, panel, dead = page.locator("#clock"), page.locator("#now"), page.locator("#map .dead")
    page.locator("#colouring").select_option("islands")
    expect(clock).to_have_text("08:15")
    expect(panel).to_contain_text("71.4 % served")
    expect(panel).to_contain_text("Fault on line.a12")
    assert dead.get_attribute("d").count("M") == 1
    page.locator("#slider").press("Home")
    expect(clock).to_have_text("08:00")
    expect(panel).to_contain_text("100 % served")
    assert dead.get_attribute("d") == ""
    page.locator("#play").press("Enter")
    page.clock.run_for(10_000)
    expect(clock).to_have_text("09:45")
    expect(page.locator("#play")).to_have_text("Play")


def test_the_map_is_coloured_by_cause_voltage_or_loading(visit, tiny):
    page = visit(tiny)

    def painted():
        paths = page.locator("#map [data-paint]").all()
        return {p.get_attribute("data-paint"): p.get_attribute("d").count("M") for p in paths}

    assert painted() == {"Has supply": 4, "In a faulted cell": 1}
    expect(page.locator("#now")).to_contain_text("800 kW: in the cell of the fault on line.a12")
    page.locator("#colouring").select_option("voltage")
    assert painted() == {"0.97 to 1.03": 4}
    page.locator("#colouring").select_option("loading")
    assert painted()["To 50 %"] == 2  # b12 and a34 have a rating


def test_hovering_and_searching_give_details(visit, tiny):
    page = visit(tiny)
    tip, buses = page.locator("#tip"), page.locator("#map circle")
    buses.nth(4).hover(force=True)
    expect(tip).to_contain_text("Bus a4Island A, fed by vsource.source")
    expect(tip).to_contain_text("Served 400 kW of 400 kW")
    buses.nth(2).hover(force=True)
    expect(tip).to_have_text(
        "Bus a2No supplyWhy: in the cell of the fault on line.a12Served 0 kW of 800 kW"
    )
    before = buses.nth(2).get_attribute("cx")
    page.locator("#map .plot").press("ArrowLeft")
    assert float(buses.nth(2).get_attribute("cx")) == pytest.approx(float(before) + 60, abs=0.2)
    page.locator("#find").fill("TIE")
    expect(tip).to_contain_text("line.tieClosed switch between b2 and a4")
    expect(tip).to_contain_text("Carries 1,00")
    page.locator("#find").fill("spare")
    expect(tip).to_contain_text("der.spareDiesel at bus b2")


def test_a_chart_is_read_by_keyboard_and_moves_the_map(visit, tiny):
    page = visit(tiny)
    plot = page.locator("#resilience .plot")
    plot.press("End")
    expect(page.locator("#tip")).to_contain_text("09:45 to 10:00Served: 2,800 kW")
    plot.press("Enter")
    expect(page.locator("#clock")).to_have_text("09:45")


def test_figures_are_saved_and_names_stay_text(visit, tiny):
    page = visit(tiny)
    expect(page.locator("h1")).to_have_text(HOSTILE)
    expect(page.locator("#now")).to_contain_text(HOSTILE)
    assert page.locator("img").count() == 0

    def save(figure, kind):
        with page.expect_download() as download:
            page.locator(f"#{figure}").get_by_role("button", name=kind).click()
        assert download.value.suggested_filename.endswith(f"-{figure}.{kind.lower()}")
        return download.value.path()

    texts = list(ElementTree.parse(save("switching", "SVG")).getroot().itertext())
    assert {"line.tie", "09:00"} <= set(texts)
    assert [text for text in texts if text.startswith("</script>")]
    assert "vsource.source" in ElementTree.parse(save("map", "SVG")).getroot().itertext()
    picture = save("map", "PNG").read_bytes()
    assert (picture[1:4], struct.unpack(">I", picture[16:20])) == (b"PNG", (2880,))


def test_the_pages_of_a_comparison_and_a_validation_are_drawn(visit, others):
    comparison, validation = others
    page = visit(comparison)
    page.locator("#resilience .plot").press("End")
    expect(page.locator("#tip")).to_contain_text("none: 1,000 kW")
    page = visit(validation)
    page.locator("#voltage-error .plot").press("Home")
    expect(page.locator("#tip")).to_contain_text("lossless, primary")
    assert page.locator(".plot > svg").count() == page.locator("figure").count() == 7


def test_the_page_fits_a_phone(visit, tiny):
    page = visit(tiny, width=360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator(".plot > svg").count() == page.locator("figure").count() > 4
    assert page.locator("td.prose").first.bounding_box()["width"] > 170

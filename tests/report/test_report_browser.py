"""The pages at work in Chromium. Any console message or network request fails a test."""

import csv
import io
import shutil
import struct
from xml.etree import ElementTree

import pandas as pd
import pytest
from pages import HOSTILE
from PIL import Image

import gridmend
from gridmend.reporting.parts.files import write_page
from gridmend.reporting.parts.page import Page, PageSection, PageTable
from gridmend.reporting.validation.files import write_validation

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
pytestmark = [
    pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH"),
    pytest.mark.slow,
]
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
def ida(tmp_path_factory):
    """Two hours of the hurricane at its height, on a feeder whose lines have no ratings."""
    overrides = {"start": "17:00", "duration": "2h", "controller.strategy": "none"}
    run = gridmend.run("ieee123-ida", tmp_path_factory.mktemp("ida"), overrides=overrides)
    return run.folder / "report.html"


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """A folded table that is too long to show, and one that is far wider than a sheet of paper."""
    names = ["=1+1", 'Süd, "alt"', "a;=b", *(f"load.n{k}" for k in range(1200))]
    long = pd.DataFrame({"load": names, "lost_kwh": -1234.5, "safe": True, "cost": float("nan")})
    wide = pd.DataFrame({f"column{k}_kw": [123456.0 + k] for k in range(16)})
    wide["why"] = f"line.{'x' * 90} breaks a limit"
    section = PageSection("S", tables=[PageTable.of("Loads", long, folded=True)])
    sections = [section, PageSection("T", tables=[PageTable.of("Wide", wide, folded=True)])]
    path = tmp_path_factory.mktemp("tables") / "report.html"
    return write_page(Page("Run", "tables", "", "", [], sections), path)


@pytest.fixture(scope="module")
def browser(tiny, others, ida):
    with playwright.sync_playwright() as driver:
        flags = [f"--disable-{feature}" for feature in QUIET]
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=flags)
        expect.set_options(timeout=30_000)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    context, trouble = browser.new_context(offline=True, has_touch=True), []
    context.grant_permissions(["clipboard-read"])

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
        "Out at 08:15, back at 09:30 (1 h 15 min)"
    )
    before = buses.nth(2).get_attribute("cx")
    page.locator("#map .plot").press("ArrowLeft")
    assert float(buses.nth(2).get_attribute("cx")) == pytest.approx(float(before) + 60, abs=0.2)
    page.locator("#find").fill("TIE")
    expect(tip).to_contain_text("line.tieClosed switch between b2 and a4")
    expect(tip).to_contain_text("Carries 1,00")
    page.locator("#find").fill("spare")
    expect(tip).to_contain_text("der.spareDiesel at bus b2")


@pytest.mark.parametrize("way", ["tap", "click", "find"])
def test_the_card_of_a_picked_bus_follows_the_step(visit, tiny, way):
    page = visit(tiny, width=390 if way == "tap" else 1280)
    tip = page.locator("#tip")
    if way == "find":
        page.locator("#find").fill("a2")
    else:
        getattr(page.locator("#map circle").nth(2), way)(force=True)
    expect(tip).to_contain_text("Bus a2No supply")
    page.locator("#slider").press("End")
    page.mouse.move(0, 0)
    expect(page.locator("#now")).to_contain_text("100 % served")
    expect(tip).to_contain_text("Bus a2Island A")
    expect(tip).to_contain_text("Served 800 kW of 800 kWOut at 08:15, back at 09:30")
    page.locator("#play").press("Enter")
    page.clock.run_for(1700)
    expect(tip).to_contain_text("Bus a2No supply")
    page.keyboard.press("Escape")
    expect(tip).to_be_empty()


def test_the_keyboard_picks_a_bus_and_walks_to_every_other(visit, tiny):
    page = visit(tiny)
    plot, title = page.locator("#map .plot"), page.locator("#tip div").first
    plot.press("Enter")
    expect(title).to_have_text("Bus a2")  # at (3, 2), nearest to the middle of 6 by 2
    plot.press("ArrowRight")
    expect(title).to_have_text("Bus a3")
    plot.press(".")
    expect(page.locator("#clock")).to_have_text("08:30")
    seen = set()
    for _ in range(7):
        plot.press("n")
        seen.add(title.text_content())
    assert seen == {f"Bus {name}" for name in ("sub", "a1", "a2", "a3", "a4", "b1", "b2")}


def test_a_reload_keeps_the_step_the_colouring_and_the_card(visit, tiny):
    page = visit(tiny)
    page.locator("#slider").press("End")
    page.locator("#colouring").select_option("voltage")
    page.locator("#find").fill("b2-a4")
    page.get_by_role("link", name="Limits").click()
    page.wait_for_url("**#step=7*")
    page.reload()
    expect(page.locator("#clock")).to_have_text("09:45")
    expect(page.locator("#colouring")).to_have_value("voltage")
    expect(page.locator("#tip")).to_contain_text("line.tieOpen switch")
    page.goto("about:blank")  # or the old page might still write its own address
    page.goto(tiny.as_uri() + "#step=99&by=nothing&pick=bus:nowhere")
    expect(page.locator("#clock")).to_have_text("09:45")
    expect(page.locator("#tip")).to_be_empty()


def test_find_knows_loads_capacitors_and_regulators(visit, ida):
    page = visit(ida)
    for query, card in (
        ("S1A", "load.s1aLoad at bus 1Island A"),
        ("c83", "capacitor.c83Capacitor at bus 83Switched on"),
        ("reg4b", "transformer.reg4bRegulator at bus 160rOn tap"),
        ("no such thing", "Nothing has that name"),
    ):
        page.locator("#find").fill(query)
        expect(page.locator("#tip")).to_contain_text(card)
    page.locator("#find").fill("s65")
    page.locator("#find").press("Enter")
    expect(page.locator("#tip")).to_contain_text("load.s65b")


def test_the_shade_of_a_hurricane_is_light_and_can_be_switched_off(visit, ida):
    page = visit(ida)

    def background():
        picture = Image.open(io.BytesIO(page.locator("#map .plot").screenshot())).convert("RGB")
        return max(picture.getcolors(1 << 24))[1]

    assert page.locator("#map .hazard").count() == 4  # the track, and three bands of wind
    assert 240 <= min(background()) < 255
    page.get_by_label("Hazard").uncheck()
    assert background() == (255, 255, 255)


def test_the_track_has_a_direction_times_and_equal_scales(visit, ida):
    track = visit(ida).locator("#track")
    expect(track).to_contain_text("29 Aug 13:00")  # the fix of 18:00 UTC
    turns = [arrow.get_attribute("transform") for arrow in track.locator(".arrow").all()]
    assert len(turns) > 5
    assert all("rotate(-" in turn for turn in turns)  # Ida went north
    (up_0, across_0), (up_200, across_200) = (
        track.get_by_text(text, exact=True).all() for text in ("0", "200")
    )
    across = float(across_200.get_attribute("x")) - float(across_0.get_attribute("x"))
    up = float(up_0.get_attribute("y")) - float(up_200.get_attribute("y"))
    assert across == pytest.approx(up, abs=0.3)


def test_the_map_by_loading_says_that_no_line_is_rated(visit, ida):
    page = visit(ida)
    note = page.locator("#map").get_by_text("No line has a rating")
    expect(note).to_be_hidden()
    page.locator("#colouring").select_option("loading")
    expect(note).to_be_visible()


def test_a_table_is_saved_and_copied_whole_with_plain_numbers_and_no_formula(visit, tables):
    page = visit(tables)
    with page.expect_download() as download:
        page.get_by_role("button", name="CSV").first.click()
    assert download.value.suggested_filename == "tables-loads.csv"
    text = download.value.path().read_text("utf-8-sig")
    saved = list(csv.reader(io.StringIO(text)))
    assert saved[:2] == [["Load", "Lost (kWh)", "Safe", "Cost"], ["'=1+1", "-1234.5", "yes", ""]]
    assert (saved[2][0], '"a;=b"' in text, len(saved)) == ('Süd, "alt"', True, 1204)
    page.get_by_role("button", name="Copy").first.click()
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    copied = page.evaluate("navigator.clipboard.readText()")
    assert list(csv.reader(io.StringIO(copied), delimiter="\t")) == saved


def test_print_unfolds_every_table_and_cuts_no_column(visit, tables):
    page = visit(tables, width=700)  # A4 inside its margins
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    assert page.locator("details[open]").count() == 2
    for table in page.locator("table").all():
        box, frame = table.bounding_box(), table.locator("..").bounding_box()
        assert box["x"] + box["width"] <= 700.5
        assert box["height"] <= frame["height"] + 0.5
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert page.locator("details[open]").count() == 0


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
    assert page.locator(".plot > svg").count() == page.locator("figure").count() == 12


def test_the_page_fits_a_phone(visit, tiny):
    page = visit(tiny, width=360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator(".plot > svg").count() == page.locator("figure").count() > 4
    assert page.locator("td.prose").first.bounding_box()["width"] > 170

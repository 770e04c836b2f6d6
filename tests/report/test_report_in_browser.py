"""The page in headless Chromium, which is looked up on PATH unless CHROMIUM names it."""

import io
import os
import shutil
from urllib.parse import unquote

import numpy as np
import pytest
from made_up_results import read_section, small_scan
from PIL import Image

from hapscan.report.closeups import LD_COLUMNS
from hapscan.report.page import render_page

pytestmark = pytest.mark.browser

NAME = '<i onmouseover="alert(1)">\'&amp; #1'
SNP = "</script><img src=x onerror=alert(1)>"
EXPOSURE = "<u>`dose`"
GENE = "<b>ABC1"
ORANGE, HIGHEST_LD = (0xE6, 0x9F, 0x00), (0xC1, 0x27, 0x2D)
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    output = tmp_path_factory.mktemp("browser")
    results = small_scan(lead=SNP, exposure=EXPOSURE).add("rs_weak", 100_000, main=6.5)
    analysis = {"methods": ["dependent", "independent"], "covariates": [EXPOSURE], "interactions": [EXPOSURE]}
    (output / "genes.bed").write_text(f"1\t1400000\t1500000\t{GENE}\n2\t1290000\t1310000\tOTHER\n")
    (output / NAME).mkdir()
    ld = [LD_COLUMNS, (1, SNP, 1, 1_500_500, SNP, "untyped", 1, "panel")]
    (output / NAME / "ld.tsv").write_text("".join("\t".join(map(str, row)) + "\n" for row in ld))
    settings = {"loci": 2, "suggestive": 1e-6, "figure_formats": ["png"], "genes": output / "genes.bed"}
    results.report(output, analysis, NAME, EXPOSURE, **settings)
    return output / "report.html"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium")
    assert chromium, "Install Chromium, or set CHROMIUM to its path."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a page away from its folder. No test may cause a message, dialog or request."""
    path, events, pages = tmp_path / "alone.html", [], []

    def open_page(text, fragment="", **options):
        path.write_text(text)
        page = browser.new_page(**{"viewport": {"width": 1280, "height": 900}} | options, offline=True)
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", lambda error: events.append(str(error)))
        page.on("dialog", lambda dialog: (events.append("dialog"), dialog.dismiss()))
        page.on("request", lambda request: events.append(request.url))
        page.goto(path.as_uri() + fragment)
        pages.append(page)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert [event for event in events if not event.startswith("data:")] == [path.as_uri()] * len(pages)


@pytest.fixture
def page(opened, report):
    return opened(report.read_text())


@pytest.fixture
def several(report):
    """Twenty analyses, of which the second has its best hit in the test of interaction."""
    section = read_section(report.parent / NAME)
    sections = [section | {"name": f"trait {number}"} for number in range(1, 21)]
    sections[1] |= {"opening_test": "interaction"}
    return render_page(sections, 3_000_000)


def highest(page, colour):
    """The open plot, and its highest pixel of a colour. So the picture and the page's data must agree."""
    plot = page.locator("canvas:visible")
    plot.scroll_into_view_if_needed()
    pixels = np.asarray(Image.open(io.BytesIO(plot.screenshot())).convert("RGB"), int)
    y, x = np.argwhere((abs(pixels - colour) < 40).all(axis=2))[0].tolist()
    return plot, x, y


def expect(locator):
    """Playwright is imported late, so that the other tests can be collected without it."""
    from playwright import sync_api

    return sync_api.expect(locator)


def search(page, text):
    page.fill("#search input", text)
    page.press("#search input", "Enter")


def in_view(page):
    return page.locator("output:visible")


def test_every_figure_shows(page):
    widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    assert len(widths) == 4 * 2 + 2 * 3
    assert min(widths) > 500


def test_names_stay_text(page):
    assert page.inner_text("h1") == NAME
    assert page.title() == f"hapscan: {NAME}"
    assert page.inner_text("table.loci tbody td.name a") == SNP
    assert EXPOSURE in page.inner_text("p.methods")
    assert page.locator("u, [onerror], [onmouseover]").count() == 0


def test_links_lead_to_the_files(page, report):
    links = page.eval_on_selector_all(
        "a[href^='./']", "links => links.map(link => link.getAttribute('href'))"
    )
    missing = {unquote(link) for link in links if not (report.parent / unquote(link)).exists()}
    assert len(links) > 14
    assert missing == set()


def test_the_highest_drawn_point_is_named_and_opens_its_locus(page):
    page.click("#a1-locus1 summary")
    plot, x, y = highest(page, ORANGE)
    plot.hover(position={"x": x + 40, "y": y})
    assert page.is_hidden("#tooltip")
    plot.hover(position={"x": x, "y": y})
    assert page.inner_text("#tooltip") == f"{SNP}\nuntyped, 1:1,500,500\np = 1.0e-14\nClick to open locus 1"
    assert page.is_hidden("[data-name=locus1_region]")
    plot.click(position={"x": x, "y": y})
    assert page.is_visible("[data-name=locus1_region]")
    assert 0 <= page.locator("#a1-locus1").bounding_box()["y"] + 1 < 900


def test_a_drag_zooms_to_a_region_coloured_by_ld(page):
    plot, x, y = highest(page, ORANGE)
    box = plot.bounding_box()
    page.mouse.move(box["x"] + x - 30, box["y"] + y)
    page.mouse.down()
    page.mouse.move(box["x"] + x + 30, box["y"] + y)
    page.mouse.up()
    first, last = map(int, in_view(page).inner_text().removeprefix("1:").replace(",", "").split("–"))
    assert 1_350_000 < first < 1_500_500 < last < 1_650_000
    plot, x, y = highest(page, HIGHEST_LD)
    plot.hover(position={"x": x, "y": y})
    assert "p = 1.0e-14, r² = 1.00" in page.inner_text("#tooltip")
    page.get_by_role("button", name="Show all").click()
    expect(in_view(page)).to_have_text("All chromosomes")


@pytest.mark.parametrize(
    ("text", "view", "answer"),
    [
        ("RS_FALSE", "2:1,150,500–1,450,500", "interaction p = 0.79"),
        (GENE.lower(), "1:1,250,001–1,650,000", f"main p = 1.0e-14 at {SNP}"),
        ("chr1:1,500,000", "1:1,350,000–1,650,000", "main p = 1.0e-14"),
        ("2:1200000-1400000", "2:1,200,000–1,400,000", "2:1,200,000–1,400,000"),
        ("1:90000000", "All chromosomes", "outside the scan"),
        ("rs_f", "All chromosomes", "Did you mean: rs_false"),
    ],
)
def test_a_search_answers_and_zooms(page, text, view, answer):
    search(page, text)
    expect(page.locator("#found")).to_contain_text(answer)
    expect(in_view(page)).to_have_text(view)
    assert page.locator("#found b, #found img").count() == 0


def test_a_locus_is_explored_in_its_own_test_and_method(page):
    page.click("#a1-locus2 summary")
    page.click("#a1-locus2 button.explore")
    expect(in_view(page)).to_have_text("2:1,150,500–1,450,500")
    assert page.is_visible("#a1-interaction")
    assert page.locator("select:visible").input_value() == "independent"


def test_several_analyses_open_on_an_overview_and_then_on_their_hits(opened, several):
    page = opened(several)
    assert page.locator("h1:visible").all_inner_texts() == ["Overview"]
    assert page.locator("table.analyses tbody tr").count() == 20
    assert page.locator("table.shared tbody tr").count() == 2
    page.locator("table.analyses").get_by_role("link", name="trait 2", exact=True).click()
    assert page.locator("h1:visible").all_inner_texts() == ["trait 2"]
    assert page.is_visible("#a2-interaction")
    page.go_back()
    expect(page.locator("h1:visible")).to_have_text("Overview")
    search(page, "rs_false")
    expect(page.locator("#found li")).to_have_count(20)
    page.locator("#found li button").last.click()
    expect(page.locator("h1:visible")).to_have_text("trait 20")
    expect(in_view(page)).to_have_text("2:1,150,500–1,450,500")


def test_without_javascript_every_plot_is_a_picture(opened, report):
    page = opened(report.read_text(), java_script_enabled=False)
    assert page.locator(".manhattan img:visible").count() == 4
    assert page.is_hidden("#search")


def test_tabs_switch_between_tests(page):
    assert page.is_hidden("[data-name=qq_interaction]")
    page.get_by_role("tab", name="Interaction").click()
    assert page.is_visible("[data-name=qq_interaction]")
    assert page.is_hidden("[data-name=qq_main]")


def test_the_loci_sort_by_number_not_by_text(page):
    def after_clicking(heading):
        page.locator("table.loci").get_by_role("button", name=heading, exact=True).click()
        return page.locator("table.loci tbody td:nth-child(3) a").all_inner_texts()

    assert after_clicking("Position") == ["rs_weak", SNP, "rs_false"]
    assert after_clicking("Odds ratio") == ["rs_false", "rs_weak", SNP]
    assert after_clicking("p") == ["rs_false", SNP, "rs_weak"]
    page.locator("table.loci th[aria-sort=ascending] button").click()
    assert page.locator("table.loci tbody td:nth-child(3) a").all_inner_texts() == [
        "rs_weak",
        SNP,
        "rs_false",
    ]


def test_a_warning_links_to_its_locus(page):
    assert page.is_hidden("[data-name=locus2_exposure]")
    page.click(".warning[data-code=dependence] a")
    assert page.is_visible("[data-name=locus2_exposure]")


@pytest.mark.parametrize("fragment", ["", "#a1", "#a1-locus2"])
def test_the_page_fits_a_phone(opened, several, fragment):
    page = opened(several, fragment, viewport={"width": 360, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_finger_names_a_result_before_it_opens_its_locus(opened, report):
    page = opened(report.read_text(), viewport={"width": 360, "height": 800}, has_touch=True)
    plot, x, y = highest(page, ORANGE)
    plot.tap(position={"x": x, "y": y})
    assert (page.is_visible("#tooltip"), page.evaluate("location.hash")) == (True, "")
    plot.tap(position={"x": x, "y": y})
    assert page.evaluate("location.hash") == "#a1-locus1"

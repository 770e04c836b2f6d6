"""The page in headless Chromium, which is looked up on PATH unless CHROMIUM names it."""

import io
import os
import shutil
from urllib.parse import unquote

import pytest
from made_up_results import small_scan
from PIL import Image

pytestmark = pytest.mark.browser

NAME = '<i onmouseover="alert(1)">\'&amp; #1'
SNP = "</script><img src=x onerror=alert(1)>"
EXPOSURE = "<u>`dose`"
ORANGE = (0xE6, 0x9F, 0x00)
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    output = tmp_path_factory.mktemp("browser")
    results = small_scan(lead=SNP, exposure=EXPOSURE).add("rs_weak", 100_000, main=6.5)
    analysis = {"methods": ["dependent", "independent"], "covariates": [EXPOSURE], "interactions": [EXPOSURE]}
    results.report(output, analysis, NAME, EXPOSURE, loci=2, suggestive=1e-6, figure_formats=["png"])
    return output / "report.html"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium")
    assert chromium, "Install Chromium, or set CHROMIUM to its path."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def page(browser, report, tmp_path):
    """A copy of the page, away from its folder. No test may cause a message, dialog or request."""
    address = shutil.copy(report, tmp_path / "alone.html").as_uri()
    page, events = browser.new_page(viewport={"width": 1280, "height": 900}, offline=True), []
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.on("dialog", lambda dialog: (events.append("dialog"), dialog.dismiss()))
    page.on("request", lambda request: events.append(request.url))
    page.goto(address)
    yield page
    page.close()
    assert [event for event in events if not event.startswith("data:")] == [address]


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
    plot = page.locator("[data-name=manhattan_main] img")
    plot.scroll_into_view_if_needed()
    picture = Image.open(io.BytesIO(plot.screenshot())).convert("RGB")
    # Found in the pixels, below the legend, so that the picture and the page's data must agree.
    x, y = next(
        (x, y)
        for y in range(40, picture.height)
        for x in range(picture.width)
        if max(abs(a - b) for a, b in zip(picture.getpixel((x, y)), ORANGE, strict=True)) < 50
    )
    plot.hover(position={"x": x + 40, "y": y})
    assert page.is_hidden("#tooltip")
    plot.hover(position={"x": x, "y": y})
    assert page.inner_text("#tooltip") == f"{SNP}\nuntyped, 1:1,500,500\np = 1.0e-14\nClick to open locus 1"
    assert page.is_hidden("[data-name=locus1_region]")
    plot.click(position={"x": x, "y": y})
    assert page.is_visible("[data-name=locus1_region]")
    assert 0 <= page.locator("#a1-locus1").bounding_box()["y"] + 1 < 900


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


def test_the_page_fits_a_phone(page):
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 400

"""The pages in Debian's Chromium, which .ci/run installs."""

import shutil
from datetime import UTC, datetime

import pytest
from playwright.sync_api import sync_playwright

from pipesched._replay import pressure_profile, state_at
from pipesched._report import render_report
from tests.report.shown import MARKUP, bodies, known, mail_of, pumped, simple, two_way, with_every_part

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium: apt-get install chromium")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a page from a file. The test fails on any console error or further request."""
    trouble, path = [], tmp_path / "page.html"

    def open_page(html, width=1200, **options):
        path.write_text(html, "utf-8")
        page = browser.new_page(viewport={"width": width, "height": 800}, offline=True, **options)
        page.on("pageerror", trouble.append)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("request", lambda request: request.url == path.as_uri() or trouble.append(request.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    for context in browser.contexts:
        context.close()
    assert trouble == []


def slide(page, hour):
    page.locator("#hour").evaluate(f"s => {{ s.value = {hour}; s.dispatchEvent(new Event('input')) }}")


def test_the_slider_shows_what_the_replay_finds(visit):
    shown = known("paper-maintenance.best")
    page = visit(render_report(shown))

    for hour in (0, 12.5, 60, 110, 183):
        slide(page, hour)
        linefill = state_at(shown.case, shown.plan, hour).linefill
        for segment, text in zip(
            shown.case.network.segments, page.locator(".volumes").all_inner_texts(), strict=True
        ):
            drawn = [part.removesuffix(" units").split(": ") for part in text.split(" · ")]
            slugs = linefill[segment.name]
            assert [name for name, _ in drawn] == [slug.batch for slug in slugs]
            assert [float(size) for _, size in drawn] == pytest.approx([s.volume for s in slugs], rel=0.01)
    slide(page, 110)
    assert page.locator(".flow").first.inner_text() == "S1-D1: shut"


@pytest.mark.parametrize(("width", "shape"), [(1200, "across"), (375, "upright")])
def test_the_map_shows_each_pipes_contents_and_direction(visit, width, shape):
    page = visit(render_report(two_way()), width=width)
    pipe = page.locator(f'.map.{shape} .way[data-tape="1"]')

    for hour, state, text, shares in (
        (12, "way", "P2: 10 m³/h →\nB-001: 20 m³ · A-L1: 80 m³", [0.2, 0.8]),
        (17, "way still", "P2: still\nB-001: 50 m³ · A-L1: 50 m³", [0.5, 0.5]),
        (22, "way turned", "P2: ← 10 m³/h\nB-001: 30 m³ · A-L1: 50 m³ · C-002: 20 m³", [0.3, 0.5, 0.2]),
    ):
        slide(page, hour)
        assert (pipe.get_attribute("class"), pipe.locator("title").text_content()) == (state, text)
        assert [
            float(part.get_attribute("width")) for part in pipe.locator(".fill rect").all()
        ] == pytest.approx(shares)
    assert pipe.is_visible() and page.evaluate("document.documentElement.scrollWidth") == width


def test_the_pressure_at_the_sliders_time_is_the_replays(visit):
    shown = pumped()
    page = visit(render_report(shown))

    for hour in (1.3, 12.7, 30):
        slide(page, hour)
        true = pressure_profile(shown.case, shown.replay, hour)
        for at, name in enumerate(("P1", "P2")):
            points = page.get_attribute(f'.across .gradient[data-tape="{at}"]', "points")
            drawn = [float(figure) for figure in points.replace(",", " ").split()][2:]
            expected = [figure for point in true[name].points for figure in point] if name in true else []
            assert drawn == pytest.approx(expected, abs=0.02)


def test_the_keys_the_buttons_and_the_graph_move_the_time(visit):
    page = visit(render_report(simple()))

    page.click("#later")
    assert page.inner_text("#moment") == "Mon 4 Jan 10:00"
    assert "M receives B-001\n50 m³ in all, until Mon 4 Jan 15:00" in page.inner_text("#moves")
    page.click("#earlier")
    assert page.inner_text("#moment") == "Mon 4 Jan 00:00"
    page.press("#hour", "End")
    assert page.inner_text("#moment") == "Fri 8 Jan 04:00"
    page.click(".graph")
    assert float(page.input_value("#hour")) == pytest.approx(50, abs=3)


def test_the_slider_keeps_site_time_across_a_clock_change_in_any_browser(visit):
    case = {"start": datetime(2027, 3, 27, 23, tzinfo=UTC), "timezone": "Europe/Berlin"}
    page = visit(render_report(simple(case=case)), timezone_id="Asia/Tokyo")

    for hour, clock in ((1.5, "01:30"), (2.5, "03:30")):
        slide(page, hour)
        assert page.inner_text("#moment") == f"Sun 28 Mar {clock}"


def test_a_long_plan_has_a_graph_for_each_week_and_prints_them_all(visit):
    page = visit(render_report(simple(case={"horizon": 336.0})))

    page.click(".tabs button >> text=11 Jan to 17 Jan")
    assert [sheet.is_visible() for sheet in page.locator(".sheet").all()] == [False, False, True]
    page.emulate_media(media="print")
    assert [sheet.is_visible() for sheet in page.locator(".sheet").all()] == [True, True, True]


def test_it_reads_with_scripts_off(visit):
    page = visit(render_report(simple()), java_script_enabled=False)

    assert page.locator(".volumes").first.inner_text() == "A-L1: 100 m³"
    assert "S pumps B-001 150 m³" in page.inner_text("#moves")
    assert page.is_visible(".graph > svg >> nth=0") and not page.is_visible("#hour")


def test_users_text_stays_text(visit):
    page = visit(render_report(with_every_part(MARKUP)))
    slide(page, 5)

    assert page.locator("img").count() == 0 and page.locator("script").count() == 2
    assert page.title().startswith(MARKUP)
    for part in (
        "h1",
        "#shortages",
        "#changes",
        "#moves",
        "#pipes",
        "#orders",
        "#tanks",
        "#outages",
        "#inputs",
    ):
        assert MARKUP in page.inner_text(part)


@pytest.mark.parametrize("name", ["Rotterdam ", "Rotterdam-Europoort "])
def test_nothing_is_wider_than_a_phone(visit, name):
    shown = with_every_part(name)
    mail = bodies(mail_of(shown))[0].replace("cid:", "data:,")

    for html in (render_report(shown), mail):
        assert visit(html, width=375).evaluate("document.documentElement.scrollWidth") == 375

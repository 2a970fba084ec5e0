"""The rating page in Chromium, mostly at a phone's width, by keyboard and by touch."""

from io import BytesIO
from itertools import combinations
from pathlib import Path

import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

from support import require, write_rows
from support.browser import chromium
from support.rating import page_study, sounds
from support.rating_in_browser import DESK, at, films, pictures, ratings, started, swipe

LONG = "A line that a rater may want to read again.\n" * 60
# Where a piece of an element's text begins on the screen.
LEFT_OF = """(element, piece) => {
  const walker = document.createTreeWalker(element, NodeFilter.SHOW_TEXT), range = new Range();
  while (walker.nextNode() && !walker.currentNode.data.includes(piece));
  const at = walker.currentNode.data.indexOf(piece);
  range.setStart(walker.currentNode, at), range.setEnd(walker.currentNode, at + piece.length);
  return range.getBoundingClientRect().left;
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def study_of(text, **settings):
    rows = [[arm, "Why?", text] for arm in "abc"]
    page_study(write_rows("t.csv", ["arm", "context", "text"], rows), **settings)


@pytest.mark.parametrize("kind", ["sound", "video"])
def test_it_must_be_played_through_and_keys_do_the_rest(browser, kind):
    page_study(sounds(items=1) if kind == "sound" else films(browser), labels={1: "Bad"})
    with started(browser) as page:
        for position, key in enumerate("42", 1):
            at(page, position)
            page.keyboard.press("5")
            page.keyboard.press("Enter")
            expect(page.get_by_role("radio", name="1 Bad")).to_be_disabled()
            page.keyboard.press("Space")
            expect(page.get_by_role("status")).to_have_text("Now choose a rating.")
            page.keyboard.press(key)
            page.keyboard.press("Enter")
        expect(page.locator("#code")).to_have_text("C0DE")
        page.go_back()
        expect(page.locator("#code")).to_have_text("C0DE")
    assert ratings() == [4, 2]


def test_skipping_to_the_end_is_not_listening(browser):
    page_study(sounds(items=1, seconds=20))
    with started(browser) as page:
        page.evaluate("sample.currentTime = 19.8")
        page.keyboard.press("Space")
        expect(page.get_by_role("status")).to_contain_text("skipped")
        expect(page.get_by_role("button", name="Next")).to_be_disabled()


def test_a_slider_must_be_moved_and_a_broken_picture_is_reported(browser):
    page_study(pictures(), rewards="0:100")
    with started(browser, color_scheme="dark") as page:
        page.keyboard.press("Enter")
        expect(page.get_by_role("status")).to_contain_text("move the slider")
        page.route("**/sample/*", lambda route: route.abort())
        for key in ("ArrowRight", "ArrowRight", "Enter"):
            page.keyboard.press(key)
        at(page, 2)
        expect(page.get_by_role("status")).to_contain_text("did not load")
        page.get_by_role("button", name="It does not load").press("Enter")
        expect(page.locator("#code")).to_be_visible()
    assert ratings() == [52]


@pytest.mark.parametrize("script", [True, False])
def test_text_stays_text_and_a_double_click_counts_once(browser, script):
    nasty = "<script>alert(1)</script><img src=x> {{ 7*7 }} " + "w" * 80
    rows = [[arm, f"{nasty} {arm}", nasty] for arm in "abc"]
    table = write_rows("t.csv", ["arm", "text", "context"], rows)
    page_study(table, rewards="binary", question=nasty, instructions=nasty)
    with started(browser, java_script_enabled=script) as page:
        for shown in ("h1", ".context", "#sample"):
            expect(page.locator(shown)).to_contain_text(nasty)
        page.get_by_role("radio", name="Yes").check()
        page.get_by_role("button", name="Next").dblclick()
        at(page, 2)
        page.reload()
        at(page, 2)
    assert ratings() == [1]


def test_a_sliders_marks_stand_at_their_values(browser):
    page_study(pictures(), rewards="0:100", labels={0: "Bad", 20: "Poor", 80: "Good"})
    with started(browser) as page:
        track = page.get_by_role("slider").bounding_box()
        for value in (20, 80):
            mark = page.get_by_text(str(value), exact=True).first.bounding_box()
            page.mouse.click(mark["x"] + mark["width"] / 2, track["y"] + track["height"] / 2)
            assert float(page.get_by_role("slider").input_value()) == pytest.approx(value, abs=1)


def test_ten_may_be_typed_on_a_scale_that_has_a_zero(browser):
    page_study(pictures(), rewards="0:10")
    with started(browser) as page:
        for position, keys in enumerate(["10", "0"], 1):
            at(page, position)
            page.keyboard.type(keys)
            page.keyboard.press("Enter")
        expect(page.locator("#code")).to_be_visible()
    assert ratings() == [10, 0]


def test_a_correction_is_not_taken_for_a_second_digit(browser):
    page_study(pictures(), rewards="-10:0")
    with started(browser) as page:
        for keys, chosen in (("-10", "-10"), ("-1", "-1"), ("0", "0")):
            page.wait_for_timeout(450)
            page.keyboard.type(keys)
            expect(page.locator(":checked")).to_have_value(chosen)


@pytest.mark.parametrize(
    ("rewards", "key", "rating"), [("1:5", "4", 4), ("0:100", "ArrowLeft", 49)]
)
def test_scrolling_never_changes_a_rating(browser, rewards, key, rating):
    study_of(LONG, rewards=rewards, instructions="Read it.")
    with started(browser) as page:
        page.keyboard.press(key)
        expect(page.locator(".again")).to_be_in_viewport()
        expect(page.locator(".again")).to_have_text("How good is it?")
        button, summary = (page.locator(one).bounding_box() for one in ("#next", "summary"))
        assert summary["height"] >= 44
        assert summary["y"] >= button["y"] + button["height"] + 8
        for scrolling in ("ArrowUp", "ArrowUp", "PageUp", "Home"):
            before = page.evaluate("scrollY")
            page.keyboard.press(scrolling)
            assert page.evaluate("scrollY") < before
        page.keyboard.press("End")
        page.keyboard.press("Enter")
        at(page, 2)
        expect(page.get_by_role("heading", name="Context")).to_be_in_viewport()
    assert ratings() == [rating]


def test_a_touch_on_the_slider_counts_and_a_swipe_across_it_does_not(browser):
    study_of(LONG, rewards="0:100", labels={0: "Bad", 2: "Poor", 4: "Weak", 97: "Good"})
    with started(browser, has_touch=True, is_mobile=True) as page:
        (slider := page.get_by_role("slider")).scroll_into_view_if_needed()
        boxes = [mark.bounding_box() for mark in page.locator(".ticks text").all()]
        for one, other in combinations(boxes, 2):
            assert one["x"] + one["width"] <= other["x"] or abs(one["y"] - other["y"]) >= 18
        box, before = slider.bounding_box(), page.evaluate("scrollY")
        x, y = box["x"] + 30, box["y"] + box["height"] / 2
        swipe(page, (x, y), (x + 4, y + 120))
        assert (slider.input_value(), page.evaluate("scrollY") < before) == ("50", True)
        page.get_by_role("button", name="Next").press("Enter")
        expect(page.get_by_role("status")).to_contain_text("move the slider")
        slider.tap()
        page.get_by_role("button", name="Next").tap()
        at(page, 2)
    assert ratings() == [50]


def test_with_no_script_the_middle_of_a_slider_must_be_meant(browser):
    page_study(pictures(), rewards="0:100")
    with started(browser, java_script_enabled=False) as page:
        page.get_by_role("button", name="Next").click()
        expect(page.get_by_role("status")).to_contain_text("move the slider")
        assert ratings() == []
        page.get_by_role("checkbox").check()
        page.get_by_role("button", name="Next").click()
        at(page, 2)
    assert ratings() == [50]


def test_with_no_connection_the_screen_stays_and_a_second_tab_is_told_the_truth(browser):
    study_of("Fine", rewards="binary", labels={1: "Natural", 0: "Robotic"})
    with started(browser) as page:
        expect(page.locator("#keys")).to_contain_text("Robotic")
        (other := page.context.new_page()).goto(page.url)
        page.context.set_offline(True)
        page.keyboard.press("1")
        page.keyboard.press("Enter")
        expect(page.get_by_role("status")).to_contain_text("may not be saved")
        page.context.set_offline(False)
        page.keyboard.press("Enter")
        at(page, 2)
        other.keyboard.press("0")
        other.keyboard.press("Enter")
        expect(other.get_by_role("alert")).to_contain_text("Already rated")
        at(other, 2)
    assert ratings() == [1]


def test_a_logo_has_one_ground_in_both_themes(browser):
    logo = """<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 3 1">
      <style>@media (prefers-color-scheme: dark) { rect { fill: red } }</style>
      <rect width="1" height="1"/><rect x="2" width="1" height="1" fill="white"/></svg>"""
    for arm in "ab":
        Path("logos", arm).mkdir(parents=True)
        Path("logos", arm, "logo.svg").write_text(logo)
    page_study("logos")
    with started(browser) as page:
        expect(page.get_by_role("button", name="Next")).to_be_enabled()
        for theme in ("light", "dark"):
            page.emulate_media(color_scheme=theme)
            pixels = imread(BytesIO(page.locator("#sample").screenshot()))
            reds = [round(255 * pixels[50, x, 0]) for x in (50, 160, 280)]
            assert reds == [0, 128, 255]


@pytest.mark.parametrize(("width", "height", "least"), [(2400, 1600, 1000), (800, 4000, 800)])
def test_a_picture_gets_the_window_and_every_pixel_can_be_seen(browser, width, height, least):
    page_study(pictures(width=width, height=height))
    with started(browser, DESK, has_touch=True) as page:
        assert page.locator("#sample").bounding_box()["width"] >= least
        page.keyboard.press("4")
        picture, enlarged = page.locator("#sample"), page.locator("dialog img")
        for enlarge in (picture.click, picture.tap, lambda: page.keyboard.press("z")):
            enlarge()
            assert enlarged.bounding_box()["width"] >= width
            page.keyboard.press("2")
            page.keyboard.press("Escape")
            expect(enlarged).to_be_hidden()
        page.get_by_role("button", name="Next").click()
        at(page, 2)
    assert ratings() == [4]


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_each_paragraph_has_its_own_direction(browser, theme):
    study_of("Python هي لغة برمجة سهلة.\n\n```\nprint(total);\n```\n日本語の文章です。")
    with started(browser, color_scheme=theme) as page:
        sample = page.locator("#sample")
        assert sample.evaluate(LEFT_OF, "Python") > sample.evaluate(LEFT_OF, "سهلة")
        assert sample.evaluate(LEFT_OF, "print") < sample.evaluate(LEFT_OF, ";")
        assert sample.evaluate(LEFT_OF, "日本") < sample.evaluate(LEFT_OF, "。")
        assert not sample.evaluate("element => element.matches(':lang(en)')")
        session = page.context.new_cdp_session(page)
        for domain in ("DOM", "CSS"):
            session.send(f"{domain}.enable")
        last = {"nodeId": session.send("DOM.getDocument")["root"]["nodeId"]}
        last = session.send("DOM.querySelector", last | {"selector": "#sample > :last-child"})
        fonts = session.send("CSS.getPlatformFontsForNode", last)["fonts"]
        require("CJK" in str(fonts), "needs a font for Japanese: install fonts-noto-cjk")
        assert [font for font in fonts if font["familyName"].endswith("CJK JP")]

"""Two samples side by side in Chromium, by keyboard and by touch."""

import pytest
from playwright.sync_api import expect

from support.browser import chromium
from support.rating import page_study, sounds, write_picture, write_sound
from support.rating_in_browser import DESK, PHONE, at, films, pictures, ratings, started


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.mark.parametrize("kind", ["sound", "video"])
def test_the_reference_and_both_sides_must_be_played_through(browser, kind):
    write_sound("truth.wav")
    samples = sounds(items=1) if kind == "sound" else films(browser)
    page_study(samples, pairs=True, reference="truth.wav", consent="I agree.")
    with started(browser) as page:
        for awaited in ("the reference, A, and B", "A and B", "B"):
            expect(page.get_by_role("status")).to_contain_text(f"Play {awaited} to the end")
            page.keyboard.press("a")
            page.keyboard.press("Enter")
            page.keyboard.press("Space")
        expect(page.get_by_role("status")).to_contain_text("Now choose")
        page.keyboard.press("b")
        page.keyboard.press("Enter")
        expect(page.locator("#code")).to_be_visible()
    assert ratings() == [0]


def test_only_one_plays_at_a_time_and_one_that_fails_holds_the_answer_back(browser):
    page_study(sounds(items=2, seconds=8), pairs=True)
    with started(browser) as page:
        page.keyboard.press("Space")
        page.wait_for_function("() => sample.currentTime > 0")
        page.locator("#rival").press("Space")
        page.locator("#rival").evaluate("player => player.play()")
        page.locator("#sample").evaluate("player => player.play()")
        page.wait_for_function("() => rival.paused && !sample.paused")
        page.route("**/sample/*.b", lambda route: route.abort())
        page.reload()
        expect(page.get_by_role("status")).to_contain_text("did not load")
        expect(page.get_by_role("button", name="Next")).to_be_disabled()


@pytest.mark.parametrize(
    ("rewards", "keys", "wanted"),
    [
        (None, ["a", "t", "b", "1", "0", "b2a"], [1, 0.5, 0, 1, 0.5, 1]),
        ("-2:2", ["a", "aa", "bb", "bba", "t", "bbb"], [1, 2, -2, 1, 0, -1]),
        ("-50:50", [["ArrowLeft"] * 2, ["ArrowRight"]], [2, -1]),
    ],
)
def test_each_choice_has_a_key(browser, rewards, keys, wanted):
    page_study(pairs=True, rewards=rewards)
    with started(browser) as page:
        for position, its in enumerate(keys, 1):
            at(page, position)
            for key in (*its, "Enter"):
                page.keyboard.press(key)
        at(page, len(keys) + 1)
    assert ratings() == wanted


@pytest.mark.parametrize(("window", "theme"), [(PHONE, "dark"), (DESK, "light")])
def test_pictures_stand_side_by_side_or_stacked_and_flip_in_one_place(browser, window, theme):
    write_picture("truth.png", width=1200, height=750)
    page_study(pictures(width=2400, height=1500), pairs=True, reference="truth.png")
    with started(browser, window, has_touch=True, color_scheme=theme) as page:
        truth, a, b = (
            page.locator(f"#{one}").bounding_box() for one in ("reference", "sample", "rival")
        )
        assert (a["width"], truth["y"] < a["y"]) == (b["width"], True)
        assert (a["y"] == b["y"], a["x"] == b["x"]) == (window is DESK, window is PHONE)
        page.locator("#sample").tap()
        shown, places, names = page.locator("dialog img:visible"), [], []
        for flip in (
            page.locator(".view").tap,
            lambda: page.keyboard.press("f"),
            page.locator("#flip").tap,
        ):
            places.append(shown.bounding_box())
            names.append((page.locator("#which").inner_text(), shown.get_attribute("alt")))
            flip()
        assert names == [
            ("A", "Picture A"),
            ("B", "Picture B"),
            ("Reference", "The reference picture"),
        ]
        assert (places.count(places[0]), places[0]["width"]) == (3, 2400)
        page.get_by_role("button", name="Close").tap()
        page.get_by_role("radio", name="No difference").tap()
        page.get_by_role("button", name="Next").tap()
        expect(page.locator("#code")).to_be_visible()
    assert ratings() == [0.5]


def test_a_pair_needs_no_script(browser):
    page_study(sounds(items=1), pairs=True, consent="I agree.")
    with started(browser, java_script_enabled=False) as page:
        page.get_by_role("radio", name="A", exact=True).check()
        page.get_by_role("button", name="Next").click()
        expect(page.locator("#code")).to_be_visible()
    assert ratings() == [1]

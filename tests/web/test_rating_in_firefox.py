"""The rating page's main path in Firefox, by keyboard."""

from support.firefox import firefox
from support.rating import page_study, sounds, write_picture
from support.rating_in_browser import ratings
from support.serving import served


def test_a_rater_agrees_listens_to_pairs_enlarges_the_reference_and_gets_the_code():
    write_picture("score.png", width=2400, height=1600)
    page_study(sounds(items=2), pairs=True, reference="score.png", consent="I agree.")
    with served("--completion-code=C0DE") as (_, client), firefox() as browser:
        browser.send("Navigate", url=f"{client.base_url}/rate")
        browser.value("document.querySelector('button').focus()")
        browser.press("Enter")
        for position, key in enumerate("bt", 1):
            browser.wait_for(f"{position} of 2")
            browser.press("a", "Enter", "Space")
            browser.wait_for("Play B to the end")
            browser.press("Space")
            browser.wait_for("Now choose")
            browser.press("z")
            assert browser.value("document.querySelector('dialog img').clientWidth") == 2400
            browser.press("Escape", key, "ArrowUp", "Enter")
        browser.wait_for("Your completion code is C0DE")
    assert ratings() == [0, 0.5]

"""The rating page in Chromium."""

import base64
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect

import detc_async

from .rating import write_picture
from .serving import served

PHONE, DESK = {"width": 360, "height": 700}, {"width": 1440, "height": 900}
FILM = """async () => {
  const canvas = Object.assign(document.createElement("canvas"), {width: 640, height: 360});
  const recorder = new MediaRecorder(canvas.captureStream(20), {mimeType: "video/webm"});
  const recorded = new Promise((done) => recorder.ondataavailable = (event) => done(event.data));
  recorder.start();
  for (let frame = 0; frame < 12; frame++) {
    Object.assign(canvas.getContext("2d"), {fillStyle: `hsl(${30 * frame} 60% 50%)`})
      .fillRect(0, 0, 640, 360);
    await new Promise((done) => setTimeout(done, 60));
  }
  recorder.stop();
  return btoa(String.fromCharCode(...new Uint8Array(await (await recorded).arrayBuffer())));
}"""


@contextmanager
def started(browser, viewport=PHONE, **options):
    """A page on its first sample. Nothing may be blocked, or overflow the window's width."""
    with (
        served("--completion-code=C0DE") as (_, client),
        browser.new_context(viewport=viewport, **options) as context,
    ):
        page, complaints = context.new_page(), []
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("console", lambda m: "Security Policy" in m.text and complaints.append(m.text))
        page.goto(f"{client.base_url}/rate")
        page.get_by_role("button").first.press("Enter")
        at(page, 1)
        assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]
        yield page
        assert complaints == []


def at(page, position):
    expect(page.locator(".progress")).to_contain_text(f"{position} of")
    page.wait_for_load_state()


def ratings():
    with detc_async.Study.open("study.db") as study:
        return [row["value"] for row in study.export(answers=True) if row["status"] == "counted"]


def films(browser):
    with browser.new_page() as page:
        film = base64.b64decode(page.evaluate(FILM))
    for arm in ("alpha", "bravo"):
        Path("films", arm).mkdir(parents=True)
        Path("films", arm, "one.webm").write_bytes(film)
    return "films"


def pictures(**size):
    for shade, arm in enumerate(("alpha", "bravo")):
        write_picture(f"pictures/{arm}/one.png", 200 * shade, **size)
    return "pictures"


def swipe(page, start, end):
    """With a finger, as Playwright has only taps."""
    session = page.context.new_cdp_session(page)
    for step in range(9):
        x, y = (a + (b - a) * step / 8 for a, b in zip(start, end, strict=True))
        kind = "touchMove" if step else "touchStart"
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y}]})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

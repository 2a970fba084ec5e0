"""Samples that the tests make, and a rater who uses the page's plain forms."""

import html
import math
import re
import struct
import wave
import zlib
from pathlib import Path

import detc_async

from . import write_rows


def write_sound(path, pitch=440, seconds=0.3):
    (path := Path(path)).parent.mkdir(parents=True, exist_ok=True)
    waves = (math.sin(2 * math.pi * pitch * n / 8000) for n in range(int(8000 * seconds)))
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(b"".join(struct.pack("<h", int(9000 * level)) for level in waves))


def write_picture(path, shade=128, width=640, height=400):
    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    rows = b"".join(b"\0" + bytes([shade, 255 * y // height, 160]) * width for y in range(height))
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0))
    (path := Path(path)).parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(
        b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")
    )


def sounds(arms=("alpha", "bravo"), items=3, folder="voices", seconds=0.3):
    for a, arm in enumerate(arms):
        for item in range(items):
            write_sound(f"{folder}/{arm}/line{item}.wav", 300 + 100 * a + 7 * item, seconds)
    return folder


def texts(worths, items, name="texts.csv"):
    """Each text ends in the rating that it deserves."""
    rows = [[arm, f"i{n}", f"{arm} i{n} {w}"] for arm, w in worths.items() for n in range(items)]
    return write_rows(name, ["arm", "item", "text"], rows)


def text_checks(count=4, worth=1):
    rows = [["1", f"check c{n} {worth}"] for n in range(count)]
    return write_rows("checks.csv", ["arm", "text"], rows)


def pair_checks(count=4):
    sides = (("better", 5), ("worse", 1))
    rows = [[side, n, f"check c{n} {worth}"] for side, worth in sides for n in range(count)]
    return write_rows("checks.csv", ["arm", "item", "text"], rows)


def page_study(samples=None, policy="best-arm", horizon=60, ledger="study.db", **settings):
    rewards = None if settings.get("pairs") else "1:5"
    settings = {"rewards": rewards, "question": "How good is it?", "seed": 1} | settings
    samples = samples or texts({"a": 4, "b": 2, "c": 3}, 8)
    detc_async.Study.create(ledger, policy, samples=samples, horizon=horizon, **settings).close()


class Rater:
    def __init__(self, client, name=None, **params):
        self.client, self.seen = client, []
        self.params = ({"participant": name} if name else {}) | params

    def _find(self, pattern):
        found = re.search(pattern, self.page.text, re.DOTALL)
        return found and html.unescape(found[1])

    token = property(lambda self: self._find(r'name="screen" value="(.*?)"'))
    text = property(lambda self: self._find(r"<blockquote.*?>(.*?)</blockquote>"))
    texts = property(lambda self: re.findall(r"<blockquote.*?>(.*?)</blockq", self.page.text, re.S))
    reference = property(lambda self: self._find(r'<div id="reference".*?>(.*?)</div>'))
    addresses = property(lambda self: dict(re.findall(r'id="(\w+)" src="(.*?)"', self.page.text)))
    address = property(lambda self: self._find(r'id="sample" src="(.*?)"'))
    progress = property(lambda self: self._find(r'class="progress">(.*?) <'))
    code = property(lambda self: self._find(r'id="code">(.*?)<'))

    def open(self):
        self.page = self.client.get("/rate", params=self.params)
        return self

    def send(self, **form):
        self.page = self.client.post("/rate", params=self.params, data=form, follow_redirects=True)
        return self

    def start(self):
        return self.open().send()

    def rate(self, rating=None):
        rating = rating if rating is not None else int(self.text.split()[-1]) if self.text else 3
        self.seen.append(self.text)
        return self.send(screen=self.token, reward=rating)

    def compare(self, rating=None):
        """By default, for the text that ends in the higher number."""
        first, second = (int(text.split()[-1]) for text in self.texts)
        self.seen.append(tuple(self.texts))
        fair = 0.5 if first == second else int(first > second)
        return self.send(screen=self.token, reward=fair if rating is None else rating)

    def skip(self, times=1):
        for _ in range(times):
            self.send(screen=self.token, broken=1)
        return self

    def says(self, words):
        return words in " ".join(html.unescape(self.page.text).split())

    def finish(self, rating=None):
        while self.token:
            (self.compare if 'id="rival" class' in self.page.text else self.rate)(rating)
        return self

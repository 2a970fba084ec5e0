"""Reads many files at once, and warns of what raters' browsers won't play or would give away."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

from ..._errors import InputError, counted, listed
from ..._ledger.samples import Kind, Sample
from ..._progress import with_progress
from ..._tables.reader import Hints
from .facts import Facts
from .fairness import Clip, unfairness
from .files import SampleFiles
from .media import TEXTS, Media, read_media
from .playing import doubt_about, require_playable

_MOST_THREADS = 4
_LARGEST_BATCH = 32
_FILES_SHOWN = 3

Decoder = Callable[[Path, Media], Facts]
Outcome = Media | InputError


class Inspector:
    """`home` is the ledger's folder, from which a study's files are found."""

    def __init__(self, home: Path, hints: Hints) -> None:
        self._home, self._hints = home, hints
        self._outcomes: dict[Path, Outcome] = {}

    def check(self, paths: Iterable[Path]) -> None:
        """Read files of any kind, and warn of those that may not play. `media` gives each."""
        read = self._read(paths)
        doubts: dict[str, list[tuple[Path, str]]] = {}
        for path, media in read.items():
            if doubt := doubt_about(path, media.kind, media.facts):
                doubts.setdefault(doubt[0], []).append((path, doubt[1]))
        for fault, ((path, advice), *more) in doubts.items():
            names = listed((str(other) for other, _ in more), _FILES_SHOWN)
            others = (
                f" The same goes for {counted(len(more), 'more file')}: {names}." if more else ""
            )
            self._hints.notify(f"Warning: {path} {fault}. {advice}.{others}")
        if (unchecked := [*filter(_needs_decoding, read.values())]) and not _decoder():
            self._hints.notify(_not_checked(unchecked))

    def media(self, path: Path) -> Media:
        """Of a file that was checked. Raises InputError, whose words go after the file's name."""
        if isinstance(outcome := self._outcomes[path], InputError):
            raise outcome
        return outcome

    def compare(self, new: Sequence[Sample], old: Sequence[Sample] = ()) -> None:
        """Warn of what sets `new` arms or checks apart. `old` are the arms that a study has."""
        if not any(sample.hash for sample in new):
            return
        self._read_again(old)
        known = {m.hash: m.facts for m in self._outcomes.values() if isinstance(m, Media)}
        arms, checks = dict[str, dict[str, Clip]](), list[Clip]()
        for sample in (*old, *new):
            if sample.file is not None and sample.hash in known:
                clip = Clip(file=sample.file, facts=known[sample.hash])
                if sample.arm is not None:
                    arms.setdefault(sample.arm, {})[sample.item] = clip
                elif sample.accepted is not None:
                    checks.append(clip)
        if lost := sum(sample.hash not in known for sample in old if sample.hash):
            self._hints.notify(
                f"The new files were not compared with {lost:,} of the study's own, which are "
                "missing, have changed or don't play."
            )
        for warning in unfairness(arms, {s.arm for s in new if s.arm is not None}, checks):
            self._hints.notify(f"Warning: {warning}")

    def _read_again(self, samples: Sequence[Sample]) -> None:
        files = SampleFiles(self._home)
        self._read(files.usual_place(sample) for sample in samples if sample.hash)

    def _read(self, paths: Iterable[Path]) -> dict[Path, Media]:
        """Threads, unlike processes, are safe in any caller. Decoding lets go of Python's lock."""
        fresh = [path for path in dict.fromkeys(paths) if path not in self._outcomes]
        are_texts = all(path.suffix.lower() in TEXTS for path in fresh)
        threads = 1 if are_texts else min(_cores(), _MOST_THREADS)
        size = max(1, min(_LARGEST_BATCH, len(fresh) // (50 * threads)))
        batches = (fresh[start : start + size] for start in range(0, len(fresh), size))
        pool = ThreadPoolExecutor(threads)
        try:
            for done in with_progress("Checking", pool.map(self._read_batch, batches), "files"):
                self._outcomes.update(done)
        finally:
            pool.shutdown(cancel_futures=True)  # So that Ctrl-C does not wait for all the rest.
        return {path: one for path in fresh if isinstance(one := self._outcomes[path], Media)}

    def _read_batch(self, paths: Sequence[Path]) -> dict[Path, Outcome]:
        outcomes: dict[Path, Outcome] = {}
        for path in paths:
            try:
                media = read_media(path, self._hints.encoding)
                if _needs_decoding(media) and (decode := _decoder()):
                    media = media._replace(facts=decode(path, media))
                    require_playable(path, media.kind, media.facts)
                outcomes[path] = media
            except InputError as fault:
                outcomes[path] = InputError(str(fault))  # A traceback would keep the file's bytes.
        return outcomes


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _decoder() -> Decoder | None:
    try:
        from .decoding import decode
    except ImportError:
        return None
    return decode


def _needs_decoding(media: Media) -> bool:
    return media.media_type not in (None, "image/svg+xml") and not media.facts.is_decoded


def _not_checked(files: Sequence[Media]) -> str:
    if any(media.kind != "picture" for media in files):
        unknown = "play to the end, or differ in loudness, length, sample rate or tags"
    elif all(media.facts.width for media in files):
        unknown = "are damaged"
    else:
        unknown = "are damaged, or differ in size or tags"
    return (
        f"Only the header was read of {counted(len(files), 'file')}, so it was not checked whether "
        f"they {unknown}. For that, in your clone of detc-async, run: pip install '.[media]'"
    )


def kind_faults(files: Mapping[str, Kind], wanted: Kind | None) -> list[str]:
    """What is wrong if `files`, by their places, are not all of the `wanted` kind."""
    counts = Counter(files.values())
    strays = {where: kind for where, kind in files.items() if kind != wanted}
    if len(counts) < 2 or len(strays) <= min(_FILES_SHOWN, (len(files) - 1) // 3):
        return [
            f"{where} is a {kind} file, and the others are {wanted} files. Remove it."
            for where, kind in strays.items()
        ]
    firsts = {kind: where for where, kind in reversed([*files.items()])}
    kinds = [f"{counted(n, f'{kind} file')}, such as {firsts[kind]}" for kind, n in counts.items()]
    return [
        f"There are {('two', 'three', 'four')[len(counts) - 2]} kinds of sample: "
        f"{'; and '.join(kinds)}. A study shows one kind. To choose it, copy only those files to "
        "other folders, or list them in a table with the columns arm, item and file, and give that."
    ]

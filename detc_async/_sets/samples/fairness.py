"""Finds what, besides their merit, sets the arms' files apart, or the checks from the arms."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import counted, listed, quoted
from ..._tables.names import folded
from .facts import Facts

_FALSE_ALARMS = 0.002
_ARMS_SHOWN = 5
# An honest check often lies beyond the range of fewer samples than this.
_FEWEST_FOR_A_RANGE = 6


class Clip(NamedTuple):
    file: str
    facts: Facts


Arms = Mapping[str, Mapping[str, Clip]]
"""Each arm's file for each item."""


class _Trait(NamedTuple):
    name: str
    measure: Callable[[Facts], float | None]
    """On a scale where equal steps matter equally, such as decibels."""
    shown: Callable[[float], str]
    least: float
    """A smaller gap does not matter, however sure it is."""
    glaring: float
    """A gap this large in every item needs no test, which a few items could not pass."""
    advice: str


def _log(value: float | None) -> float | None:
    return math.log(value) if value else None


def _side(pick: Callable[[int, int], int], name: str) -> _Trait:
    return _Trait(
        name="size",
        measure=lambda facts: _log(pick(facts.width or 0, facts.height or 0)),
        shown=lambda value: f"{math.exp(value):,.0f} pixels on the {name} side",
        least=math.log(1.1),
        glaring=math.log(2) - 0.01,
        advice="Scale them to one size",
    )


_TRAITS = (
    _Trait(
        name="loudness",
        measure=lambda facts: None if facts.loudness == -math.inf else facts.loudness,
        shown=lambda value: f"{value:.0f} LUFS",
        least=3,
        glaring=12,
        advice="Bring them to one level, as with ffmpeg's loudnorm filter",
    ),
    _Trait(
        name="length",
        measure=lambda facts: _log(facts.seconds),
        shown=lambda value: f"{math.exp(value):,.1f} s",
        least=math.log(1.25),
        glaring=math.log(4),
        advice="Look for silence at the ends, or a part that is cut off",
    ),
    _Trait(
        name="sample rate",
        measure=lambda facts: _log(facts.sample_rate),
        shown=lambda value: f"{math.exp(value):,.0f} Hz",
        least=math.log(1.05),
        glaring=math.log(1.05),
        advice="Resample them to one rate, as with ffmpeg's -ar",
    ),
    _side(max, "long"),
    _side(min, "short"),
)
_FILE_SIZE = _Trait(
    name="file size",
    measure=lambda facts: _log(facts.size),
    shown=lambda value: f"{math.exp(value) / 1000:,.0f} kB",
    least=math.log(1.9),
    glaring=math.log(10),
    advice="Save them with the same settings",
)
# Tiny files differ by large ratios that nobody could notice.
_SMALLEST_FILE_NOTICED = 50_000


def unfairness(arms: Arms, new: Collection[str], checks: Sequence[Clip]) -> Iterator[str]:
    """Warnings that concern the `new` arms or the checks. The other arms have had theirs."""
    if new:
        yield from _differences(arms, new)
        yield from _silences(arms, new)
        yield from _names_in_tags(arms, new)
    if checks:
        yield from _odd_checks([clip for own in arms.values() for clip in own.values()], checks)


def _differences(arms: Arms, new: Collection[str]) -> list[str]:
    warnings = {trait.name: said for trait in _TRAITS if (said := _difference(trait, arms, new))}
    sizes = (clip.facts.size or 0 for own in arms.values() for clip in own.values())
    # A difference in length, rate or pixels already explains one in bytes.
    if warnings.keys() <= {"loudness"} and max(sizes) >= _SMALLEST_FILE_NOTICED:
        warnings[_FILE_SIZE.name] = _difference(_FILE_SIZE, arms, new)
    return [said for said in warnings.values() if said]


def _difference(trait: _Trait, arms: Arms, new: Collection[str]) -> str:
    """Arms are compared item by item, so that clips which merely vary raise no alarm."""
    items = list({item: None for own in arms.values() for item in own})
    rows = {
        arm: [trait.measure(own[item].facts) if item in own else None for item in items]
        for arm, own in arms.items()
    }
    names = [arm for arm, row in rows.items() if any(value is not None for value in row)]
    if len(names) < 2:
        return ""
    values = np.array([rows[arm] for arm in names], float)
    values = values[:, np.isfinite(values).sum(axis=0) > 1]
    if not np.isfinite(values).any(axis=1).all():
        return ""
    beside_others = values - np.nanmean(values, axis=0)
    offsets = np.nanmean(beside_others, axis=1)
    freedom = int(np.isfinite(values).sum()) - sum(values.shape) + 1
    scatter = np.nansum((beside_others - offsets[:, None]) ** 2) / max(freedom, 1)
    order = [int(place) for place in np.argsort(offsets)]
    fresh = [place for place in order if names[place] in new]
    pairs = [(fresh[-1], order[0]), (order[-1], fresh[0])] if fresh else []
    for high, low in sorted(pairs, key=lambda pair: offsets[pair[1]] - offsets[pair[0]]):
        both = values[[high, low]][:, np.isfinite(values[[high, low]]).all(axis=0)]
        if both.size and _is_clear(trait, both[0] - both[1], scatter, freedom, len(names)):
            most, least = map(trait.shown, both.mean(axis=1))
            return (
                f"the arms differ in {trait.name}: on average, {quoted(names[high])} has {most}, "
                f"and {quoted(names[low])} has {least}. That may change their ratings, or give "
                f"them away. {trait.advice}, unless that is what you are testing."
            )
    return ""


def _is_clear(
    trait: _Trait, gaps: NDArray[np.float64], scatter: float, freedom: int, arms: int
) -> bool:
    # The more arms there are, the further apart chance puts the first and the last.
    if gaps.min() >= trait.glaring * (1 + 0.15 * math.log2(arms / 2)):
        return True
    if (gap := float(gaps.mean())) < trait.least or freedom < 1:
        return False
    t_squared = gap**2 * len(gaps) / (2 * max(scatter, 1e-12))
    # Wallace's approximation turns Student's t into a normal score.
    score = math.sqrt((freedom - 0.5) * math.log1p(t_squared / freedom))
    return NormalDist().cdf(-score) * arms * (arms - 1) < _FALSE_ALARMS


def _silences(arms: Arms, new: Collection[str]) -> Iterator[str]:
    """Videos may well have no sound, as long as the other arms' have none for that item."""
    clips = [(arm, item, clip) for arm, own in arms.items() for item, clip in own.items()]
    heard = {item for _, item, clip in clips if clip.facts.loudness not in (None, -math.inf)}
    added = {item for arm, item, clip in clips if arm in new and clip.facts.loudness != -math.inf}
    if silent := [
        clip.file
        for arm, item, clip in clips
        if clip.facts.loudness == -math.inf
        and (item in heard or not clip.facts.video_coding)
        and (arm in new or item in added)
    ]:
        yield (
            f"there is no sound in {counted(len(silent), 'file')}: {listed(silent, 3)}. "
            "Raters may mark an arm down for that. Make sure that it is meant."
        )


def _words(text: str) -> str:
    """So that model_v2 is found in "Model V2", and old is not found in "golden"."""
    return " ".join(["", *re.findall(r"[^\W_]+", folded(text)), ""])


def _names_in_tags(arms: Arms, new: Collection[str]) -> Iterator[str]:
    tags = {
        arm: {item: _words(clip.facts.tags) for item, clip in own.items() if clip.facts.tags}
        for arm, own in arms.items()
    }
    told = 0
    for arm in (arm for arm in arms if arm in new and _words(arm).strip()):
        name, others = _words(arm), tags.keys() - {arm}
        # A word that another arm has for the item too, as in its transcript, tells nothing.
        telling = [
            arms[arm][item].file
            for item, words in tags[arm].items()
            if name in words and not any(name in tags[other].get(item, "") for other in others)
        ]
        # A letter or a number is in many tags by chance, so it must be in all, and only there.
        if len(name.strip()) < 2 or name.strip().isdigit():
            theirs = (words for other in others for words in tags[other].values())
            if len(telling) < len(arms[arm]) or any(name in words for words in theirs):
                continue
        if telling and (told := told + 1) <= _ARMS_SHOWN:
            yield (
                f"the name {quoted(arm)} is in the tags of {counted(len(telling), 'file')}, where "
                f"a rater could read it: {listed(telling, 3)}. Remove the tags, as with ffmpeg's "
                "-map_metadata -1 -c copy, or for pictures with exiftool -all=."
            )
    if told > _ARMS_SHOWN:
        yield f"the same goes for the names of {counted(told - _ARMS_SHOWN, 'more arm')}."


def _odd_checks(samples: Sequence[Clip], checks: Sequence[Clip]) -> Iterator[str]:
    """A check may be plainly bad, or faint, but it should not look like a check."""
    warnings = {}
    for trait in _TRAITS:
        usual = [value for clip in samples if (value := trait.measure(clip.facts)) is not None]
        if not usual:
            continue
        margin = 2 * trait.least if len(usual) >= _FEWEST_FOR_A_RANGE else math.inf
        margin, low, high = min(margin, trait.glaring), min(usual), max(usual)
        odd = {
            clip.file: value
            for clip in checks
            if (value := trait.measure(clip.facts)) is not None
            and (value > high + margin or (value < low - margin and trait.name != "loudness"))
        }
        if odd:
            file, value = next(iter(odd.items()))
            bound = (
                f"at most {trait.shown(high)}" if value > high else f"at least {trait.shown(low)}"
            )
            warnings[trait.name] = (
                f"raters could tell {counted(len(odd), 'check')} from the samples by {trait.name}: "
                f"{quoted(file)} has {trait.shown(value)}, and the samples have {bound}. "
                f"{trait.advice}."
            )
    yield from warnings.values()

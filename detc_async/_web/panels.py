"""Lays out what one screen shows: its reference, and its one or two samples."""

from typing import NamedTuple

from .._ledger.samples import Kind, Page, Sample
from .._sets.positions import Showing
from .sample_files import by_name
from .words import Words, words_of

_SIDES = (("sample", "A"), ("rival", "B"))
# More than this may push the question out of sight of the scale.
_SHORT_CHARACTERS, _SHORT_LINES = 300, 6


class Panel(NamedTuple):
    element: str
    """Its element's id."""
    label: str
    kind: Kind
    address: str
    words: Words | None
    context: Words | None = None
    """Only if the two samples have different ones."""


class Stage(NamedTuple):
    context: Words | None
    reference: Panel | None
    samples: list[Panel]
    is_tall: bool

    @property
    def kinds(self) -> set[Kind]:
        return {panel.kind for panel in (*self.samples, self.reference) if panel}

    @property
    def players(self) -> int:
        panels = filter(None, (*self.samples, self.reference))
        return sum(panel.kind in ("sound", "video") for panel in panels)


def stage_of(showing: Showing, page: Page, route: str) -> Stage:
    samples = showing.samples
    addresses = [f"{route}/sample/{name}" for name in by_name(showing.token, samples)]
    contexts = list(dict.fromkeys(one.context for one in samples if one.context))

    def written(text: str | None) -> Words | None:
        return words_of(text, "samples" in page.markdown) if text else None

    panels = [
        Panel(
            element=element,
            label=label if len(samples) > 1 else "",
            kind=page.kind,
            address=address,
            words=written(one.text),
            context=written(one.context) if len(contexts) > 1 else None,
        )
        for one, (element, label), address in zip(samples, _SIDES, addresses, strict=False)
    ]
    reference = None
    if truth := samples[0].reference:
        reference = Panel(
            element="reference",
            label="Reference",
            kind=truth.kind,
            address=addresses[-1],
            words=words_of(truth.text, "reference" in page.markdown) if truth.text else None,
        )
    return Stage(
        context=written(contexts[0]) if len(contexts) == 1 else None,
        reference=reference,
        samples=panels,
        is_tall=_is_tall([part for one in samples for part in one.parts]),
    )


def _is_tall(shown: list[Sample]) -> bool:
    text = "\n".join(filter(None, (text for one in shown for text in (one.text, one.context))))
    is_seen = any(one.kind in ("picture", "video") for one in shown)
    return is_seen or len(text) > _SHORT_CHARACTERS or text.count("\n") >= _SHORT_LINES

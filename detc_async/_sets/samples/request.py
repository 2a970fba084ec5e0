"""All that an owner gives for a rating page: checked, read, and made into one `Sampling`."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from ..._errors import InputError, quoted
from ..._ledger.samples import PARTS, Page, Part, Sample
from ..._tables.reader import Hints
from ..._values import RewardRange
from .passages import Passage, markdown_warning, read_passage
from .reading import SampleReader
from .references import Named, references_among, with_references, without_references
from .sampling import Sampling, choices_of

FilePath = str | PathLike[str]

_LONGEST_QUESTION = 1000


@dataclass(frozen=True, slots=True, kw_only=True)
class PageRequest:
    """Its fields are arguments of `Study.create`."""

    samples: FilePath | None
    question: str | None
    labels: Mapping[float, str] | None
    instructions: FilePath | None
    checks: FilePath | None
    reference: FilePath | None
    consent: FilePath | None
    markdown: bool
    pairs: bool

    def read(self, home: Path, rewards: RewardRange, hints: Hints) -> Sampling | None:
        """None for a study with no rating page. `home` is the ledger's folder."""
        if self.samples is None:
            words = (self.question, self.labels, self.instructions, self.consent, self.markdown)
            if any((*words, self.checks, self.reference)):
                raise InputError(
                    "The question, labels, instructions, checks, reference, consent and Markdown "
                    "go with --samples."
                )
            return None
        if not rewards.bounded:
            raise InputError("Say what raters may answer, as in --rewards 1:5 or --rewards binary.")
        question, labels = self._question(), self._labels(rewards)
        passages: dict[Part, Passage] = {
            "instructions": read_passage(self.instructions, hints.encoding),
            "consent": read_passage(self.consent, hints.encoding),
        }
        if self.consent is not None and not passages["consent"].text:
            raise InputError("The consent is empty. Give its text, or leave it out.")
        reader = SampleReader(home, rewards, hints, self.pairs)
        samples = self._samples(Path(self.samples), reader, hints)
        reader.inspector.compare(samples)
        from_md_files = reader.markdown | {p for p, its in passages.items() if its.is_markdown}
        page = Page(
            kind=reader.kinds["samples"],
            question=question,
            labels=labels,
            instructions=passages["instructions"].text,
            markdown=[part for part in PARTS if self.markdown or part in from_md_files],
            reference_kind=reader.kinds.get("reference"),
            consent=passages["consent"].text,
        )
        if "samples" in from_md_files and not self.markdown:
            hints.notify("The samples are rendered as Markdown, as there are .md files among them.")
        if warning := markdown_warning(page, samples):
            hints.notify(f"{warning} To render it, make the study again with --markdown.")
        return Sampling(page, samples)

    def _question(self) -> str:
        if not (question := (self.question or "").strip()) or len(question) > _LONGEST_QUESTION:
            example = "Which sounds more natural?" if self.pairs else "How natural is it?"
            raise InputError(
                f"Say what to ask the raters, in at most {_LONGEST_QUESTION:,} characters, as in "
                f"--question '{example}'."
            )
        return question

    def _labels(self, rewards: RewardRange) -> list[tuple[float, str]]:
        labels, choices = self.labels or {}, choices_of(rewards, self.pairs)
        for rating, label in labels.items():
            if rewards.fault(rating) or (choices and rating not in choices):
                example = "0.5=They sound alike" if self.pairs else "1=Bad"
                raise InputError(
                    f"The label {quoted(label)} is for {rating}, which is not a rating of "
                    f"{rewards}. Write a label as --label '{example}'."
                )
        return sorted((float(rating), str(label)) for rating, label in labels.items())

    def _samples(self, source: Path, reader: SampleReader, hints: Hints) -> list[Sample]:
        others = (Path(path).resolve() for path in (self.checks, self.reference) if path)
        inside = [path.name for path in others if path.parent == source.resolve()]
        if not (of_arms := reader.arms(source, leave_out=inside)):
            raise InputError(f"{source} has no samples to rate. Give two arms or more.")
        if self.reference and Path(self.reference).resolve().name in inside:
            hints.notify(f"{self.reference} is the reference, so it is no arm, and is not rated.")
        checks = reader.checks(Path(self.checks)) if self.checks else []
        references = references_among(of_arms)
        if self.reference and references:
            raise InputError(f"{source} has a reference column. Leave that out, or --reference.")
        if self.reference:
            items = list(dict.fromkeys(one.item for one in of_arms))
            references = reader.references(Path(self.reference), items, (c.name for c in checks))
        named = [*(Named(one.item, one) for one in of_arms), *checks]
        if not (self.reference or references):
            return without_references(named)
        where = f"to {self.reference}, under that name" if self.reference else "to its row"
        return with_references(named, references, f"Add each {where}.")

"""This server's counts, in Prometheus's text format."""

from collections.abc import Iterator

from ..backends._run_link import RunLink

CONTENT_TYPE = "text/plain; version=0.0.4"
_OUTCOMES = {
    "take": ("leased", "answered", "leader", "wait", "finished", "fallback", "error"),
    "answer": ("new", "repeated", "conflicting", "error"),
    "track": ("new", "repeated", "late", "unknown", "conflicting", "error"),
}


def metrics(link: RunLink) -> str:
    return "".join(f"{line}\n" for line in _lines(link))


def _lines(link: RunLink) -> Iterator[str]:
    for call, usual in _OUTCOMES.items():
        yield from _heading(f"detc_{call}s_total", "counter", f"Calls to {call}, by outcome.")
        for outcome in dict.fromkeys((*usual, *(o for kind, o in link.counts if kind == call))):
            yield f'detc_{call}s_total{{outcome="{outcome}"}} {link.counts[call, outcome]}'
    yield from _heading("detc_fallbacks_total", "counter", "Takes that the ledger gave no arm for.")
    yield f"detc_fallbacks_total {link.counts['take', 'fallback']}"
    if link.context and link.context.open_rounds:
        yield from _heading("detc_round", "gauge", "The round that is open.")
        yield f"detc_round {max(link.context.open_rounds)}"


def _heading(name: str, kind: str, meaning: str) -> Iterator[str]:
    yield f"# HELP {name} {meaning}"
    yield f"# TYPE {name} {kind}"

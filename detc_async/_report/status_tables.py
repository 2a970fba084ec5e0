"""The tables that the terminal and a notebook share."""

from typing import NamedTuple

from .._statistics.lead import is_shown
from .arm_rows import by_estimate, ranks_agree
from .figures import named
from .records import ArmStatus, Findings
from .wording import as_shown, chance_cells, out_of_play, scale_of

_ARMS_SHOWN = 30
_HEADER = ("arm", "rank", "planned", "handed out", "answered", "mean", "likely range")


class Table(NamedTuple):
    """The first cell of each row is an arm's whole name."""

    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    align: str
    note: str = ""


def arms_table(status: Findings) -> Table:
    status = as_shown(status)
    scale, out, chances = scale_of(status), out_of_play(status), chance_cells(status)

    def range_of(arm: ArmStatus) -> str:
        if not arm.answered:
            return "untried" if status.lead else ""
        return _no_range(status) if arm.low is None else scale.interval(arm.low, arm.high)

    rows: list[tuple[str, ...]] = [
        (
            arm.name,
            "–" if arm.mean is None else f"{arm.rank:,}",
            *(f"{count:,}" for count in (arm.issued, arm.handed_out, arm.answered)),
            scale.mean(arm.mean),
            range_of(arm),
            out.get(arm.name) or chances[arm.name],
        )
        for arm in by_estimate(status, _ARMS_SHOWN)
    ]
    more = len(status.arms) - len(rows)
    note = f"… and {more:,} more arms, which --json lists." if more else ""
    header: tuple[str, ...] = (*_HEADER, "chance best" if any(chances.values()) else "")
    if ranks_agree(status):
        return Table(header, rows, "<>>>>><>", note)
    header, *rows = ((name, *rest) for name, _, *rest in (header, *rows))
    return Table(header, rows, "<>>>><>", note)


def differences_table(status: Findings) -> Table | None:
    if not (leads := {one.arm: one for one in status.differences}):
        return None
    scale, rows = scale_of(status), list[tuple[str, ...]]()
    for one in (leads[arm.name] for arm in by_estimate(status, _ARMS_SHOWN) if arm.name in leads):
        ends, finding = _no_range(status), ""
        if one.estimate is not None and one.low is not None and one.high is not None:
            ends = f"{scale.end(one.low)} to {scale.end(one.high)}"
            finding = "better" if is_shown(one) else "worse" if one.high < 0 else ""
        rows.append((one.arm, scale.figure(one.estimate), ends, finding))
    header = ("arm", f"ahead of {named(status.differences[0].over)}", "likely range", "shown to be")
    return Table(header, rows, "<><<", "These are percentage points." if scale.rates else "")


def _no_range(status: Findings) -> str:
    return "not known" if status.state == "finished" else scale_of(status).interval(None, None)

"""`detc next`."""

from typing import Annotated

from .._errors import counted
from . import options as o
from .guidance import advise, open_study
from .terminal import command_line, remark, table_output


def next_batch(
    ledger: o.Ledger,
    limit: Annotated[int | None, o.option("--limit", "N", "Print at most N pulls.")] = None,
    offset: Annotated[
        int, o.option("--offset", "N", "Skip the first N unanswered pulls: those already out.")
    ] = 0,
    output: o.Output = None,
    by_arm: Annotated[bool, o.option("--by-arm", None, "With -o: a file for each arm.")] = False,
    policy: o.PolicyAgain = None,
) -> None:
    """Print the unanswered pulls as CSV: the same ones if asked twice.

    If the last round is closed, this decides the next one.

    \b
    Example:
      detc next study.db > batch.csv
    """
    from .own_policy import policy_of

    with open_study(ledger, policy_of(ledger, policy)) as study:
        listed = study.write_next(
            output or table_output(), limit=limit, offset=offset, by_arm=by_arm
        )
        if (round_ := study.current_round()) and round_.outstanding:
            size = max(round_.size, round_.outstanding)  # Earlier rounds may be open too.
            part = "all" if listed == size else f"{listed:,} of"
            remark(f"Round {round_.number:,}: this lists {part} its {counted(size, round_.unit)}.")
            if round_.why:
                remark(round_.why)
            if listed == limit and offset + listed < round_.outstanding:
                more = command_line("next", ledger, "--limit", limit, "--offset", offset + listed)
                remark(f"For more before you record these: {more}")
        advise(study, handed_out=listed > 0)

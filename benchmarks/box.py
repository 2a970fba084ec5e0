"""Holds the status of thousands of generated studies to the rules for what may stand together.

`--show N` prints the first N, to be read.
"""

import sys
from collections import Counter
from pathlib import Path

from harness import ROOT, row, scratch_folder

sys.path.append(str(ROOT / "tests"))
from support.boxes import played

STUDIES = 2000


def main() -> None:
    shown = int(sys.argv[-1]) if "--show" in sys.argv else 0
    faults, counts = Counter(), Counter()
    for seed in range(shown or STUDIES):
        status, text, found = played(seed, ledger := Path(f"{seed}.db"))
        ledger.unlink()
        faults.update(found)
        if shown or found:
            print(f"--- {seed}: {status.policy} {'; '.join(found)}\n{text}", file=sys.stderr)
        if status.state == "finished" and all(arm.answered == arm.issued for arm in status.arms):
            is_sure = max(arm.chance_best or 0 for arm in status.arms) > 0.99
            in_play = sum(not arm.retired for arm in status.arms)
            is_odd = is_sure and in_play > 1 and not status.shown_better
            counts.update(whole=1, odd=is_odd, said=is_odd and "over 99%" in text)
    detail = "; ".join(f"{fault} ({count})" for fault, count in faults.most_common(5))
    name = f"Faults in the status of {shown or STUDIES:,} studies"
    row(name, faults.total(), "{}", detail, most=0)
    name = 'Finished studies with nothing missing that say "over 99%" and "not shown"'
    detail = f"of {counts['whole']:,}; in the JSON, {counts['odd'] / counts['whole']:.1%}"
    row(name, counts["said"] / counts["whole"], "{:.1%}", detail, most=0.03)


if __name__ == "__main__":
    with scratch_folder():
        main()

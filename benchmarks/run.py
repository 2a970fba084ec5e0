"""Runs the benchmarks, and prints the figures behind docs/performance.md.

python benchmarks/run.py [NAME ...]
"""

import os
import platform
import subprocess
import sys

from harness import HEADER, ROOT

NAMES = [
    *("auto", "best_arm", "deadlines", "stragglers", "verdict", "advice", "raters", "intervals"),
    *("false_claims", "proof", "box", "pairs", "prompt_peers"),
    *("sets", "rating_page", "reference", "kills", "paid_calls", "tables", "queues", "embedding"),
    *("split_test", "postgres", "guards", "lists", "media"),
    *("monte_carlo", "scheduler", "ledger", "serve", "startup"),
]


def main(names: list[str]) -> int:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}\n\n{HEADER}", flush=True)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The cores go to processes instead.
    scripts = [ROOT / "benchmarks" / f"{name}.py" for name in names]
    return max(abs(subprocess.call([sys.executable, script])) for script in scripts)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or NAMES))

"""How soon the command answers."""

import sys

from harness import DETC, best_of, row, usage


def main() -> None:
    ours, floor = best_of(
        10,
        lambda: usage(*DETC, "--help").seconds,
        lambda: usage(sys.executable, "-c", "import numpy, typer").seconds,
    )
    detail = f"{ours:.2f} s and {floor:.2f} s"
    row("`detc --help`, over importing numpy and typer", ours / floor, "{:.1f}×", detail, most=2.5)
    example = usage(*DETC, "simulate", "--log-level=error")
    row("`detc simulate` with no options", example.seconds, "{:.1f} s", most=5)


if __name__ == "__main__":
    main()

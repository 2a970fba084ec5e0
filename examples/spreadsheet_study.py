"""A study run by files alone, with a random generator standing in for the raters.

It runs the commands that you would type, in a new folder, spreadsheet-study.
"""

import csv
import json
import random
import subprocess
import sys
from pathlib import Path

FOLDER = Path("spreadsheet-study")
SLOGANS = {"plain": "Fresh bread daily", "warm": "Still warm at seven", "pun": "All you knead"}
TRUE_STARS = {"plain": 3.0, "warm": 3.8, "pun": 3.2}


def detc(command: str) -> str:
    print(f"$ detc {command}", flush=True)
    words = [sys.executable, "-m", "detc_async", *command.split()]
    return subprocess.check_output(words, cwd=FOLDER, encoding="utf-8")


def save(name: str, rows: list[tuple[object, ...]]) -> None:
    with (FOLDER / name).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def main() -> None:
    if FOLDER.exists():
        sys.exit(f"{FOLDER} is left from an earlier run. Delete it to run this again.")
    FOLDER.mkdir()
    raters = random.Random(1)
    save("arms.csv", [("name", "text"), *SLOGANS.items()])
    detc("new study.db --arms-file arms.csv --horizon 600 --rewards 1:5 --policy best-arm --seed 1")

    while json.loads(detc("status study.db --json"))["state"] != "finished":
        batch = csv.DictReader(detc("next study.db").splitlines())
        stars = [
            (pull["pull_id"], min(5, max(1, round(raters.gauss(TRUE_STARS[pull["arm"]], 1)))))
            for pull in batch
        ]
        save("results.csv", [("pull_id", "stars"), *stars])
        print(detc("record study.db results.csv --reward-column stars"))

    print(detc("status study.db"))
    detc("report study.db -o report.html")


if __name__ == "__main__":
    main()

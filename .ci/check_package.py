"""Installs the package as users do, in clean environments outside the checkout, and uses it."""

import json
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path
from subprocess import PIPE
from tempfile import TemporaryDirectory
from urllib.parse import urljoin
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

ROOT = Path(__file__).resolve().parents[1]
UV = [sys.executable, "-m", "uv", "--quiet"]
NEW = "new study.db --arms-file arms.csv --horizon 10"

# For each extra: a command that needs it, and how that ends once it is there. Nothing listens on
# port 1, and 99999 is no port, so those only get as far as using their driver.
USES = {
    "amqp": ("run study.db amqp://127.0.0.1:1", "Can't use the broker"),
    "excel": ("next study.db -o batch.xlsx", "Round 1"),
    "label-studio": ("run study.db http://127.0.0.1:1/projects/1", "Can't use Label Studio"),
    "media": (
        "new m.db --samples clips --question Good? --rewards 1:5 --horizon 4",
        "can't be decoded",
    ),
    "plot": ("compare --runs 5 --horizon 100 --plot out.png", "Drew out.png"),
    "prolific": ("serve study.db --port 99999 --prolific-study s1", "PROLIFIC_TOKEN"),
    "postgres": ("status postgresql://127.0.0.1:1/none?study=none", "Could not reach"),
    "redis": ("run study.db redis://127.0.0.1:1", "Can't use the broker"),
    "report": ("report study.db", "Wrote study.html"),
    "serve": ("serve study.db --port 99999", "Can't listen"),
}


PAIRS_AND_A_WEB_TEST = """
from detc_async import SplitTest, Study

with Study.create("pairs.db", arms=["a", "b", "c"], pairs=True, horizon=120) as study:
    while pulls := study.next():
        study.record({pull.id: pull.arm < pull.rival for pull in pulls})
    print(study.status().winner, study.status().shown_better)

banner = SplitTest("banner.db", arms=["old", "new"], horizon=1000, timeout="60s")
print(banner.arm("ann") == banner.peek("ann"), banner.track("ann"))
"""


def require(holds: bool, fault: str) -> None:
    if not holds:
        sys.exit(f"The package check failed: {fault}")


class Environment:
    def __init__(self, folder: Path, requirement: str, *options: str) -> None:
        self.folder = folder
        subprocess.run([*UV, "venv", "--python", sys.executable, folder], check=True)
        subprocess.run(
            [*UV, "pip", "install", "--python", folder, *options, requirement], check=True
        )
        # The package sits at the checkout's top, where a careless check would import it.
        find = [folder / "bin" / "python", "-c", "import detc_async; print(detc_async.__file__)"]
        found = Path(subprocess.check_output(find, cwd=folder, env={}, text=True).strip())
        require(found.is_relative_to(folder), f"{found} is not the installed package")
        (folder / "arms.csv").write_text("name,text\na,One\nb,Two\n")
        for arm in "ab":  # Only a decoder can tell that these hold no sound.
            (folder / "clips" / arm).mkdir(parents=True)
            (folder / "clips" / arm / "clip.flac").write_bytes(b"fLaC" + bytes(100))
        self.expect(NEW, "Created study.db")

    def detc(self, command: str) -> subprocess.CompletedProcess[str]:
        words = [self.folder / "bin" / "detc", *command.split()]
        variables = {"LABEL_STUDIO_API_KEY": "none", "HOME": str(self.folder)}
        return subprocess.run(
            words, cwd=self.folder, env=variables, capture_output=True, text=True, timeout=120
        )

    def expect(self, command: str, words: str) -> None:
        done = self.detc(command)
        said = done.stdout + done.stderr
        require(words in said and "Traceback" not in said, f"detc {command} said: {said}")

    def run_a_program(self) -> None:
        words = [self.folder / "bin" / "python", "-c", PAIRS_AND_A_WEB_TEST]
        said = subprocess.check_output(words, cwd=self.folder, env={}, text=True, timeout=120)
        require(said.split() == ["a", "True", "True", "True"], f"the program said: {said}")

    def simulate(self) -> None:
        results = json.loads(self.detc("simulate --horizon 1000 --json").stdout)["results"]
        require(sum(results[0]["pulls"].values()) == 1000, f"detc simulate gave {results}")


def rate(place: Environment) -> None:
    """The page's templates and script are not Python, so a build can leave them out."""
    (place.folder / "texts.csv").write_text("arm,text\na,One\nb,Two\n")
    place.expect("new t.db --samples texts.csv --question Good? --rewards 1:5 --horizon 4", "t.db")
    serve = [place.folder / "bin" / "detc", "serve", "t.db", "--port=0"]
    with subprocess.Popen(serve, cwd=place.folder, env={}, stderr=PIPE, text=True) as server:
        try:
            link = next(line.split()[-1] for line in server.stderr if "/rate" in line)
            browser = build_opener(ProxyHandler({}), HTTPCookieProcessor)
            with browser.open(link, timeout=30) as first:
                link, start = first.url, first.read().decode()
            require("Good?" in start, f"the first screen is {start}")
            screen = browser.open(link, data=b"", timeout=30).read().decode()
            require('type="radio"' in screen, f"a sample's screen is {screen}")
            for name, words in (("script.js", "addEventListener"), ("style.css", "color")):
                asset = browser.open(urljoin(link, f"rate/{name}"), timeout=30).read().decode()
                require(words in asset, f"{name} is {asset}")
        finally:
            server.terminate()


def main(scratch: Path) -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    require({*project["optional-dependencies"]} == {*USES, "all"}, "an extra has no check")
    subprocess.run([*UV, "build", "--out-dir", scratch, ROOT], check=True)
    (wheel,) = scratch.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = {Path(name).name for name in archive.namelist()}
    require({"py.typed", "LICENSE", "openapi.json"} <= names, "the wheel lacks a file")

    bare = Environment(scratch / "bare", str(wheel))
    bare.simulate()
    bare.run_a_program()
    bare.expect("--version", project["version"])
    for extra, (command, outcome) in USES.items():
        bare.expect(command, f"[{extra}]")
        Environment(scratch / extra, f"{wheel}[{extra}]").expect(command, outcome)

    lowest = ["--resolution=lowest-direct", "--all-extras", f"--requirements={ROOT}/pyproject.toml"]
    oldest = Environment(scratch / "all", f"{wheel}[all]", *lowest)
    oldest.simulate()
    for command, outcome in USES.values():
        oldest.expect(command, outcome)
    rate(oldest)
    from_git = Environment(scratch / "git", f"detc-async[serve] @ git+{ROOT.as_uri()}")
    from_git.simulate()
    from_git.run_a_program()
    rate(from_git)
    print("The wheel, each extra, the lowest declared versions and the git URL all work.")


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        main(Path(folder))

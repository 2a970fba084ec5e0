"""The packages import and change only what docs/architecture.md allows."""

import ast
import re
from graphlib import TopologicalSorter

import pytest

from detc_async._experiment.pulls.life import LIFE
from detc_async._sets.life import SET_LIFE

from support import ROOT, text_of

PACKAGE = ROOT / "detc_async"
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): text_of(path)
    for path in PACKAGE.rglob("*.py")
    if path.parent != PACKAGE or not path.name.startswith("__")
}
FACES = {f"_experiment{folder}.__init__" for folder in ("", ".pulls", ".rounds", ".plan")}
CORE_WRITES = (
    r"\.(add_round|save_round|add_spans|remove_span|mark_zeroed|put_answers|put_first_answers)\(",
    r"\.(save_rules|save_policy|save_guards|set_guard_events|undo_ending)\(|store\.(amend|end)\(",
    r"tally\.(apply|apply_to_all|issue)\(|round_\.(grow|draw|allow_time|add_answers)\(",
    r"\b(round_|latest)\.\w+ [-+]?= |(?<![\w_])(Drawn)?Round\(",
)


def package_of(module):
    return module.partition(".")[0]


def imported_by(module):
    """Our modules that one imports, at any depth and for any purpose."""
    for node in ast.walk(ast.parse(SOURCES[module])):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*module.split(".")[: -node.level], *filter(None, [node.module])]
            for name in node.names:
                tries = ([name.name], [name.name, "__init__"], [], ["__init__"])
                found = (".".join([*base, *end]) for end in tries)
                yield from [one for one in found if one in SOURCES][:1]


IMPORTS = {module: set(imported_by(module)) for module in SOURCES}


def section(title):
    return text_of(ROOT / "docs/architecture.md").partition(f"## {title}")[2].partition("\n## ")[0]


def modules_with(pattern, outside):
    return [
        m for m, text in SOURCES.items() if not m.startswith(outside) and re.search(pattern, text)
    ]


def test_imports_point_one_way():
    layers = re.findall(r"^\| `(\w+)` \|", section("Packages"), re.M)
    assert set(layers) == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    upward = []
    for module, imported in IMPORTS.items():
        home = package_of(module)
        above = layers[: layers.index(home)] if home in layers else layers
        upward += [f"{module} imports {one}" for one in imported if package_of(one) in above]
    assert upward == []


def test_no_modules_import_each_other():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(SOURCES)


def test_the_core_is_imported_only_by_its_faces():
    outsiders = (module for module in IMPORTS if package_of(module) != "_experiment")
    used = {one for m in outsiders for one in IMPORTS[m] if package_of(one) == "_experiment"}
    assert used == FACES


@pytest.mark.parametrize("writing", CORE_WRITES)
def test_only_the_core_changes_a_round_or_the_plan(writing):
    # The quick simulator has a model of rounds that is its own.
    assert modules_with(writing, outside=("_experiment", "_ledger", "simulation._one_by_one")) == []
    assert modules_with(writing, outside=("_ledger",)), "the pattern has gone stale"


@pytest.mark.parametrize(
    ("writing", "owners"),
    [
        (r"recipients\.put\(", ("_recipients",)),
        (r"sets\.save(_screen)?\(", ("_sets",)),
        (r"book\.(put|remove|note_sightings)\(", ("_visitors", "_sets")),
    ],
)
def test_only_an_audience_keeps_its_own_books(writing, owners):
    assert {package_of(m) for m in modules_with(writing, outside=("_ledger",))} == set(owners)


def test_the_core_the_scheduler_and_the_backends_know_no_audience():
    asking = r"ListAudience|SetAudience|\.(recipients|sets|samples)\.|isinstance\([\w.]*audience"
    askers = {package_of(module) for module in modules_with(asking, outside=())}
    assert "_study" in askers
    assert not askers & {"_experiment", "_scheduler", "backends", "_visitors", "simulation"}


def test_only_the_timeline_looks_at_a_label():
    assert modules_with(r"\.(stage|why) (==|!=|in|not in) ", outside=()) == ["_report.timeline"]


@pytest.mark.parametrize(("title", "table"), [("A pull's life", LIFE), ("A set's life", SET_LIFE)])
def test_the_page_shows_each_life_as_the_rules_have_it(title, table):
    lines = re.findall(r"^\|(.*)\|$", section(title), re.M)
    (_, *steps), _, *rows = ([cell.strip(" *") for cell in line.split("|")] for line in lines)
    shown = {
        state: {step: to for step, to in zip(steps, cells, strict=True) if to}
        for state, *cells in rows
    }
    assert shown == table

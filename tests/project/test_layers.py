"""Imports point down the table in docs/architecture.md."""

import ast
import re

from detc_async._experiment.pulls.life import LIFE

from support import ROOT, text_of

PACKAGE = ROOT / "detc_async"


def imported_by(path):
    """The top-level modules and packages of ours that a file imports."""
    depth = len(path.relative_to(PACKAGE).parts)
    for node in ast.walk(ast.parse(text_of(path))):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield from [node.module.split(".")[0]] if node.module else (a.name for a in node.names)


def test_imports_point_one_way():
    table = text_of(ROOT / "docs/architecture.md").partition("## Packages")[2].partition("##")[0]
    layers = re.findall(r"^\| `(\w+)` \|", table, re.M)
    assert set(layers) == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    upward = []
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("__*__.py")):
        home = path.relative_to(PACKAGE).parts[0]
        above = layers[: layers.index(home)] if home in layers else layers
        upward += [f"{path.name} imports {name}" for name in imported_by(path) if name in above]
    assert upward == []


def test_the_page_shows_a_pulls_life_as_the_rules_have_it():
    section = text_of(ROOT / "docs/architecture.md").partition("## A pull's life")[2]
    lines = re.findall(r"^\|(.*)\|$", section.partition("\n## ")[0], re.M)
    (_, *steps), _, *rows = ([cell.strip(" *") for cell in line.split("|")] for line in lines)
    shown = {
        state: {step: to for step, to in zip(steps, cells, strict=True) if to}
        for state, *cells in rows
    }
    assert shown == LIFE

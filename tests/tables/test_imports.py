"""The modules of `_tables` import one another in one direction."""

import ast
from graphlib import TopologicalSorter

from support import ROOT, text_of


def siblings_imported_by(path):
    """Those inside functions and under TYPE_CHECKING count too."""
    for node in ast.walk(ast.parse(text_of(path))):
        if isinstance(node, ast.ImportFrom) and node.level == 1:
            yield from [node.module] if node.module else (alias.name for alias in node.names)


def test_there_is_no_circle_of_imports():
    paths = (ROOT / "detc_async/_tables").glob("*.py")
    imports = {path.stem: set(siblings_imported_by(path)) for path in paths}
    order = list(TopologicalSorter(imports).static_order())  # It raises on a circle.
    assert order.index("numbers") < order.index("reader")

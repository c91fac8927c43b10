"""The rules of the layout that the import contracts in pyproject.toml cannot state."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import pytest

from filters.model.capabilities import CAPABILITIES

ROOT = Path(__file__).parent.parent
PACKAGES = ("evoreserve", "stream", "state_store", "filters")
MOST_MODULES = 12
HTML = re.compile(r"_repr_html_|\b(?:import|from) (?:html|jinja2|markupsafe)\b|</[a-z]\w*>|<(?:br|hr|img)\b")


def sources(*folders):
    """Each file's text, by its path from the root."""
    paths = [path for folder in folders for path in sorted((ROOT / folder).rglob("*.py"))]
    assert paths
    return {path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8") for path in paths}


def imported_packages(text):
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.partition(".")[0]


def compares_a_filters_name(text):
    """Whether a comparison, a `case` or a test of a string's ends holds the name of a filter."""
    return any(
        isinstance(part, ast.Constant) and part.value in CAPABILITIES
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Compare | ast.MatchValue)
        or (isinstance(node, ast.Call) and getattr(node.func, "attr", "") in ("startswith", "endswith"))
        for part in ast.walk(node)
    )


def test_no_package_has_over_twelve_modules():
    folders = {Path(path).parent for path in sources(*PACKAGES)}
    counts = {each: sum(not x.stem.startswith("__") for x in (ROOT / each).glob("*.py")) for each in folders}
    assert {folder: count for folder, count in counts.items() if count > MOST_MODULES} == {}


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count, and so do those made only for type checking. A circle raises `CycleError`."""
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("filters.fit") < order.index("stream.update")


def test_the_mathematics_makes_no_html():
    assert [path for path, text in sources("filters").items() if HTML.search(text)] == []


def test_no_test_imports_a_benchmark():
    found = {path for path, text in sources("tests").items() if "benchmarks" in imported_packages(text)}
    # The one exception drives the daemon with the harness in benchmarks/kills.py.
    assert found <= {"tests/stream/sources/test_kafka.py"}


def test_code_asks_what_a_filter_can_do_and_not_for_its_name():
    found = {path for path, text in sources(*PACKAGES).items() if compares_a_filters_name(text)}
    assert found <= {"filters/model/capabilities.py", "filters/fit.py"}


@pytest.mark.parametrize(
    "code",
    [
        "settings.filter != 'marginal'",
        "name in ('liu-west', 'dual-kalman')",
        "match name:\n case 'liu-west': pass",
    ],
)
def test_each_way_of_comparing_a_name_is_noticed(code):
    assert compares_a_filters_name(code)

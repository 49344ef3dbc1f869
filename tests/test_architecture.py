import ast
import inspect
import re
from functools import cache

import numpy as np
from scipy.sparse.csgraph import connected_components

import influence_core as ic
import influence_ui
from tests.catalogue import ROOT, packaged

# Each may import only those before it.
STAGES = [
    *("errors", "arrays", "members", "progress", "limits", "formatting", "measures", "examples"),
    *(
        "tables",
        "formula",
        "design",
        "reading",
        "numerics",
        "deletion",
        "models",
        "calls",
        "saved_models",
        "inference",
        "checks",
        "diagnostics",
        "conclusions",
        "printing",
        "api",
        "analyses",
    ),
]
FAMILIES = r"models\.(gaussian|structured|generalized|measurement|incomplete(?!\.advice))"


@cache
def import_statements(path):
    nodes = ast.walk(ast.parse(path.read_text("utf-8")))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in import_statements(path):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((path.relative_to(ROOT), start + alias.name) for alias in node.names)


def test_imports_run_one_way():
    for path, name in imports("influence_core"):
        assert not name.startswith(("dash", "plotly", "influence_ui", "pages")), path
        if name.startswith("influence_core.") and path.parts[1] != "__init__.py":
            own = path.parts[1].removesuffix(".py")
            assert STAGES.index(name.split(".")[1]) <= STAGES.index(own), (path, name)
    assert not [path for path, name in imports("influence_ui") if name.startswith("pages")]


def cycles(root, *folders):
    """The sets of modules that import one another, wherever in a file the import stands."""
    files = {
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path
        for folder in folders
        for path in sorted((root / folder).rglob("*.py"))
    }
    modules = list(files)
    edges = np.zeros((len(modules), len(modules)), dtype=bool)
    for row, path in enumerate(files.values()):
        for node in import_statements(path):
            start = []
            if isinstance(node, ast.ImportFrom):
                start = path.relative_to(root).parts[: -node.level]
                start = [*start, *filter(None, [node.module])]
            for alias in node.names:
                # `from package import module` needs the module, not the package's own names.
                name = ".".join([*start, alias.name])
                name = name if name in files else ".".join(start)
                if name in files:
                    edges[row, modules.index(name)] = True
    labels = connected_components(edges, connection="strong")[1]
    groups = (np.array(modules)[labels == label].tolist() for label in np.unique(labels))
    return [group for group in groups if len(group) > 1]


def test_there_is_no_import_cycle():
    assert cycles(ROOT, "influence_core", "influence_ui") == []


def test_hidden_cycles_are_seen_and_reexports_are_none(tmp_path):
    files = {
        "__init__": "from kit.a import f\nfrom kit.c import g",
        "a": "def f():\n    from kit import b",
        "b": "if TYPE_CHECKING:\n    from .a import f",
        "c": "from kit import a",
    }
    (tmp_path / "kit").mkdir()
    for name, text in files.items():
        (tmp_path / f"kit/{name}.py").write_text(text)
    assert cycles(tmp_path, "kit") == [["kit.a", "kit.b"]]


def test_nothing_that_shows_results_knows_the_model_family():
    for folder in (
        "pages",
        "influence_ui",
        "influence_core/diagnostics",
        "influence_core/conclusions",
    ):
        assert not [(path, name) for path, name in imports(folder) if re.search(FAMILIES, name)]
    for folder in (
        "pages",
        *(f"influence_ui/{n}" for n in ("explore", "conclusions", "figures", "reporting")),
    ):
        for path in (ROOT / folder).glob("*.py"):
            assert not re.search(
                r"\.family\b|\"(gaussian|binomial|poisson)\"", path.read_text("utf-8")
            ), path


def test_nothing_stored_or_received_is_pickled():
    found = {
        (path.name, name.split(".")[0])
        for folder in ("influence_core", "influence_ui")
        for path, name in imports(folder)
        if name.split(".")[0] in ("pickle", "shelve", "marshal", "multiprocessing", "loky")
    }
    # These start worker processes. Only the pool's private pipes to its own children carry pickles.
    assert found == {
        ("pool.py", "loky"),
        ("pool.py", "multiprocessing"),
        ("broker.py", "multiprocessing"),
    }


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/api.md").read_text("utf-8")
    methods = [name for name, _ in inspect.getmembers(ic.Fit) if not name.startswith("_")]
    for name in {*ic.__all__, *influence_ui.__all__, *methods} - {"steps", "original"}:
        assert re.search(rf"[`.]{name}\b", manual), name


def test_results_print_readably():
    fit = ic.fit("Reaction ~ Days + (Days | Subject)", packaged("sleepstudy"))
    assert "<table" in fit._repr_html_() and "10.4673" in repr(fit)
    for result in (fit.local_influence("response"), fit.review(), fit.calibrate(replicates=19)):
        assert "array(" not in repr(result) and len(repr(result)) < 3000

"""Every package keeps to its layer and to its own private names, and importing stays light."""

import ast
import collections
import subprocess
import sys
from pathlib import Path

import pytest

import bayesinv as bi

ROOT = Path(__file__).parent.parent

# Lowest first. A package imports only from the rows above its own, so there can be no cycle.
# "" is the front: the files directly inside bayesinv/. docs/architecture.md draws this.
LAYERS = [
    ["_version", "samplers.core"],
    ["samplers.compiler"],
    ["samplers.tape"],
    ["samplers.autodiff"],
    ["samplers.autodiff.rules"],
    ["samplers.recording"],
    ["samplers.runtime", "samplers.diagnostics"],
    ["samplers.optimize"],
    ["samplers.mcmc"],
    ["samplers"],
    ["declaration", "linalg"],
    ["conditioning", "ising", "operators", "tables"],
    ["likelihoods"],
    ["priors"],
    ["model"],
    ["checking"],
    ["results"],
    ["plots", "storage", "kalman", "discrete"],
    ["linear"],
    ["inference.imaging"],
    ["inference.map", "inference.lattice"],
    ["inference.gradient"],
    ["inference.mcmc", "inference.convex"],
    ["inference.gaussian"],
    ["inference"],
    [""],
    ["models"],
    ["cli"],
]
HEIGHT = {package: height for height, row in enumerate(LAYERS) for package in row}

# The only imports that go upwards. They let users write `result.plot()` and `posterior.save()`.
UPWARD_CALLS = {("results.result", "plots.overview"), ("results.posterior", "storage.netcdf")}
# `bi.models` is loaded on first use, and type checkers are told its name.
LAZY_NAMES = {("__init__", "models.__init__")}


def source_files():
    """Each file's syntax tree, by its dotted name within the installed package."""
    trees = {}
    for folder in ("bayesinv", "samplers", "models"):
        for path in (ROOT / folder).rglob("*.py"):
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            trees[name.removeprefix("bayesinv.")] = ast.parse(path.read_text("utf-8"))
    return trees


TREES = source_files()


def package_of(file):
    return file if file == "_version" else file.rpartition(".")[0]


def file_of(parts):
    """The file behind a dotted path, or None if the path is not a module's."""
    candidates = ".".join(parts), ".".join([*parts, "__init__"])
    return next((name for name in candidates if name in TREES), None)


def imports(file, tree):
    """Each of our files that a tree imports, with the name taken. Late and typing ones count."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for top, *rest in (alias.name.split(".") for alias in node.names):
                if top == "bayesinv":
                    yield file_of(rest), ""
        elif isinstance(node, ast.ImportFrom):
            module = node.module.split(".") if node.module else []
            if node.level:
                module = file.split(".")[: -node.level] + module
            elif module.pop(0) != "bayesinv":
                continue
            for alias in node.names:
                yield file_of([*module, alias.name]) or file_of(module), alias.name


def upward_imports(trees):
    return {
        (file, target)
        for file, tree in trees.items()
        for target, _ in imports(file, tree)
        if package_of(target) != package_of(file)
        and HEIGHT[package_of(target)] >= HEIGHT[package_of(file)]
    }


def is_private(name):
    """IPython's `_repr_html_` and Python's `__name__` are protocols, and belong to nobody."""
    return isinstance(name, str) and name.startswith("_") and not name.endswith("_")


def private_members(tree):
    """The private attributes and methods that a file's classes define."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            if ast.unparse(node.value) == "self":
                yield node.attr
        elif isinstance(node, ast.ClassDef):
            for member in node.body:
                if isinstance(member, ast.FunctionDef):
                    yield member.name
                elif isinstance(member, ast.Assign | ast.AnnAssign):
                    names = (part for part in ast.walk(member) if isinstance(part, ast.Name))
                    yield from (name.id for name in names if isinstance(name.ctx, ast.Store))


def private_uses(tree):
    """The private names that a file looks up on anything but `self`, by dot or by string."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            if ast.unparse(node.value) not in ("self", "cls", "super()"):
                yield node.attr
        elif isinstance(node, ast.Call):
            yield from (keyword.arg for keyword in node.keywords)
            if ast.unparse(node.func) in ("getattr", "hasattr", "setattr"):
                yield getattr(node.args[1], "value", None)


def trespasses(trees):
    """Each (file, name) where the name is private, and only other packages of ours define it."""
    owners = collections.defaultdict(set)
    for file, tree in trees.items():
        for name in private_members(tree):
            owners[name].add(package_of(file))
    found = set()
    for file, tree in trees.items():
        home = package_of(file)
        for name in filter(is_private, private_uses(tree)):
            if owners[name] and home not in owners[name]:
                found.add((file, name))
        for target, name in imports(file, tree):
            if is_private(name) and package_of(target) != home:
                found.add((file, name))
    return found


def test_every_package_has_a_layer():
    assert {package_of(file) for file in TREES} == set(HEIGHT)


def test_imports_go_only_downwards():
    assert upward_imports(TREES) == UPWARD_CALLS | LAZY_NAMES


@pytest.mark.parametrize(
    "code",
    [
        "from ..results.text import table",
        "def late():\n    from ..results import text",
        "if TYPE_CHECKING:\n    from bayesinv.results.text import table",
        "import bayesinv.results.text",
    ],
)
def test_an_upward_import_is_seen_however_it_is_written(code):
    assert upward_imports({"priors.new": ast.parse(code)}) == {("priors.new", "results.text")}


def test_no_package_reaches_into_another():
    assert not trespasses(TREES)


@pytest.mark.parametrize(
    "code", ["prior._declare", "getattr(prior, '_declare')", "from ..priors.base import _declare"]
)
def test_a_trespass_is_seen_however_it_is_written(code):
    assert ("model.new", "_declare") in trespasses(TREES | {"model.new": ast.parse(code)})


def test_models_use_only_the_public_interface():
    used = {
        target
        for file, tree in TREES.items()
        for target, _ in imports(file, tree)
        if package_of(file) == "models" and package_of(target) != "models"
    }
    public = {file_of([name]) for name in bi.__all__} | {"__init__"}
    assert used <= public


def test_the_tests_mirror_the_packages():
    tests = ROOT / "tests"
    folders = {".".join(path.relative_to(tests).parts[:-1]) for path in tests.rglob("test_*.py")}
    assert folders - {"manual"} <= set(HEIGHT)


def test_heavy_packages_load_only_when_used():
    heavy = "{'numba', 'arviz', 'matplotlib', 'emcee', 'pandas', 'scipy.stats'}"
    code = f"import sys, bayesinv; print(sorted({heavy} & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_every_public_name_exists():
    assert all(hasattr(bi, name) for name in bi.__all__)
    assert {"load", "read_table", "linear", "models"} <= set(dir(bi))

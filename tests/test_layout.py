"""Imports run one way, and importing the package stays light."""

import ast
import subprocess
import sys
from pathlib import Path

import bayesinv as bi

ROOT = Path(__file__).parent.parent


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield path.name, "." * node.level + (node.module or "")
            elif isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)


def test_samplers_know_nothing_else_of_ours():
    assert not [pair for pair in imports("samplers") if pair[1].startswith(("..", "bayesinv"))]


def test_models_use_only_the_public_interface():
    ours = [pair for pair in imports("models") if pair[1].startswith(("..", "bayesinv."))]
    assert not [pair for pair in ours if not pair[1].startswith("bayesinv.models")]


def test_the_library_does_not_import_its_models():
    assert not [pair for pair in imports("bayesinv") if "models" in pair[1].split(".")]


def test_heavy_packages_load_only_when_used():
    heavy = "{'numba', 'arviz', 'matplotlib', 'emcee', 'pandas', 'scipy.stats'}"
    code = f"import sys, bayesinv; print(sorted({heavy} & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_every_public_name_exists():
    assert all(hasattr(bi, name) for name in bi.__all__)
    assert {"load", "read_table", "linear", "models"} <= set(dir(bi))

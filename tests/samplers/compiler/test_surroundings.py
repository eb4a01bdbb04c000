"""Models run, or are refused plainly, whatever has happened to numba."""

import importlib
import sys

import numba
import numpy as np
import pytest
from declaring_tools import decay_problem
from numba.core import caching

import bayesinv as bi
from bayesinv.samplers.compiler import native

PACKAGE = "bayesinv.samplers.compiler"


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("numba.core.inline_closurecall", "callee_ir_validator"),
        ("numba.core.typed_passes", "NopythonTypeInference"),
        ("numba.core.compiler_machinery", "register_pass"),
    ],
)
def test_a_model_runs_when_one_of_numbas_internals_has_moved(module, name, monkeypatch):
    expected = decay_problem().map("local")["k"]
    for ours in ("pipeline", "mending", "vectoriser"):
        monkeypatch.delitem(sys.modules, f"{PACKAGE}.{ours}")
    monkeypatch.delattr(importlib.import_module(module), name)
    estimate = decay_problem(lambda t, a, k: a * np.exp(-k * t) + 0 * len(name)).map("local")
    assert estimate["k"] == pytest.approx(expected) and name in estimate.notes[-1]


def test_a_model_runs_when_a_pass_fails_midway(monkeypatch):
    monkeypatch.setattr(importlib.import_module(f"{PACKAGE}.vectoriser"), "arrayobj", None)
    estimate = decay_problem(lambda t, a, k: np.exp(-k * t) * a).map("local")
    assert estimate["k"] == pytest.approx(0.489, abs=0.01) and "in Python" in estimate.notes[-1]


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert native.kernel(lambda x: x + 1)(1.0) == 2
    assert native.address_of(lambda x: x + 1, "float64") != 0


def test_switching_numba_off_is_refused_in_plain_words(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(bi.InputError, match="Unset NUMBA_DISABLE_JIT"):
        native.address_of(lambda x: x + 2, "float64")

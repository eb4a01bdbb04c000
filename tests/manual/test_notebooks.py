"""The notebooks run, and what they keep is fit to publish."""

import json
import re
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
MACHINE_PATH = re.compile(
    r"(?<![\w<])/(home|Users|root|tmp|var|usr|opt|work)/|\b[A-Z]:\\|site-packages"
)

every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell["outputs"]]


def texts(notebook):
    for output in outputs(notebook):
        forms = output.get("data") or {"text/plain": output.get("text", "")}
        yield from ("".join(form) for kind, form in forms.items() if kind.startswith("text/"))


def complaints(notebook):
    """Errors, warnings and progress bars."""
    return [
        o for o in outputs(notebook) if o["output_type"] == "error" or o.get("name") == "stderr"
    ]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def verdicts(notebook):
    return re.findall(r"(?im)^(?:not )?trusted\b", "\n".join(texts(notebook)))


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def test_the_notebooks_are_numbered_in_order():
    assert len(NOTEBOOKS) >= 10
    assert [int(path.name[:2]) for path in NOTEBOOKS] == list(range(1, len(NOTEBOOKS) + 1))


@every_notebook
def test_outputs_are_kept_from_one_clean_run(path):
    notebook = read(path)
    counts = [cell["execution_count"] for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1))
    assert figures(notebook) > 0
    assert not complaints(notebook)


@every_notebook
def test_outputs_are_small_and_name_no_machine(path):
    assert path.stat().st_size < 400_000
    assert not [text for text in texts(read(path)) if MACHINE_PATH.search(text)]


@pytest.mark.validation
@every_notebook
def test_notebook_runs_to_the_verdicts_that_it_shows(path):
    from notebook_runner import execute

    kept, fresh = read(path), execute(path)
    assert not complaints(fresh)
    assert figures(fresh) == figures(kept)
    assert verdicts(fresh) == verdicts(kept) != []

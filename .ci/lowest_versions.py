"""Print pip constraints that hold every requirement in pyproject.toml at its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in group:
        if requirement.startswith(f"{project['name']}["):
            continue
        bounded = re.match(r"([\w.-]+)(?:\[.*\])?\s*[>~=]=\s*([\w.]+)", requirement)
        if bounded is None:
            raise SystemExit(f"{requirement!r} has no lower bound. Give it one, as in 'name>=1.2'.")
        print(f"{bounded[1]}=={bounded[2]}")

"""Lets ``python -m bayesinv.cli`` stand for ``bayesinv``."""

from . import main

if __name__ == "__main__":
    raise SystemExit(main())

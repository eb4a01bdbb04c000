"""Runs notebooks. As a script, it renews the kept outputs of the notebooks that it is given."""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient


def execute(path, **options):
    """The notebook at `path`, run by this Python whatever kernels and profiles the user has."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        manager = AsyncKernelManager(
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            connection_file=str(Path(folder, "kernel.json")),
        )
        client = NotebookClient(
            notebook, km=manager, timeout=600, record_timing=False, coalesce_streams=True, **options
        )
        environment = os.environ | {
            "IPYTHONDIR": folder,
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            "TQDM_DISABLE": "1",
        }
        return client.execute(env=environment, cwd=str(Path(path).parent), cleanup_kc=True)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        nbformat.write(execute(name), name)

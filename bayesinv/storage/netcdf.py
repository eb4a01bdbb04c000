"""Saving and loading posteriors. docs/saving.md describes the format, which must stay readable."""

import contextlib
import errno
import io
import json
import os
import secrets
import zlib
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from ..results import export
from ..results.posterior import Posterior
from ..samplers.core import Array, InputError
from .contents import Contents, put_together, take_apart

FORMAT = 1
_HDF5, CHECKPOINT_MARK = b"\x89HDF\r\n\x1a\n", b"bayesinv-checkpoint"
_OWN = "bayesinv"


def save(posterior: Posterior, path: str | os.PathLike[str]) -> None:
    """Write a posterior. Whatever happens, the path holds the whole old file or the whole new."""
    target = Path(os.path.realpath(as_path(path)))
    if target.is_dir() or not target.parent.is_dir():
        found = "is a folder" if target.is_dir() else "is in a folder that does not exist"
        raise InputError(f"{path} {found}. Name a file in an existing folder.")
    if target.exists() and (not target.is_file() or first_bytes(target) == CHECKPOINT_MARK):
        raise InputError(
            f"{path} is a checkpoint or a device, and is left alone. Use another name."
        )
    # HDF5 does not recover from a failed write, so it only ever writes to memory.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        _write(file, take_apart(posterior), posterior.trusted)
    _replace(target, image.getbuffer())


def read(path: Path) -> Posterior:
    """The posterior in a file that `save` wrote."""
    start = first_bytes(path)
    foreign = f"{path} is not a posterior that bayesinv saved."
    cut_short = _HDF5.startswith(start) or CHECKPOINT_MARK.startswith(start)
    if not (start.startswith(_HDF5) or cut_short):
        raise InputError(f"{foreign} For a table of data, use read_table.")
    try:
        with path.open("rb") as stream, h5netcdf.File(stream, "r") as file:
            if "bayesinv_format" not in file.attrs:
                raise InputError(f"{foreign} Try arviz.from_netcdf or xarray.")
            if (found := int(file.attrs["bayesinv_format"])) > FORMAT:
                raise InputError(
                    f"{path} has format {found}, from a newer bayesinv, and this one reads up to "
                    f"format {FORMAT}. Upgrade bayesinv."
                )
            return put_together(_read(file))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Damage shows in as many ways as there are places for it.
        raise InputError(
            f"{path} is truncated or damaged ({error!s:.200}). Copy it, or save it, again."
        ) from error


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, but found {path!r:.60}.")
    return Path(path).expanduser()


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(len(CHECKPOINT_MARK))


def _replace(target: Path, image: memoryview) -> None:
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            file.write(image)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            partial.chmod(target.stat().st_mode)
        os.replace(partial, target)
    except OSError as error:
        cause = error.strerror
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cause = f"There is no room on the disk for {image.nbytes:,} bytes"
        words = f"{cause}. Nothing was saved, and any earlier file is unchanged"
        raise OSError(error.errno, words, str(target)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _write(file: Any, contents: Contents, trusted: bool) -> None:
    variables = export.variable_names(contents.draws)
    record = json.dumps(contents.record | {"variables": variables}, default=lambda x: x.item())
    file.attrs["bayesinv_format"] = FORMAT
    for title, draws in (("posterior", contents.draws), ("warmup_posterior", contents.warmup)):
        if draws:
            group = file.create_group(title)
            for name, values in draws.items():
                _put(group, variables[name], values, ("chain", "draw"), indexed=True)
    for title, arrays in (("observed_data", contents.data), (_OWN, contents.arrays)):
        if arrays:
            group = file.create_group(title)
            for name, values in arrays.items():
                _put(group, name, values, (), indexed=title != _OWN)
    file[_OWN].attrs.update(record=record, record_crc32=zlib.crc32(record.encode()))
    version = contents.record["library_version"]
    file["posterior"].attrs.update(export.attributes(version, contents.record["method"], trusted))


def _put(group: Any, name: str, values: Array, leading: tuple[str, ...], indexed: bool) -> None:
    dimensions = (*leading, *(f"{name}_dim_{i}" for i in range(values.ndim - len(leading))))
    for dimension, length in zip(dimensions, values.shape):
        if dimension not in group.dimensions:
            group.dimensions[dimension] = length
            if indexed:
                group.create_variable(dimension, (dimension,), data=np.arange(length))
    options: dict[str, Any] = {"fletcher32": True} if values.ndim else {}
    # Real draws do not compress, but pixels and bounds do.
    if values.size > 1000 and (values.dtype.kind == "i" or name in ("lower", "upper")):
        options |= {"compression": "gzip", "compression_opts": 1}
    group.create_variable(name, dimensions, data=values, **options)


def _read(file: Any) -> Contents:
    text = file[_OWN].attrs["record"]
    if zlib.crc32(text.encode()) != file[_OWN].attrs["record_crc32"]:
        raise ValueError("its record fails the checksum")
    record = json.loads(text)

    def arrays(title: str, names: dict[str, str] | None = None) -> dict[str, Array]:
        if title not in file.groups:
            return {}
        group = file[title]
        names = names or {name: name for name in group.variables if name not in group.dimensions}
        return {name: np.asarray(group[variable][...]) for name, variable in names.items()}

    draws, warmup = (arrays(g, record["variables"]) for g in ("posterior", "warmup_posterior"))
    return Contents(record, draws, warmup, arrays("observed_data"), arrays(_OWN))

"""Write a model as JSON, CSV, an ACE ``.j`` file or a ConIII vector, and read the JSON back."""

import csv
import io
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from coeffit.errors import Refused, printable
from coeffit.inference.model.diagnostics import Diagnostics
from coeffit.inference.model.value import Model
from coeffit.inference.moments.arrays import flatten, vector_and_matrix
from coeffit.inference.moments.misfit import Misfit
from coeffit.runtime.reading import PathLike, decode_text, read_bytes
from coeffit.runtime.writing import write_file

_SUFFIXES = {"": "json", ".json": "json", ".csv": "csv", ".j": "ace", ".coniii": "coniii"}
_MAX_BYTES = 1 << 30
_WARNING = "# coeffit warning: "


def save_model(model: Model, path: PathLike, *, format: str | None = None) -> None:
    """Write a model as ``json``, ``csv``, ``ace`` or ``coniii``; by default, by the file's suffix.

    ACE's layout has no room for text, so its warnings go into ``PATH.warning`` beside it.
    """
    format = model_format(path, format)
    write_file(path, model_text(model, format))
    if format == "ace" and Path(path).resolve().is_file():
        _warn_beside(model, Path(f"{path}.warning"))


def model_format(path: PathLike, format: str | None) -> str:
    """Return the format that was asked for, or that the suffix names."""
    format = format or _SUFFIXES.get(Path(path).suffix.lower())
    if format not in _WRITERS:
        raise Refused(
            f"cannot tell how to write {path}: end it in .json, .csv, .j or .coniii, "
            f"or give --format {'|'.join(_WRITERS)}"
        )
    return format


def model_text(model: Model, format: str) -> str:
    """Return the content of a model file."""
    if not (np.isfinite(model.h).all() and np.isfinite(model.J).all()):
        raise Refused("a model with NaN or infinite parameters cannot be written")
    return _WRITERS[format](model)


def load_model(path: PathLike) -> Model:
    """Read a JSON model. Keys that this version does not know are ignored."""
    text = decode_text(read_bytes(path, _MAX_BYTES), path)
    try:
        stored = json.loads(text)
        if stored["format"] != 1:
            raise Refused(f"its format is {stored['format']!r}, not 1; update coeffit")
        return _model(stored)
    except Refused as refusal:
        raise Refused(f"{path}: {refusal}") from None
    except KeyError as key:
        raise Refused(f"{path} lacks {key}, so it is not a model from coeffit infer") from None
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise Refused(f"{path} is not a JSON model, such as coeffit infer writes") from None


def _model(stored: dict[str, Any]) -> Model:
    h, J = vector_and_matrix(stored["h"], stored["J"], "h", "J")
    names = _lines(stored["names"])
    if len(names) != len(h):
        raise Refused(f"it has {len(names)} names for {len(h)} spins")
    diagnostics = None
    if (record := stored.get("diagnostics")) is not None:
        misfit, notes = Misfit(**_known(record["misfit"], Misfit)), _lines(record["notes"])
        known = _known(record, Diagnostics)
        known.update(misfit=misfit, notes=notes)
        diagnostics = Diagnostics(**known)
    return Model(
        names=names,
        h=h,
        J=J,
        method=str(stored["method"]),
        converged=stored.get("converged") is True,
        warnings=_lines(stored.get("warnings", [])),
        diagnostics=diagnostics,
    )


def _known(record: dict[str, Any], kind: Any) -> dict[str, Any]:
    return {field.name: record[field.name] for field in fields(kind)}


def _lines(values: object) -> tuple[str, ...]:
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise Refused("its names, notes and warnings must be lists of text")
    return tuple(values)


def _json(model: Model) -> str:
    entries = {
        "format": 1,
        "method": model.method,
        "converged": model.converged,
        "warnings": model.warnings,
        "diagnostics": model.diagnostics and asdict(model.diagnostics),
        "names": model.names,
        "h": model.h.tolist(),
    }
    head = ",\n ".join(f'"{k}": {json.dumps(v, allow_nan=False)}' for k, v in entries.items())
    rows = ",\n  ".join(json.dumps(row.tolist()) for row in model.J)
    return f'{{{head},\n "J": [\n  {rows}]}}\n'


def _csv(model: Model) -> str:
    names, text = [_inert(name) for name in model.names], io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(["spin", "h", *names])
    for name, field, row in zip(names, model.h.tolist(), model.J, strict=True):
        writer.writerow([name, field, *row.tolist()])
    return text.getvalue() + _comments(model).replace(",", "").replace("; ", ". ")


def _inert(name: str) -> str:
    """Keep a spreadsheet from reading a name as a formula."""
    text = printable(name)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _ace(model: Model) -> str:
    return _column(flatten(2 * model.h - 2 * model.J.sum(axis=1), 4 * model.J).tolist())


def _coniii(model: Model) -> str:
    return _column(flatten(model.h, model.J).tolist()) + _comments(model)


def _column(numbers: list[float]) -> str:
    return "".join(f"{number!r}\n" for number in numbers)


def _comments(model: Model) -> str:
    """Return the warnings as comment lines. A converged model's file holds numbers alone."""
    warnings = () if model.converged else model.warnings
    return "".join(f"{_WARNING}{printable(line)}\n" for line in warnings)


def _warn_beside(model: Model, path: Path) -> None:
    if comments := _comments(model):
        write_file(path, comments)
    elif path.is_file():
        with suppress(OSError):
            if path.read_bytes().startswith(_WARNING.encode()):
                path.unlink()  # It was about the model that has just been replaced.


_WRITERS: dict[str, Callable[[Model], str]] = {
    "json": _json,
    "csv": _csv,
    "ace": _ace,
    "coniii": _coniii,
}

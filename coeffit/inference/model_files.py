"""Write a model in any of the formats, or as tables for a terminal, and read one back."""

import csv
import io
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from coeffit.errors import Refused, printable, shortened, within
from coeffit.inference.encoding import Floats
from coeffit.inference.model import Model
from coeffit.inference.model_layouts import ace_text, json_pieces, read_ace, read_json
from coeffit.inference.sample_tables import cell, inert
from coeffit.runtime.files import PathLike, atomic_output, decode_text, read_bytes, write_file

ISING_ONLY = "ConIII's vector holds Ising spins only; write a Potts model as .json, .j or .csv"
_WARNING = "# coeffit warning: "
_SUFFIXES = {"": "json", ".json": "json", ".csv": "csv", ".j": "ace", ".coniii": "coniii"}
_MAX_BYTES = 1 << 30
_NAME_WIDTH, _PRINTED_STATES, _PRINTED_PAIRS = 24, 30, 20


def save_model(model: Model, path: PathLike, *, format: str | None = None) -> None:
    """Write a model as ``json``, ``csv``, ``ace`` or ``coniii``; by default, by the file's suffix.

    ACE's layout has no room for text, so its warnings go into ``PATH.warning`` beside it.
    """
    format = model_format(path, format)
    with atomic_output(path) as file:
        file.writelines(piece.encode() for piece in _pieces(model, format))
    if format == "ace" and Path(path).resolve().is_file():
        _warn_beside(model, Path(f"{path}.warning"))


def model_format(path: PathLike, format: str | None) -> str:
    """Return the format that was asked for, or that the suffix names."""
    format = format or _SUFFIXES.get(Path(path).suffix.lower())
    if format != "json" and format not in _WRITERS:
        raise Refused(
            f"cannot tell how to write {path}: end it in .json, .csv, .j or .coniii, "
            f"or give --format json|{'|'.join(_WRITERS)}"
        )
    return format


def model_text(model: Model, format: str) -> str:
    """Return the content of a model file."""
    return "".join(_pieces(model, format))


def _pieces(model: Model, format: str) -> Iterable[str]:
    """Return the content in pieces. The JSON of a long protein is too large to hold as a whole."""
    if not (np.isfinite(model.h).all() and np.isfinite(model.J).all()):
        raise Refused("a model with NaN or infinite parameters cannot be written")
    return json_pieces(model) if format == "json" else [_WRITERS[format](model)]


def load_model(path: PathLike) -> Model:
    """Read a JSON model, or an ACE file if it is named ``*.j``."""
    text = decode_text(read_bytes(path, _MAX_BYTES), path)
    named = Path(path).name.lower().removesuffix(".gz").endswith(".j")
    read = read_ace if named and not text.lstrip().startswith("{") else read_json
    with within(path):
        return read(text)


def _csv_text(model: Model) -> str:
    """Return a row for each spin or Potts state: its name, h and J, then their errors if known."""
    names, text = [inert(name) for name in row_names(model)], io.StringIO()
    titles, parts = ["spin", "h", *names], [model.h[:, None], model.J]
    if model.h_error is not None and model.J_error is not None:
        titles += ["h_error", *(f"J_error {name}" for name in names)]
        parts += [model.h_error[:, None], model.J_error]
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(titles)
    for n, name in enumerate(names):
        writer.writerow([name, *(value for part in parts for value in part[n].tolist())])
    return text.getvalue() + _comments(model).replace(",", "").replace("; ", ". ")


def _coniii_text(model: Model) -> str:
    """Return one number a line: h, then the upper triangle of J row by row."""
    if model.states is not None:
        raise Refused(ISING_ONLY)
    numbers = np.append(model.h, model.J[np.triu_indices(len(model.h), 1)]).tolist()
    return "".join(f"{number!r}\n" for number in numbers) + _comments(model)


_WRITERS = {"csv": _csv_text, "ace": ace_text, "coniii": _coniii_text}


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


def row_names(model: Model) -> list[str]:
    """Name each entry of h: by its spin, or as ``spin:state``."""
    if model.states is None:
        return list(model.names)
    return [f"{name}:{a}" for i, name in enumerate(model.names) for a in model.states[i]]


def printed_tables(model: Model) -> list[str]:
    """Return h and J with any errors, and a Potts model's strongest pairs, for a terminal."""
    pairs = [] if model.states is None else [strongest_pairs(model)]
    if pairs and len(model.h) > _PRINTED_STATES:
        return [*pairs, "h and J are too many to print; --output writes them"]
    tables = [_parameter_table(row_names(model), model.h, model.J)]
    if model.h_error is not None and model.J_error is not None:
        tables.append(_parameter_table(row_names(model), model.h_error, model.J_error, "±"))
    return tables + pairs


def _parameter_table(spins: list[str], h: Floats, J: Floats, mark: str = "") -> str:
    """Return one line a spin: its number, its name, h, and its row of J."""
    names = [shortened(name, _NAME_WIDTH) for name in spins]
    width, digits = max(4, *map(len, names)), len(str(len(names)))
    titles = [f"{mark}h", *(f"{mark}J[i,{n}]" for n in range(1, len(names) + 1))]
    lines = [f"{'i':>{digits}} {'name':<{width}} " + " ".join(f"{title:>9}" for title in titles)]
    for n, (name, field, row) in enumerate(zip(names, h, J, strict=True), 1):
        numbers = " ".join(f"{value:9.5f}" for value in [field, *row.tolist()])
        lines.append(f"{n:>{digits}} {name:<{width}} {numbers}")
    return "\n".join(lines)


def strongest_pairs(model: Model) -> str:
    """Return one line for each of the strongest pairs."""
    pairs, names = model.ranked_pairs(), {x: shortened(x, _NAME_WIDTH) for x in model.names}
    width, shown = max(6, *map(len, names.values())), pairs[:_PRINTED_PAIRS]
    lines = [f"the {len(shown)} strongest of {len(pairs):,} pairs"]
    lines.append(f"{'first':<{width}} {'second':<{width}} {'score':>9}")
    lines += [f"{names[i]:<{width}} {names[j]:<{width}} {score:9.4f}" for i, j, score in shown]
    return "\n".join(lines)


def write_table(header: Sequence[str], rows: Iterable[Any], path: PathLike | None) -> None:
    """Write or print rows of names and one number, as CSV or ``.tsv``. No name is a formula."""
    mark = "\t" if Path(path or "").suffix.lower() == ".tsv" else ","
    lines = [header, *([*map(cell, names), repr(number)] for *names, number in rows)]
    text = "".join(mark.join(line) + "\n" for line in lines)
    if path is None:
        print(text, end="")
    else:
        write_file(path, text)

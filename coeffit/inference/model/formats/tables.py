"""A model as CSV or as ConIII's vector, with its warnings as comments."""

import csv
import io

from coeffit.errors import Refused, printable
from coeffit.inference.model.states import state_names
from coeffit.inference.model.value import Model
from coeffit.inference.moments.arrays import flatten

WARNING = "# coeffit warning: "
ISING_ONLY = "ConIII's vector holds Ising spins only; write a Potts model as .json, .j or .csv"


def csv_text(model: Model) -> str:
    """Return a row for each spin or Potts state: its name, h and J, then their errors if known."""
    labels = model.names if model.states is None else state_names(model.names, model.states)
    names, text = [inert(name) for name in labels], io.StringIO()
    titles, parts = ["spin", "h", *names], [model.h[:, None], model.J]
    if model.h_error is not None and model.J_error is not None:
        titles += ["h_error", *(f"J_error {name}" for name in names)]
        parts += [model.h_error[:, None], model.J_error]
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(titles)
    for n, name in enumerate(names):
        writer.writerow([name, *(value for part in parts for value in part[n].tolist())])
    return text.getvalue() + comments(model).replace(",", "").replace("; ", ". ")


def coniii_text(model: Model) -> str:
    if model.states is not None:
        raise Refused(ISING_ONLY)
    numbers = flatten(model.h, model.J).tolist()
    return "".join(f"{number!r}\n" for number in numbers) + comments(model)


def inert(name: str) -> str:
    """Keep a spreadsheet from reading a name as a formula."""
    text = printable(name)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def comments(model: Model) -> str:
    """Return the warnings as comment lines. A converged model's file holds numbers alone."""
    warnings = () if model.converged else model.warnings
    return "".join(f"{WARNING}{printable(line)}\n" for line in warnings)

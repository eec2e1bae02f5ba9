"""coeffit's own file: format 1 for Ising spins and format 2 for Potts spins."""

import json
from collections.abc import Iterable
from dataclasses import MISSING, asdict, fields
from itertools import combinations
from typing import Any

import numpy as np

from coeffit.errors import Refused, whole_number
from coeffit.inference.model.diagnostics import Diagnostics
from coeffit.inference.model.states import Labels, check_states, sizes_of, spans
from coeffit.inference.model.value import Model
from coeffit.inference.moments.arrays import Floats, real_array, vector_and_matrix
from coeffit.inference.moments.misfit import Misfit


def text(model: Model) -> str:
    kind = {"format": 1} if model.states is None else {"format": 2, "model": "potts"}
    entries = {
        **kind,
        "method": model.method,
        "converged": model.converged,
        "warnings": model.warnings,
        "diagnostics": model.diagnostics and asdict(model.diagnostics),
        "entropy": model.entropy().value,
        "entropy_error": model.entropy().error,
        "names": model.names,
    }
    if model.states is not None:
        entries |= {"states": model.states, "pooled": model.pooled or [[]] * len(model.names)}
    lines = [f'"{key}": {json.dumps(value, allow_nan=False)}' for key, value in entries.items()]
    lines += _parameters(model, "", model.h, model.J)
    if model.h_error is not None and model.J_error is not None:
        lines += _parameters(model, "_error", model.h_error, model.J_error)
    return "{" + ",\n ".join(lines) + "}\n"


def _parameters(model: Model, suffix: str, h: Floats, J: Floats) -> list[str]:
    rows: Iterable[object] = (row.tolist() for row in J)
    singles = h.tolist()
    if model.states is not None:
        places = spans(sizes_of(model.states))
        singles = [singles[place] for place in places]
        pairs = combinations(range(len(places)), 2)
        rows = ({"pair": [i, j], "values": J[places[i], places[j]].tolist()} for i, j in pairs)
        if not suffix:
            rows = _scored(rows, model)
    body = ",\n  ".join(map(json.dumps, rows))
    return [f'"h{suffix}": {json.dumps(singles)}', f'"J{suffix}": [\n  {body}]']


def _scored(pairs: Iterable[Any], model: Model) -> Iterable[object]:
    plain, corrected = model.strengths(), model.strengths(corrected=True)
    for entry in pairs:
        i, j = entry["pair"]
        yield {**entry, "strength": plain[i, j], "corrected": corrected[i, j]}


def read(content: str) -> Model:
    """Keys that this version does not know are ignored."""
    try:
        model = _model(json.loads(content))
        str(model)  # Diagnostics of the wrong types fail here, and not when they are shown.
        return model
    except Refused:
        raise
    except KeyError as key:
        raise Refused(f"it lacks {key}, so it is not a model from coeffit infer") from None
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise Refused("it is not a JSON model, such as coeffit infer writes") from None


def _model(stored: dict[str, Any]) -> Model:
    if stored["format"] not in (1, 2):
        raise Refused(f"its format is {stored['format']!r:.40}, not 1 or 2; update coeffit")
    names, states = _lines(stored["names"]), None
    pooled: Labels = ()
    if stored["format"] == 2:
        if stored["model"] != "potts":
            raise Refused(f"its model is {stored['model']!r:.40}, not 'potts'; update coeffit")
        states = check_states(tuple(map(_lines, stored["states"])))
        pooled = tuple(map(_lines, stored.get("pooled", [])))
        if len(pooled) not in (0, len(states)):
            raise Refused(f"it lists pooled states for {len(pooled)} of {len(states)} spins")
    h, J = _arrays(stored, "", states)
    if len(names) != len(h if states is None else states):
        raise Refused(f"it has {len(names)} names for {len(h if states is None else states)} spins")
    errors = _arrays(stored, "_error", states) if "h_error" in stored else (None, None)
    if errors[0] is not None and len(errors[0]) != len(h):
        raise Refused("its errors do not have the shapes of h and J")
    record = stored.get("diagnostics")
    return Model(
        names=names,
        h=h,
        J=J,
        method=str(stored["method"]),
        converged=stored.get("converged") is True,
        warnings=_lines(stored.get("warnings", [])),
        diagnostics=None if record is None else _diagnostics(record),
        states=states,
        pooled=pooled,
        h_error=errors[0],
        J_error=errors[1],
    )


def _arrays(stored: dict[str, Any], suffix: str, states: Labels | None) -> tuple[Floats, Floats]:
    first, second = f"h{suffix}", f"J{suffix}"
    if states is None:
        return vector_and_matrix(stored[first], stored[second], first, second)
    places, sizes = spans(sizes_of(states)), sizes_of(states).tolist()
    if [len(row) for row in stored[first]] != sizes:
        raise Refused(f"{first} must hold one number for each state of each spin")
    h = real_array([value for row in stored[first] for value in row], first).astype(float)
    J, seen = np.zeros((len(h), len(h))), set()
    for entry in stored[second]:
        i, j = (whole_number(n, "a spin of a pair", 0, len(sizes) - 1) for n in entry["pair"])
        if i == j or frozenset((i, j)) in seen:
            raise Refused(f"{second} lists the pair {[i, j]} twice, or a spin with itself")
        seen.add(frozenset((i, j)))
        block = real_array(entry["values"], f"{second} of the pair {[i, j]}")
        if block.shape != (sizes[i], sizes[j]):
            raise Refused(f"{second} of the pair {[i, j]} must be {sizes[i]} × {sizes[j]}")
        J[places[i], places[j]], J[places[j], places[i]] = block, block.T
    if h.ndim != 1 or not (np.isfinite(h).all() and np.isfinite(J).all()):
        raise Refused(f"{first} and {second} must be finite numbers")
    return h, J


def _diagnostics(record: dict[str, Any]) -> Diagnostics:
    known = _known(record, Diagnostics)
    known.update(misfit=Misfit(**_known(record["misfit"], Misfit)), notes=_lines(record["notes"]))
    return Diagnostics(**known)


def _known(record: dict[str, Any], kind: Any) -> dict[str, Any]:
    """Return a class's fields. An older file may lack those that have a default."""
    wanted = (f.name for f in fields(kind) if f.name in record or f.default is MISSING)
    return {name: record[name] for name in wanted}


def _lines(values: object) -> tuple[str, ...]:
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise Refused("its names, states, notes and warnings must be lists of text")
    return tuple(values)

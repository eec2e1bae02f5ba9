"""Choose spins by name, number or range."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coeffit.datafiles import limits
from coeffit.datafiles.data import Data
from coeffit.datafiles.options import Items, Options, listed
from coeffit.datafiles.values import shortened, some_of
from coeffit.errors import Refused

_RANGE = re.compile(r"([0-9]{1,9})(?:-([0-9]{1,9}))?")


def chosen_spins(names: Sequence[str], options: Options) -> list[int]:
    """Return the places of the spins to read, in the order that ``columns`` gives them."""
    places = list(range(len(names)))
    if options.columns is not None:
        places = places_of(options.columns, names, "--columns")
    if options.drop is not None:
        dropped = set(places_of(options.drop, names, "--drop"))
        places = [place for place in places if place not in dropped]
    if not places:
        raise Refused("--columns and --drop leave no spins; keep some")
    limits.check(len(places), limits.SPINS, "spins", "check --samples-in, or choose with --columns")
    return places


def chosen_moments(data: Data, options: Options) -> Data:
    """Keep the moments of the chosen spins."""
    places = chosen_spins(data.names, options)
    count = options.sample_count and int(options.sample_count)
    data = replace(data, names=tuple(data.names[place] for place in places), sample_count=count)
    if data.states and data.frequencies is not None:
        starts = np.cumsum([0, *map(len, data.states)])
        rows = np.concatenate([np.arange(starts[place], starts[place + 1]) for place in places])
        states = tuple(data.states[place] for place in places)
        return replace(data, states=states, frequencies=data.frequencies[np.ix_(rows, rows)])
    assert data.m is not None and data.c is not None
    return replace(data, m=data.m[places], c=data.c[np.ix_(places, places)])


def places_of(items: Items, names: Sequence[str], flag: str) -> list[int]:
    """Look items up as names, then as places from 1. Where numbers are the names, they win."""
    by_name = {name.lower(): place for place, name in enumerate(names)}
    by_name |= {name: place for place, name in enumerate(names)}
    by_number = by_name
    if 2 * sum(name.isdecimal() for name in names) <= len(names):
        by_number = {str(place + 1): place for place in range(len(names))}
    places: dict[int, None] = {}
    for item in [items] if isinstance(items, str) and items in by_name else listed(items):
        if item in by_name:
            places[by_name[item]] = None
            continue
        match = _RANGE.fullmatch(item)
        numbers = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not numbers or not all(str(number) in by_number for number in numbers):
            known = some_of(map(shortened, names), 12)
            raise Refused(f"{flag} names {item!r}, but the spins are {known}")
        places.update((by_number[str(number)], None) for number in numbers)
    return list(places)

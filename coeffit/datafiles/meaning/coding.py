"""Decide which of each spin's values is −1 and which +1."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from coeffit.datafiles.values import NUMBER_CODINGS, WORD_CODINGS, WORD_SIGNS, Value, spelled
from coeffit.errors import Refused

Signs = dict[Value, int]


def find_signs(
    columns: Sequence[frozenset[Value]], stated: tuple[Value, ...]
) -> list[Signs | None]:
    """Return the sign of each value of each spin, or None for a spin that has no clear coding.

    A spin that shows two values is coded by itself. A constant spin takes its sign from the
    ``stated`` coding, or else from the other spins, provided that they agree.

    >>> find_signs([frozenset({1.0, 2.0}), frozenset({1.0})], ())
    [{1.0: -1, 2.0: 1}, {1.0: -1}]
    """
    if stated and not any(values & set(stated) for values in columns):
        raise Refused(f"no spin has the values {'/'.join(map(spelled, stated))}; check --coding")
    numbers = {value for values in columns for value in values if isinstance(value, float)}
    own = {values: _own_signs(values, numbers, stated) for values in dict.fromkeys(columns)}
    seen = {item for signs in own.values() if signs for item in signs.items()}
    if len(numbers) == 2 and all(map(math.isfinite, numbers)):
        seen |= set(zip(sorted(numbers), (-1, 1), strict=True))
    return [own[values] or _constant_signs(values, seen) for values in columns]


def _own_signs(
    values: frozenset[Value], file_numbers: set[float], stated: tuple[Value, ...]
) -> Signs | None:
    if values <= set(stated):
        return {value: 2 * stated.index(value) - 1 for value in values}
    words = sorted(value for value in values if isinstance(value, str))
    numbers = sorted(value for value in values if isinstance(value, float))
    if values & set(stated) and not words and stated not in NUMBER_CODINGS:
        return None  # The usual reading could contradict the stated one.
    if words and all(word in WORD_SIGNS for word in words):
        return None if numbers else {word: WORD_SIGNS[word] for word in words}
    if len(values) != 2:
        return None
    if len(numbers) == 2 and all(map(math.isfinite, numbers)):
        usual = tuple(numbers) in NUMBER_CODINGS or len(file_numbers) == 2
        return {numbers[0]: -1, numbers[1]: 1} if usual else None
    # Beside "yes" or "n", an unknown word is a slip or a third answer rather than its opposite.
    if len(words) == 2 and (words == ["f", "m"] or not any(word in WORD_SIGNS for word in words)):
        return {words[0]: -1, words[1]: 1}
    return None


def _constant_signs(values: frozenset[Value], seen: set[tuple[Value, int]]) -> Signs | None:
    signs = [(value, sign) for value in values for sign in (-1, 1) if (value, sign) in seen]
    return dict(signs) if len(values) == len(signs) == 1 else None


def coding_names(signs: Sequence[Mapping[Value, int]]) -> list[str]:
    """Name each spin's coding as down/up. A constant spin gets that of the spins it follows."""
    pairs = [_pair(spin) for spin in signs]
    complete = [pair for pair, _ in Counter(pairs).most_common() if all(pair)]
    usual = [*WORD_CODINGS, *(tuple(map(spelled, pair)) for pair in NUMBER_CODINGS)]
    names = {}
    for down, up in set(pairs):
        fitting = (p for p in [*complete, *usual] if down in ("", p[0]) and up in ("", p[1]))
        names[down, up] = "/".join(next(fitting, (down, up)))
    return [names[pair] for pair in pairs]


def _pair(signs: Mapping[Value, int]) -> tuple[str, str]:
    down, up = (sorted(spelled(v) for v in signs if signs[v] == sign) for sign in (-1, 1))
    return " or ".join(down), " or ".join(up)

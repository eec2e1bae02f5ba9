"""What the text of a cell means, and one-byte symbols for the values that a file uses."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from coeffit.datafiles.options import Options, listed
from coeffit.errors import Refused, printable

Value = float | str

NUMBER_CODINGS = ((0.0, 1.0), (-1.0, 1.0), (1.0, 2.0))
_WORD_CODINGS = (
    "n/y no/yes f/t false/true .false./.true. -/+ off/on down/up d/u low/high nay/yea "
    "absent/present inactive/active silent/spike neg/pos negative/positive disagree/agree "
    "falsch/wahr nein/ja faux/vrai non/oui falso/verdadero falso/vero no/si no/sí"
)
WORD_CODINGS = tuple(tuple(pair.split("/")) for pair in _WORD_CODINGS.split())
WORD_SIGNS = {word: 2 * up - 1 for pair in WORD_CODINGS for up, word in enumerate(pair)}
_MISSING = frozenset(
    ("", "?", ".", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "missing")
)
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf)")
_LOOK_ALIKES = str.maketrans({"−": "-", "–": "-", "\ufeff": None, "\u200b": None})

OTHER, BLANK, MISSING = 0, 1, 2
SMALL_NUMBERS = range(-1, 10)
ZERO = MISSING + 1 - SMALL_NUMBERS.start


def meaning(cell: str) -> Value | None:
    """Return a cell's number, or its word in lower case, or None if it marks a missing value.

    >>> [meaning(cell) for cell in ("1.000e+00", "-1,0", "Yes", "NA")]
    [1.0, -1.0, 'yes', None]
    """
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_LOOK_ALIKES)
    word = cell.strip("' ").casefold()
    if _NUMBER.fullmatch(word):
        return float(word.replace(",", ".")) + 0.0
    return None if word in _MISSING else word


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, a word for up or down, or a mark for a missing value."""
    value = meaning(cell)
    return value in WORD_SIGNS if isinstance(value, str) else bool(cell)


def mostly_values(cells: Sequence[str]) -> bool:
    """Tell whether at least half of the filled cells are values rather than names."""
    filled = [cell for cell in cells if cell]
    return 2 * sum(map(is_value, filled)) >= len(filled) > 0


def spelled(value: Value) -> str:
    """Write a value for a message."""
    return shortened(value) if isinstance(value, str) else repr(value).removesuffix(".0")


def shortened(text: str) -> str:
    """Make a user's text fit for a one-line message."""
    return printable(text[:40]) + "..." * (len(text) > 40)


def some_of(texts: Iterable[str], most: int = 6) -> str:
    """List the first few texts, and count the others."""
    items = list(texts)
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" * (len(items) > most))


class Vocabulary:
    """Up to 256 symbols, so that a table takes one byte a cell.

    The usual values always have a symbol. Any other is ``OTHER`` until it is admitted, and a spin
    that shows ``OTHER`` is refused, so a full vocabulary never changes a result.
    """

    def __init__(self, options: Options) -> None:
        self.values: list[Value] = ["", "", "", *map(float, SMALL_NUMBERS)]
        self.symbols: dict[Value | None, int] = {None: MISSING}
        self.symbols.update({float(number): ZERO + number for number in SMALL_NUMBERS})
        self.symbols.update({meaning(mark): MISSING for mark in listed(options.missing)})
        self.coding = self._stated_coding(options)
        for value in (*self.coding, *WORD_SIGNS):
            self.admit(value)

    @property
    def full(self) -> bool:
        """Whether every symbol is taken."""
        return len(self.values) == 256

    def symbol(self, cell: str) -> int:
        """Return the symbol of a cell's text."""
        return self.symbols.get(meaning(cell), OTHER) if cell else BLANK

    def admit(self, value: Value | None) -> None:
        """Give a value a symbol of its own, if one is left."""
        if value is not None and value not in self.symbols and not self.full:
            self.symbols[value] = len(self.values)
            self.values.append(value)

    def _stated_coding(self, options: Options) -> tuple[Value, ...]:
        given = [meaning(item) for item in listed(options.coding)]
        pair = tuple(v for v in given if v is not None and self.symbols.get(v) != MISSING)
        if options.coding is not None and not len(given) == len(set(pair)) == 2:
            raise Refused(
                "--coding takes two different values, as in --coding off,on; "
                "neither may be empty or mark a missing cell"
            )
        return pair

"""Sort a table's terms by lines and spins, and decide how far each order can be checked."""

from itertools import accumulate

import numpy as np

from coeffit.certification import modular, potts
from coeffit.diagrams.family import Family
from coeffit.expansion import Expansion
from coeffit.expansion.blocks import Block

_MAX_PRODUCTS = 5e11  # for one order; a few minutes
_MAX_SPINS_UNASKED = 13
_MAX_POTTS_STATES = 2**19  # of all spins together
_FEW_SPINS = 7  # so few Ising spins cost little, so they check every order
_TERMS_AT_ONCE = 1 << 14


class Coverage:
    """A table's blocks, and the spins on which each order is checked. Orders go by their lines."""

    def __init__(self, table: Expansion, most_spins: int | None) -> None:
        self.family = Family(table.magnetization, table.basis, table.model)
        self.blocks: dict[tuple[int, int], list[Block]] = {}
        for block in table.terms.blocks:
            parts = potts.by_spins(block) if self.family.potts else [(block.vertices, block)]
            for spins, part in parts:
                self.blocks.setdefault((block.lines, spins), []).append(part)
        self.needed = {n: self.family.most_vertices(n) for n in range(2, table.order + 2)}
        self.reach = {lines: self._reach(lines, most_spins) for lines in self.needed}

    def terms(self, lines: int, spins: int) -> list[Block]:
        """Return the terms of one size."""
        return self.blocks.get((lines, spins), [])

    def beyond_reach(self) -> list[Block]:
        """Return the terms with more spins than their order is checked on."""
        sizes = [(lines, spins) for lines, spins in self.blocks if spins > self.reach[lines]]
        return [block for size in sizes for block in self.blocks[size]]

    def may_hide_a_term(self, lines: int, spins: int) -> bool:
        """Tell whether the samples could miss an impossible term of one size.

        A Potts copy with a single line averages to zero, and at zero magnetization s is zero.
        """
        if self.family.potts or spins > self.reach[lines]:
            return True
        return not self.family.general and any(x.powers.any() for x in self.terms(lines, spins))

    def impossible_term(self, lines: int, spins: int) -> str | None:
        """Name a term of one size whose coefficient is provably zero, if there is one."""
        for block in self.terms(lines, spins):
            for start in range(0, len(block), _TERMS_AT_ONCE):
                part = block[start : start + _TERMS_AT_ONCE]
                if spins > self.needed[lines]:
                    possible = np.zeros(len(part), bool)
                elif self.family.potts:
                    possible = potts.possible(part)
                else:
                    possible = self.family.contains(part.matrices(), part.powers)
                if not possible.all():
                    return part[~possible][:1].diagrams()[0].label
        return None

    def _reach(self, lines: int, asked: int | None) -> int:
        most = max(self.needed[lines], 0 if self.family.potts else _FEW_SPINS)
        sizes = range(2, min(most, asked or _MAX_SPINS_UNASKED) + 1)
        costs = accumulate(self._cost(lines, spins) for spins in sizes)
        limit = np.finfo(float).max if asked else _MAX_PRODUCTS
        return max([2, *(spins for spins, cost in zip(sizes, costs, strict=True) if cost <= limit)])

    def _cost(self, lines: int, spins: int) -> float:
        if not self.family.potts:
            return sum(map(modular.estimated_products, self.terms(lines, spins)))
        if potts.states_needed(lines, spins) ** spins > _MAX_POTTS_STATES:
            return np.inf
        return sum(potts.estimated_products(block, spins) for block in self.terms(lines, spins))

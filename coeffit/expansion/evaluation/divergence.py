"""Warn when the last orders of a series grow."""

import warnings
from collections.abc import Sequence
from typing import Any

# Every other order can vanish by symmetry, and any one order by accident. So the larger of the
# last two is compared with the largest of the four before them.
_LAST = 2
_EARLIER = 4


def warn_of_growth(sizes: Sequence[Any], quantity: str) -> None:
    """Warn the caller of an expansion's method, given the size of the terms of order 0, 1, ….

    Order 0 is the loop sum, if there is one. It starts at order 1, and is counted there.
    """
    orders = [(max(sizes[:2]), 1), *((size, n) for n, size in enumerate(sizes[2:], 2))]
    while orders and not orders[-1][0]:
        orders.pop()
    if len(orders) < 2:
        return
    split = max(1, len(orders) - _LAST)
    (earlier, first), (last, second) = max(orders[:split][-_EARLIER:]), max(orders[split:])
    if last > earlier > 0:
        warnings.warn(
            f"the series grows at its last orders, so the result cannot be trusted: order {second} "
            f"changes {quantity} by {float(last):.3g}, and order {first} by {float(earlier):.3g}; "
            "these correlations are too strong for it, so use solve or infer",
            RuntimeWarning,
            stacklevel=5,
        )

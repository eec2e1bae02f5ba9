"""Round a fitted number to a fraction, but only to one that chance does not explain."""

from fractions import Fraction

# Any number lies within 1/q² of some p/q. A fraction must be this much closer than that.
_CLOSER_THAN_CHANCE = Fraction(1, 10**5)
_MAX_DENOMINATOR = 10**18


def round_to_fraction(value: Fraction) -> Fraction | None:
    """Return the convergent p/q with the least ``q² |value − p/q|``, if that is small enough.

    >>> round_to_fraction(Fraction("-1.3333333333271828182845904523536028747135266"))
    Fraction(-4, 3)
    >>> round_to_fraction(Fraction("1.4142135623730950488016887242096980785696718753769")) is None
    True
    """
    top, bottom = value.numerator, value.denominator
    p, q, p_before, q_before = 1, 0, 0, 1
    best, least = None, _CLOSER_THAN_CHANCE * value.denominator
    while bottom:
        whole, rest = divmod(top, bottom)
        p, q, p_before, q_before = whole * p + p_before, whole * q + q_before, p, q
        if q > _MAX_DENOMINATOR:
            break
        if q * rest < least:  # rest is q |value − p/q|, times the value's denominator
            best, least = Fraction(p, q), Fraction(q * rest)
        top, bottom = bottom, rest
    return best

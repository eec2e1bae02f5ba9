"""The paper's results, transcribed as printed, in the order in which they appear."""

from coeffit.audit.paper import (
    chain,
    conjecture,
    fields,
    general,
    loops,
    magnetized,
    numerical,
    orders,
    procedure,
    resummations,
)

SECTIONS = {
    "2. The procedure": procedure.CLAIMS,
    "3.1 Entropy, couplings and fields at any magnetization": general.CLAIMS,
    "3.2 Loop diagrams and the Curie–Weiss model": loops.CLAIMS,
    "3.3 Two-spin diagrams": resummations.TWO_SPINS,
    "4.1 Higher orders at zero magnetization": numerical.CLAIMS + conjecture.CLAIMS,
    "4.2 Three-spin diagrams": resummations.THREE_SPINS,
    "4.3 The one-dimensional chain": chain.CLAIMS,
    "A. Orders one to three": orders.CLAIMS,
    "B. Derivatives of the fields": fields.CLAIMS,
    "C. Large magnetizations": magnetized.CLAIMS,
    "D. Double counting": resummations.DOUBLE_COUNTING,
}

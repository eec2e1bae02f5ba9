"""The audit of Sessak and Monasson's paper: each printed result, tested by computation."""

from coeffit.audit.check import Check
from coeffit.audit.verification import verify

__all__ = ["Check", "verify"]

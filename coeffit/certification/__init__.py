"""Check anybody's table against the exact entropy."""

from coeffit.certification.certificate import Certificate, certify

__all__ = ["Certificate", "certify"]

"""For property tests of damaged input, which a reader that refused everything must not pass."""

from contextlib import nullcontext, suppress

from cslc_s1.errors import InputError


def may_refuse(damaged, error=InputError):
    """Allow our own error for damaged input alone. Each test has an `@example` without damage."""
    return suppress(error) if damaged else nullcontext()

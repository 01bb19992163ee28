"""The kernel of a fitted model, which the user names, since a census says nothing of it."""

from collections.abc import Mapping
from typing import Any

from thistle_abm.checks import check_number
from thistle_abm.errors import InputError, unknown
from thistle_abm.fitting.draft import Draft
from thistle_abm.lifecycle.dispersal import KERNELS, NO_DISPERSAL
from thistle_abm.lifecycle.rates import PROBABILITY
from thistle_abm.lifecycle.schema import Document


def add_dispersal(draft: Draft, named: Mapping[str, Any] | float | None) -> Document:
    """The kernel's table. Its settings become parameters of the draft, marked as assumed."""
    if named is None:
        return dict(NO_DISPERSAL)
    given = dict(named) if isinstance(named, Mapping) else {"kernel": "exponential", "mean": named}
    kernel = given.pop("kernel", "")
    if kernel not in KERNELS:
        raise unknown("kernel", kernel, KERNELS, "--dispersal")
    form, table = KERNELS[kernel], {"kernel": kernel}
    domains = {**form.domains, "stays": PROBABILITY}
    for key, value in given.items():
        if key not in domains:
            raise unknown("setting", key, domains, f"--dispersal {kernel}")
        number = check_number(f"--dispersal {key}", value, domains[key].low, domains[key].high)
        table[key] = f"dispersal_{key}"
        draft.assume(table[key], number, "Of the kernel")
    if missing := [key for key in form.domains if key not in {*table, *form.optional}]:
        raise InputError(f"--dispersal {kernel}: needs {' and '.join(missing)} as well.")
    return table

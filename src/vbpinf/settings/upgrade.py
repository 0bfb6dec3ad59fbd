"""Configurations that an earlier release stored, brought up to today's keys with their meaning kept."""

import copy
from typing import Any

# What the first release did, in the words of the keys that it lacked. These never follow the defaults.
_UNSAID_IN_FORMAT_1: dict[str, Any] = {
    "datatype": "auto",
    "partitions": None,
    "link": [],
    "coding": None,
    "constraints": None,
    "mrbayes_block": False,
    "burnin": 0.0,
    "fit_only": False,
    "optimized_metric": "elbo",
    "defaulted": [],
    "from_block": {},
}


def upgraded(config: dict[str, Any]) -> dict[str, Any]:
    """A copy of a stored configuration that has every key. One that is up to date comes back equal."""
    return copy.deepcopy(config | {key: old for key, old in _UNSAID_IN_FORMAT_1.items() if key not in config})

"""A low estimate of the memory that a run needs, so that one that cannot fit is refused at the start."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from vbpinf.data.alignment import Alignment
from vbpinf.errors import VbpinfError

_LIBRARIES = 0.5e9
# The fewest rows that a support gives: a split for each edge and three PSPs for each node of one tree.
_ROWS_PER_TAXON = 5
_CONTROL_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def estimate_memory(
    config: dict[str, Any], n_taxa: int, n_patterns: int, states: float = 4
) -> dict[str, float]:
    """Bytes, under the change of settings that would shrink them."""
    partials = n_taxa * n_patterns * config["rates"].get("categories", 1) * states
    flow = config["flow"]
    columns = max(flow["layers"], 1) * flow["options"].get("hidden", 1)
    on_host = config["backend"] == "torch" and config["device"] == "cpu"
    return {
        "fewer taxa or sites": _LIBRARIES + 4 * n_taxa * n_patterns * states,
        # Each thread of the passes keeps a float32 message for every node.
        "fewer threads": 2 * 4 * partials * config["threads"],
        # Autograd keeps each particle's float64 partials and messages for the way back.
        "backend=numba or fewer particles": 2 * 8 * partials * config["particles"] * on_host,
        # A float64 value and two moments for each entry.
        "fewer layers": 3 * 8 * _ROWS_PER_TAXON * n_taxa * columns,
    }


def check_memory(config: dict[str, Any], alignment: Alignment) -> None:
    limit = memory_limit()
    # Kernels take states four at a time.
    states = 4 + 16 * alignment.site_datatypes().count("protein") / alignment.n_sites
    if (
        limit is None
        or sum(estimate_memory(config, alignment.n_taxa, alignment.n_sites, states).values()) <= limit
    ):
        return
    # Hashes in place of the columns keep this small; a collision only lowers the estimate.
    n_patterns = len(set(map(hash, zip(*alignment.sequences, strict=True))))
    parts = estimate_memory(config, alignment.n_taxa, n_patterns, states)
    if (needed := sum(parts.values())) > limit:
        if config["threads"] == 1:
            del parts["fewer threads"]
        cure = max(parts, key=parts.__getitem__)
        raise VbpinfError(
            f"This run needs at least {needed / 1e9:.1f} GB of memory ({alignment.n_taxa:,} taxa, "
            f"{n_patterns:,} site patterns, threads={config['threads']}), and there is {limit / 1e9:.1f} GB. "
            f"Use {cure}, or a larger machine."
        )


def memory_limit() -> int | None:
    """The machine's memory, or a container's lower limit. None where neither can be read."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for file in _CONTROL_GROUP_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(file).read_bytes()))
    return min((limit for limit in limits if limit > 0), default=None)

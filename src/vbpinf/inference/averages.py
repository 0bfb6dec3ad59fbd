"""What a run's summary says of the models over which it averaged."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from vbpinf.analysis.run_summary import Summary
from vbpinf.model.averages import Matrices
from vbpinf.model.parameters import ParameterSpace
from vbpinf.numerics.arrays import Floats


def averages_of(space: ParameterSpace, sample: Mapping[str, Floats], evidence: float | None) -> Summary:
    """The summary's keys `model_averages` and, for one average over matrices, `model_ranking`."""
    entries: Summary = {}
    for block, average in space.averages:
        labels = sample[space.columns(block)[-len(average.columns)]]
        shares = (labels[:, None] == average.labels).mean(0)
        numbers = [number for number in np.argsort(-shares, kind="stable") if shares[number]]
        models = [
            {"model": average.titles[number], "probability": float(shares[number])} for number in numbers
        ]
        partitions = [index + 1 for index in block.partitions]
        entries.setdefault("model_averages", []).append({"partitions": partitions, "models": models})
        if isinstance(average, Matrices) and len(space.averages) == 1:
            parts = space.partitions[block.partitions[0]].spelling.removeprefix("mixed")
            entries["model_ranking"] = _ranking(average, shares, evidence, parts)
    return entries


def _ranking(average: Matrices, shares: Floats, evidence: float | None, parts: str) -> list[dict[str, Any]]:
    """A matrix that was never sampled keeps its distance from the best, as the first look measured it."""
    best, weights, rows = int(shares.argmax()), average.selector.weights, []
    for number, share in enumerate(shares.tolist()):
        like = number if share else best
        log_factor = math.log(shares[like] / weights[like]) + average.guesses[number] - average.guesses[like]
        rows.append((share, log_factor, number))
    return [
        {"model": average.titles[number] + parts, "probability": share}
        | {"value": None if evidence is None else evidence + float(log_factor), "standard_error": None}
        | {"method": "average" if share else "laplace", "chosen": number == best}
        for share, log_factor, number in sorted(rows, key=lambda row: row[:2], reverse=True)
    ]

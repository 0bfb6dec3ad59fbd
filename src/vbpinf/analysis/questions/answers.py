"""All the answers that a run gives unasked. Each has a budget of counted work, a small share of the run's."""

import time
from dataclasses import replace

from vbpinf.analysis.predictive import with_predictive_check
from vbpinf.analysis.questions.genes import Genes
from vbpinf.analysis.questions.partitions import conflicts_in, partition_support
from vbpinf.analysis.questions.priors import prior_sensitivity
from vbpinf.analysis.questions.rogues import find_rogues
from vbpinf.analysis.questions.sites import site_table
from vbpinf.analysis.questions.uncertain import uncertain_splits
from vbpinf.analysis.results import Results
from vbpinf.model.analysis import Analysis
from vbpinf.model.joint import PhyloModel


def with_answers(results: Results, analysis: Analysis, model: PhyloModel, seed: int) -> Results:
    """`model` is that of the `analysis`. A fit alone has no posterior, and the prior has no data."""
    if results.summary["fit_only"]:
        return results
    start = time.perf_counter()
    results = with_predictive_check(results, model, seed)
    summary = results.summary.copy()
    if not model.prior_only:
        uncertain, genes = uncertain_splits(results), Genes.of(analysis, model)
        support = partition_support(model, genes, results.sample, uncertain) if genes.names[1:] else None
        gains, summary["rogues"] = find_rogues(results)
        summary["prior_sensitivity"] = prior_sensitivity(model, results, uncertain)
        summary["partition_support"] = conflicts_in(support, results) if support else None
        sites = site_table(model, genes, results.sample)
        results = replace(results, sites=sites, partition_support=support, rogue_gains=gains)
    spent, before = time.perf_counter() - start, summary["seconds"]
    summary["seconds"] = before | {"questions": spent, "total": before["total"] + spent}
    return replace(results, summary=summary)

"""A paragraph for a paper's methods section, in short sentences, from what the run really did."""

from dataclasses import dataclass
from importlib import metadata, resources

from vbpinf.analysis.run_summary import Summary
from vbpinf.reporting.dated.methods import summary_sentences, timing_sentences
from vbpinf.reporting.model_words import constraint_sentences, model_sentences, rooting_sentences
from vbpinf.reporting.tables import Row, flatten
from vbpinf.reporting.wording import (
    compared_models,
    counted,
    error,
    failed_partitions,
    misfits_of,
    number,
    share,
)
from vbpinf.words import some_of

# The model's own description cites the protein matrices and Mk.
_MODEL_SOURCES = {
    "jc69": "Jukes and Cantor 1969",
    "k80": "Kimura 1980",
    "f81": "Felsenstein 1981",
    "tn93": "Tamura and Nei 1993",
    "sym": "Zharkikh 1994",
    "hky": "Hasegawa et al. 1985",
    "gtr": "Tavaré 1986",
    "gtr_mixed": "Huelsenbeck et al. 2004",
    "free": "Yang 1995",
    "invfree": "Yang 1995",
    "gamma": "Yang 1994",
    "invgamma": "Yang 1994",
}
_TOPOLOGIES = {
    "sbn": "a subsplit Bayesian network (Zhang and Matsen 2018)",
    "clades": "a network of dividing clades that gives every tree a probability",
}
_BASES = {"gnn": "a graph network over the tree (after Zhang 2023)"}
_FLOWS = {
    "psp": "independent lognormal distributions with the primary subsplit pair parameterization",
    "copula": "a copula flow of correlated, skewed distributions",
    "planar": "a permutation-equivariant planar flow",
    "realnvp": "a permutation-equivariant RealNVP flow",
}
_ESTIMATORS = {
    "vimco": "VIMCO (Mnih and Rezende 2016)",
    "rws": "reweighted wake-sleep (Bornschein and Bengio 2015)",
    "renyi": "a Rényi bound (Li and Turner 2016)",
    "dreg": "VIMCO (Mnih and Rezende 2016) and doubly reparameterized gradients (Tucker et al. 2019)",
}


@dataclass(frozen=True)
class Methods:
    paragraph: str
    references: list[str]


def describe_methods(summary: Summary, config: Row, n_taxa: int, n_trees: int) -> Methods:
    facts, settings, dated = flatten(summary), flatten(config), summary.get("dated")
    pruned = summary.get("pruned") or ()
    n_taxa += len(pruned)
    sentences = [
        _program(facts, n_taxa),
        *_exclusions(facts),
        _model(facts, settings),
        _choice_by_partition(facts),
        _choice(summary),
        *constraint_sentences(summary),
        timing_sentences(dated, n_taxa) if dated else "",
        _family(facts, settings),
        _training(facts, settings),
        _estimates(facts, settings, n_trees),
        summary_sentences(dated) if dated else " ".join(rooting_sentences(config.get("outgroup") or ())),
        f"We pruned {some_of(pruned, 8)} from those trees before summarising them." if pruned else "",
        _evidence(facts),
        _predictive(summary),
    ]
    return with_references(" ".join(filter(None, sentences)))


def with_references(paragraph: str) -> Methods:
    table = resources.files("vbpinf.reporting").joinpath("templates/references.tsv").read_text("utf-8")
    references = (line.split("\t") for line in table.splitlines())
    return Methods(paragraph, [entry for citation, entry in references if citation in paragraph])


def has_capped_weights(facts: Row) -> bool:
    """Runs of format 1 smoothed their weights instead, and did not bridge."""
    return facts.get("refinement.mcmc_share") is not None


def model_name(summary: Summary, config: Row) -> str:
    """The model in a few characters."""
    settings = flatten(config)
    stated = summary["model"].get("name")
    return stated or f"model={settings.get('model.name')} rates={settings.get('rates.name')}"


def stated_depth(settings: Row) -> int:
    """The flow's layers, or 0 where there is no depth worth stating, as for a single copula."""
    name, layers = settings.get("flow.name"), settings.get("flow.layers") or 0
    return 0 if (name, layers) == ("copula", 1) else layers


def _is_dated(facts: Row) -> bool:
    return "dated.clock.name" in facts


def _program(facts: Row, n_taxa: int) -> str:
    version = facts.get("versions.vbpinf") or metadata.version("vbpinf")
    sites = f" and {counted(facts['input.sites'], 'site')}" if "input.sites" in facts else ""
    return (
        f"We analysed an alignment of {n_taxa:,} taxa{sites} with vbpinf {version}. "
        "It uses variational Bayesian phylogenetic inference (Zhang and Matsen 2019; Zhang 2020)."
    )


def _exclusions(facts: Row) -> list[str]:
    taxa, count = facts.get("input.excluded.taxa"), facts.get("input.excluded_sites")
    sentences = [f"We had first excluded {', '.join(taxa)}."] if taxa else []
    return sentences + [f"Of the sites, we excluded {count:,}."] if count else sentences


def _model(facts: Row, settings: Row) -> str:
    groups = ("model", "rates")
    partitions = facts.get("model.partitions") or [{group: settings.get(f"{group}.name") for group in groups}]
    names = [part[group] for group in groups for part in partitions]
    sources = "; ".join(dict.fromkeys(_MODEL_SOURCES[name] for name in names if name in _MODEL_SOURCES))
    sentences = model_sentences(facts["model.description"], f" ({sources})" if sources else "")
    # A folder from before format 3 has it only among the settings.
    lengths = facts.get("input.branch_prior.name") or settings.get("branch_prior.name")
    if lengths == "gammadir" and not _is_dated(facts):
        sentences.append("That prior on the lengths is the compound Dirichlet (Rannala et al. 2012).")
    if facts.get("prior_only"):
        sentences.append("The likelihood was left out, so that the prior was sampled.")
    return " ".join(sentences)


def _choice_by_partition(facts: Row) -> str:
    if not (chosen := facts.get("partition_models")):
        return ""
    words = "Each partition's model was chosen by a Laplace approximation to its marginal likelihood."
    if facts.get("input.merge"):
        words += (
            f" By the same measure we tried merging the {len(facts['input.genes']):,} given partitions "
            f"greedily (as in Lanfear et al. 2012), and kept {len(chosen):,}."
        )
    return words


def _choice(summary: Summary) -> str:
    if not (ranked := compared_models(summary)):
        return ""
    rough = sum(row["method"] == "laplace" for row in ranked)
    if summary.get("partition_models") and rough >= len(ranked) - 1:  # Only schemes were ranked.
        return ""
    dropped = f" Of those, we dropped {rough} early on a Laplace approximation to it." if rough else ""
    subject = "The whole model" if summary.get("partition_models") else "The model"
    return f"{subject} was chosen by its marginal likelihood from {counted(len(ranked), 'model')}.{dropped}"


def _family(facts: Row, settings: Row) -> str:
    source = {
        "search": "found by repeated annealed searches from independent starts",
        "ufboot": f"from {counted(settings.get('support.runs'), 'IQ-TREE run')} of "
        f"{counted(settings.get('support.replicates'), 'ultrafast bootstrap replicate')} (Hoang et al. 2018)",
    }.get(settings.get("support.name", ""), "that we supplied")
    growths = facts.get("refinement.support_growths")
    grown = f" Trees that it had missed were added in {counted(growths, 'round')}." if growths else ""
    name, layers = settings.get("flow.name", "custom"), stated_depth(settings)
    flow, means = _FLOWS.get(name, f"the {name} flow"), ""
    if (base := settings.get("base.name", "psp")) != "psp":
        flow = flow.removesuffix(" with the primary subsplit pair parameterization")
        means = f" Their means and scales came from {_BASES.get(base, f'the base {base}')}."
    family = settings.get("topology.name", "sbn")
    depth = f" with {counted(layers, 'layer')}" if layers else ""
    continuous = "Node heights and rates" if _is_dated(facts) else "Branch lengths"
    return (
        f"Topologies were approximated by {_TOPOLOGIES.get(family, f'the model {family}')}. It was built on "
        f"candidate trees {source}.{grown} {continuous} were approximated by {flow}{depth}.{means}"
    )


def _training(facts: Row, settings: Row) -> str:
    estimator = settings.get("estimator")
    particles = settings.get("particles")
    anneal = settings.get("anneal.name", "none")
    return (
        f"The approximation was trained for {counted(facts['steps'], 'step')} of "
        f"{counted(particles, 'particle')} by {_ESTIMATORS.get(str(estimator), estimator)}. "
        f"{'The last steps used more particles. ' if facts.get('refinement.polishing_rounds') else ''}"
        f"We used {'no' if anneal == 'none' else anneal} annealing{_seeds(facts, settings)}."
    )


def _seeds(facts: Row, settings: Row) -> str:
    if not (seeds := facts.get("combined.seeds")):
        return f" and random seed {settings.get('seed')}"
    return (
        f". We pooled {len(seeds)} independent runs, with the random seeds {', '.join(map(str, seeds[:-1]))} "
        f"and {seeds[-1]}. They {'agreed within' if facts['combined.agree'] else 'differed beyond'} their "
        "Monte Carlo errors. The average standard deviation of "
        f"{'clade' if _is_dated(facts) else 'split'} frequencies was {error(facts['combined.asdsf'], 3)}"
    )


def _estimates(facts: Row, settings: Row, n_trees: int) -> str:
    if facts.get("fit_only"):
        return (
            f"Its lower bounds were estimated from {counted(facts.get('draws'), 'draw')}. "
            "Its trees were not checked against the posterior."
        )
    source = _capped_sample(facts, settings) if has_capped_weights(facts) else _smoothed_sample(facts)
    first = " These details are the first run's." * ("combined.seeds" in facts)
    of, consensus = ("clade", "") if _is_dated(facts) else ("split", " and the majority-rule consensus tree")
    return (
        f"Posterior probabilities{consensus} came from {source}.{first} "
        f"We kept {counted(n_trees, 'posterior tree')}. "
        f"The largest Monte Carlo standard error of a {of}'s probability was "
        f"{error(facts.get('largest_split_error'), 3)}."
    )


def _capped_sample(facts: Row, settings: Row) -> str:
    draws = (
        f"{counted(facts.get('draws'), 'independent draw')} from the approximation. Their importance "
        "weights were truncated (Ionides 2008)"
    )
    if settings.get("refine") == "false" or not facts["refinement.mcmc_share"]:
        return f"{draws}. They were checked against Markov chain Monte Carlo"
    if facts["refinement.mcmc_share"] >= 1:
        return "Markov chain Monte Carlo on the exact posterior"
    return (
        f"{draws}. Markov chain Monte Carlo on the exact posterior supplied the mass that they leave "
        f"out ({share(facts['refinement.mcmc_share'])})"
    )


def _smoothed_sample(facts: Row) -> str:
    weighting = "Pareto-smoothed importance sampling (Vehtari et al. 2024)"
    if facts.get("refinement.path") == "exact_sweeps":
        return (
            f"Markov chain Monte Carlo. Chains of {number(facts.get('refinement.sweeps'), ',.0f')} passes "
            f"over the tree started from draws resampled by {weighting}"
        )
    of = "refinement.stand_in." if "refinement.stand_in.draws" in facts else ""
    return (
        f"{weighting} of {counted(facts.get(f'{of}draws'), 'draw')}"
        f"{' from a second fit, with the copula flow and the fast schedule' if of else ''}. "
        f"The effective sample size was {number(facts.get(f'{of}ess_fraction'), '.1%')}, and "
        f"Pareto k was {number(facts.get(f'{of}pareto_k'))}"
    )


def _evidence(facts: Row) -> str:
    if facts.get("evidence.value") is None:
        return ""
    bridged = has_capped_weights(facts)
    names = {
        "importance_sampling": "bridge sampling (Meng and Wong 1996)" if bridged else "importance sampling",
        "stepping_stone": "generalized stepping-stone sampling (Fan et al. 2011)"
        + (" on a tempered path run in both directions (Bennett 1976)" if bridged else ""),
    }
    later = [entry["method"] for entry in facts.get("evaluations", ()) if entry["value"] is not None]
    stones = ["stepping_stone"] * (bridged and facts.get("stepping_stone.value") is not None)
    methods = dict.fromkeys([facts["evidence.method"], *stones, *later])
    is_pooled = later or len(methods) > 1 or "combined.seeds" in facts
    used = " and ".join(names.get(name, name) for name in methods)
    return (
        f"The log marginal likelihood was {number(facts['evidence.value'])} (standard error "
        f"{error(facts.get('evidence.standard_error'))}). It was estimated by {used}."
        f"{' All independent estimates were pooled.' if is_pooled else ''}"
    )


def _predictive(summary: Summary) -> str:
    if not (check := summary.get("predictive_check")) or summary["prior_only"]:
        return ""
    misfits, failed = misfits_of(check), failed_partitions(check)
    where = f" in the partition{'s' * (len(failed) > 1)} {some_of(failed, 8)}" if failed else ""
    return (
        f"Model fit was assessed on {check['replicates']} posterior predictive data sets (Bollback 2002). "
        f"The model {'failed' if misfits or failed else 'passed'} this check{where}."
        + "".join(f" The alignment had {misfit} than any replicate." for misfit in misfits)
    )

"""A paragraph for a paper's methods section, from what the run really did."""

from dataclasses import dataclass
from importlib import metadata

from vbpinf.reporting.tables import Row, flatten
from vbpinf.reporting.wording import counted, error, number, share

_REFERENCES = {
    "Bennett 1976": "Bennett CH (1976). Efficient estimation of free energy differences from Monte Carlo "
    "data. Journal of Computational Physics 22:245–268.",
    "Bornschein and Bengio 2015": "Bornschein J, Bengio Y (2015). Reweighted wake-sleep. "
    "International Conference on Learning Representations.",
    "Fan et al. 2011": "Fan Y, Wu R, Chen MH, Kuo L, Lewis PO (2011). Choosing among partition models in "
    "Bayesian phylogenetics. Molecular Biology and Evolution 28:523–532.",
    "Hasegawa et al. 1985": "Hasegawa M, Kishino H, Yano T (1985). Dating of the human-ape splitting by a "
    "molecular clock of mitochondrial DNA. Journal of Molecular Evolution 22:160–174.",
    "Hoang et al. 2018": "Hoang DT, Chernomor O, von Haeseler A, Minh BQ, Vinh LS (2018). UFBoot2: improving "
    "the ultrafast bootstrap approximation. Molecular Biology and Evolution 35:518–522.",
    "Ionides 2008": "Ionides EL (2008). Truncated importance sampling. Journal of Computational and "
    "Graphical Statistics 17:295–311.",
    "Jukes and Cantor 1969": "Jukes TH, Cantor CR (1969). Evolution of protein molecules. In Munro HN (ed.), "
    "Mammalian Protein Metabolism, vol. 3, 21–132. Academic Press.",
    "Meng and Wong 1996": "Meng XL, Wong WH (1996). Simulating ratios of normalizing constants via a simple "
    "identity: a theoretical exploration. Statistica Sinica 6:831–860.",
    "Mnih and Rezende 2016": "Mnih A, Rezende DJ (2016). Variational inference for Monte Carlo "
    "objectives. International Conference on Machine Learning.",
    "Rannala et al. 2012": "Rannala B, Zhu T, Yang Z (2012). Tail paradox, partial identifiability, and "
    "influential priors in Bayesian branch length inference. Molecular Biology and Evolution 29:325–335.",
    "Tavaré 1986": "Tavaré S (1986). Some probabilistic and statistical problems in the analysis of DNA "
    "sequences. Lectures on Mathematics in the Life Sciences 17:57–86.",
    "Vehtari et al. 2024": "Vehtari A, Simpson D, Gelman A, Yao Y, Gabry J (2024). Pareto smoothed "
    "importance sampling. Journal of Machine Learning Research 25(72):1–58.",
    "Yang 1994": "Yang Z (1994). Maximum likelihood phylogenetic estimation from DNA sequences with variable "
    "rates over sites: approximate methods. Journal of Molecular Evolution 39:306–314.",
    "Zhang 2020": "Zhang C (2020). Improved variational Bayesian phylogenetic inference with normalizing "
    "flows. Advances in Neural Information Processing Systems 33.",
    "Zhang and Matsen 2018": "Zhang C, Matsen FA IV (2018). Generalizing tree probability estimation via "
    "Bayesian networks. Advances in Neural Information Processing Systems 31.",
    "Zhang and Matsen 2019": "Zhang C, Matsen FA IV (2019). Variational Bayesian phylogenetic inference. "
    "International Conference on Learning Representations.",
}
_MODEL_SOURCES = {
    "jc69": "Jukes and Cantor 1969",
    "hky": "Hasegawa et al. 1985",
    "gtr": "Tavaré 1986",
    "gamma": "Yang 1994",
    "invgamma": "Yang 1994",
    "gammadir": "Rannala et al. 2012",
}
_FLOWS = {
    "psp": "independent lognormal distributions with the primary subsplit pair parameterization",
    "copula": "a copula flow of correlated, skewed distributions",
    "planar": "a permutation-equivariant planar flow",
    "realnvp": "a permutation-equivariant RealNVP flow",
}
_ESTIMATORS = {
    "vimco": "VIMCO (Mnih and Rezende 2016)",
    "rws": "reweighted wake-sleep (Bornschein and Bengio 2015)",
}


@dataclass(frozen=True)
class Methods:
    paragraph: str
    references: list[str]


def describe_methods(summary: Row, config: Row, n_taxa: int, n_trees: int) -> Methods:
    facts, settings = flatten(summary), flatten(config)
    sentences = [
        _program(facts, n_taxa),
        _model(facts, settings),
        _family(facts, settings),
        _training(facts, settings),
        _estimates(facts, settings, n_trees),
        _evidence(facts),
    ]
    paragraph = " ".join(filter(None, sentences))
    return Methods(paragraph, [entry for key, entry in _REFERENCES.items() if key in paragraph])


def has_capped_weights(facts: Row) -> bool:
    """Runs of format 1 smoothed their weights instead, and did not bridge."""
    return facts.get("refinement.mcmc_share") is not None


def model_name(summary: Row, config: Row) -> str:
    """The model in a few characters."""
    settings = flatten(config)
    return f"model={settings.get('model.name')} rates={settings.get('rates.name')}"


def stated_depth(settings: Row) -> int:
    """The flow's layers, or 0 where there is no depth worth stating, as for a single copula."""
    name, layers = settings.get("flow.name"), settings.get("flow.layers") or 0
    return 0 if (name, layers) == ("copula", 1) else layers


def _program(facts: Row, n_taxa: int) -> str:
    version = facts.get("versions.vbpinf") or metadata.version("vbpinf")
    sites = f" and {counted(facts['input.sites'], 'site')}" if "input.sites" in facts else ""
    return (
        f"We analysed an alignment of {n_taxa:,} taxa{sites} by variational Bayesian phylogenetic inference "
        f"(Zhang and Matsen 2019; Zhang 2020) with vbpinf {version}."
    )


def _model(facts: Row, settings: Row) -> str:
    names = [settings.get(f"{group}.name") for group in ("model", "rates", "branch_prior")]
    sources = "; ".join(_MODEL_SOURCES[name] for name in names if name in _MODEL_SOURCES)
    cited = f" ({sources})" if sources else ""
    return f"The phylogenetic model{cited} comprised {facts['model.description']}."


def _family(facts: Row, settings: Row) -> str:
    source = {
        "search": "found by repeated annealed searches from independent starts",
        "ufboot": f"from {counted(settings.get('support.runs'), 'IQ-TREE run')} of "
        f"{counted(settings.get('support.replicates'), 'ultrafast bootstrap replicate')} (Hoang et al. 2018)",
    }.get(settings.get("support.name", ""), "that we supplied")
    growths = facts.get("refinement.support_growths")
    grown = f", extended in {counted(growths, 'round')} with trees that it had missed" if growths else ""
    name, layers = settings.get("flow.name", "custom"), stated_depth(settings)
    flow = _FLOWS.get(name, f"the {name} flow")
    depth = f" with {counted(layers, 'layer')}" if layers else ""
    return (
        "Topologies were approximated by a subsplit Bayesian network (Zhang and Matsen 2018) built on "
        f"candidate trees {source}{grown}, and branch lengths by {flow}{depth}."
    )


def _training(facts: Row, settings: Row) -> str:
    estimator = settings.get("estimator")
    particles = settings.get("particles")
    anneal = settings.get("anneal.name", "none")
    return (
        f"The approximation was trained for {counted(facts['steps'], 'step')} of "
        f"{counted(particles, 'particle')} by {_ESTIMATORS.get(str(estimator), estimator)}, with "
        f"{'no' if anneal == 'none' else anneal} annealing and random seed {settings.get('seed')}."
        f"{' The last steps used more particles.' if facts.get('refinement.polishing_rounds') else ''}"
    )


def _estimates(facts: Row, settings: Row, n_trees: int) -> str:
    if facts.get("fit_only"):
        return (
            f"Its lower bounds were estimated from {counted(facts.get('draws'), 'draw')}. "
            "Its trees were not checked against the posterior."
        )
    source = _capped_sample(facts, settings) if has_capped_weights(facts) else _smoothed_sample(facts)
    return (
        f"Posterior probabilities, the majority-rule consensus tree and {counted(n_trees, 'posterior tree')} "
        f"came from {source}; the largest Monte Carlo standard error of a split's probability was "
        f"{error(facts.get('largest_split_error'), 3)}."
    )


def _capped_sample(facts: Row, settings: Row) -> str:
    draws = (
        f"{counted(facts.get('draws'), 'independent draw')} from the approximation, with truncated "
        "importance weights (Ionides 2008)"
    )
    if settings.get("refine") == "false":
        return f"{draws}, checked against Markov chain Monte Carlo"
    if facts["refinement.mcmc_share"] >= 1:
        return "Markov chain Monte Carlo on the exact posterior"
    return (
        f"{draws}, and from Markov chain Monte Carlo on the exact posterior for the mass that those leave "
        f"out ({share(facts['refinement.mcmc_share'])})"
    )


def _smoothed_sample(facts: Row) -> str:
    weighting = "Pareto-smoothed importance sampling (Vehtari et al. 2024)"
    if facts.get("refinement.path") == "exact_sweeps":
        return (
            f"Markov chain Monte Carlo, in chains of {number(facts.get('refinement.sweeps'), ',.0f')} passes "
            f"over the tree that started from draws resampled by {weighting}"
        )
    of = "refinement.stand_in." if "refinement.stand_in.draws" in facts else ""
    return (
        f"{weighting} of {counted(facts.get(f'{of}draws'), 'draw')}"
        f"{' from a second fit, with the copula flow and the fast schedule' if of else ''} "
        f"(effective sample size {number(facts.get(f'{of}ess_fraction'), '.1%')}, "
        f"Pareto k {number(facts.get(f'{of}pareto_k'))})"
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
    used = " and ".join(names.get(name, name) for name in dict.fromkeys([facts["evidence.method"], *later]))
    return (
        f"The log marginal likelihood was {number(facts['evidence.value'])} (standard error "
        f"{error(facts.get('evidence.standard_error'))}) by {used}"
        f"{', pooled over all independent estimates' if later else ''}."
    )

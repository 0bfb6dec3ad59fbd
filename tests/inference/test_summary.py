import math

import numpy as np
import pytest
import torch
from tiny_runs import SEQUENCES, TINY

import vbpinf
from vbpinf.analysis import tallies
from vbpinf.data.write_trees import format_newick
from vbpinf.inference.stored import archived, stored, unarchived
from vbpinf.trees.generate import all_topologies, random_topologies
from vbpinf.trees.splits import edge_clades

VAGUE = {name: row[:8] for name, row in list(SEQUENCES.items())[:5]}


def test_a_dated_fits_share_of_a_split_is_that_of_its_unrooted_topologies(tmp_path):
    (dates := tmp_path / "dates.tsv").write_text("".join(f"{x}\t{2010 + n}\n" for n, x in enumerate(VAGUE)))
    keys = TINY | {"sampling.draws": 4000, "sampling.max_draws": 4000}
    posterior = vbpinf.fit(VAGUE, dates=dates, progress=False, **keys)
    trees, taxa = all_topologies(5), posterior.taxa
    chances = np.array([math.exp(posterior.log_probability(format_newick(tree, taxa))) for tree in trees])
    assert len(splits := posterior.splits) > 2
    for split in splits:
        side = sum(1 << taxa.index(name) for name in split.taxa)
        holds = np.isin(edge_clades(trees), [side, 31 ^ side]).any(axis=(1, 2))
        assert split.variational_probability == pytest.approx(chances[holds].sum(), abs=0.03)


def test_no_tree_of_the_sample_has_a_probability_of_zero(monkeypatch):
    monkeypatch.setattr(tallies, "_TOPOLOGY_NODES", 6)
    posterior = vbpinf.fit(VAGUE, progress=False, **TINY)
    chances = [posterior.probability(newick) for newick in posterior.sample_trees()]
    assert min(chances) > 0
    assert len(listed := posterior.topologies(15)) > 2
    assert sum(chance for _, chance in listed) <= 1 + 1e-9


def test_a_checkpoint_deflates_clades_and_gives_them_back():
    content = stored({"clades": edge_clades(random_topologies(1000, 4, np.random.default_rng(0)))})
    assert len(data := archived(content)) < content["clades"].nbytes / 4
    assert torch.equal(unarchived(data)["clades"], content["clades"])

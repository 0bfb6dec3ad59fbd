import numpy as np
import pytest
import torch

from vbpinf.support.index import SupportIndex
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.topology import tally
from vbpinf.variational.edges import TableLayout
from vbpinf.variational.tables import EdgeTable


def partly_outside_the_support(n_taxa, n_trees):
    children = random_topologies(n_taxa, n_trees, np.random.default_rng(n_taxa))
    index = SupportIndex(tally(children[: n_trees // 2 + 1]))
    layout = TableLayout(index)
    return layout, layout.edges(index.locate(children))


@pytest.mark.parametrize(("n_taxa", "n_trees"), [(3, 1), (4, 9), (8, 300), (200, 20)])
def test_distinct_edges_are_numpys_unique_triples(n_taxa, n_trees):
    _, edges = partly_outside_the_support(n_taxa, n_trees)
    triples, which = edges.distinct
    np.testing.assert_array_equal(triples[which], edges.rows[..., :3])
    assert len(triples) == len(np.unique(edges.rows[..., :3].reshape(-1, 3), axis=0))


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(("columns", "quadripartitions"), [(1, False), (3, True), (70, False)])
def test_a_table_is_a_product_with_the_edges_incidence_matrix(columns, quadripartitions, compiled):
    layout, edges = partly_outside_the_support(7, 12)
    table = EdgeTable(layout, columns, quadripartitions, compiled=compiled)
    generator = torch.Generator().manual_seed(0)
    table.weight.data.normal_(generator=generator)
    rows = torch.from_numpy(edges.rows if quadripartitions else edges.rows[..., :3]).long()
    incidence = torch.nn.functional.one_hot(rows, len(table.weight)).sum(2).float()
    incidence[..., 0] = 0

    sums = table(edges).float()
    by_sums = torch.randn(sums.shape, generator=generator)
    sums.backward(by_sums)
    torch.testing.assert_close(sums, incidence @ table.weight)
    torch.testing.assert_close(table.weight.grad.to_dense(), torch.einsum("ker,kec->rc", incidence, by_sums))

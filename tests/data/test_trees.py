import gzip
import subprocess

import dendropy
import numpy as np
import pytest

from vbpinf.data import limits, read_trees
from vbpinf.data.newick import parse_topology, parse_tree
from vbpinf.data.read_alignment import read_alignment
from vbpinf.data.read_trees import expand_paths, read_topologies
from vbpinf.data.write_trees import format_newick, format_sample, format_trprobs
from vbpinf.errors import VbpinfError
from vbpinf.trees.generate import all_topologies, random_topologies
from vbpinf.trees.topology import canonical, tally

TAXA = tuple("abcde")
ODD_NAMES = (
    "a b",
    "a_b",
    "A_b",
    "it's",
    "'q'",
    "x(1):2,[3];",
    "a/b\\c=d",
    "2",
    "1",
    "07x",
    "猫",
    " é ",
    '"d"',
)
ONE, TWO = "(a,b,(c,(d,e)));\n", "(a,c,(b,(d,e)));\n"
TRANSLATE = "#NEXUS\nbegin trees;\ntranslate 1 e, 2 d, 3 'c', 4 b, 5 a;\n"


def side(names, taxa):
    """A split, as its side without the first taxon."""
    return frozenset(set(taxa) - set(names) if taxa[0] in names else names)


def splits_of(children, taxa):
    clades = [{name} for name in taxa]
    for first, second in children:
        clades.append(clades[first] | clades[second])
    return [side(clade, taxa) for clade in clades[:-1]]


def leaves(node):
    return {leaf.taxon.label for leaf in node.leaf_iter()}


def dendropy_lengths(tree, taxa):
    lengths = {}
    for node in tree:
        if split := side(leaves(node), taxa):
            lengths[split] = lengths.get(split, 0) + (node.edge.length or 0)
    return lengths


def dendropy_trees(text, schema):
    return dendropy.TreeList.get(
        data=text,
        schema=schema,
        taxon_namespace=dendropy.TaxonNamespace(is_case_sensitive=True),
        case_sensitive_taxon_labels=True,
        preserve_underscores=True,
        store_tree_weights=True,
    )


@pytest.fixture
def read(tmp_path):
    def read(text, taxa=TAXA):
        (tmp_path / "t [1].txt").write_text(text, encoding="utf-8")
        return read_topologies(tmp_path / "t [1].txt", taxa)

    return read


SAME = {
    "plain": 3 * ONE + TWO,
    "rooted anywhere": "(a,(b,(c,(d,e))));((e,d),(c,(b,a)));((((a,b),c),d),e);(((a,c),b),(d,e));",
    "redundant brackets": "(((a),b,((c,(d,e)))));" + 2 * ONE + TWO,
    "decorated": 3 * "( a : 1e-2 ,'b':.1,\n(c[&x={1,2}],(d,\"e\")'n;1':[&r=1]2)98/100:1[it's])root:0;"
    + TWO[:-2],
    "fractions": f"[&W 3/4]{ONE}[&U] [&w 1/4] {TWO}[&W 0] (a,e,(b,(c,d)));",
    "after a title": "Bootstrap trees\n5 4\n" + 3 * ONE + TWO,
    "in capitals": (3 * ONE + TWO).upper(),
    "cut short": 3 * ONE + TWO + "(a,e,(b",
    "trprobs": TRANSLATE + "tree t1 [p = 0.75, P = 0.75] = [&W 0.75] (5,4,(3,(2,1)));\n"
    "tree t2 [p = 0.25, P = 1.00] = [&W 0.25] (5,3,(4,(2,1)));\nend;",
    "beast, cut in a comment": TRANSLATE
    + 3 * "tree STATE_0 [&lnP=-1,x={1,2}] = [&R] ((5:[&r=1]1,4[&r=2]:1):1,(3:1,(2:1,1:1):1):1);\n"
    + f"TREE * 'a=b' = {TWO}tree STATE_9 = ((5:[&r=",
    "mrbayes, cut in a name": TRANSLATE + 3 * f"tree gen.1 = [&U] {ONE}" + f"tree gen.2 = {TWO}   tree ge",
    "numbered by a taxa block": "#nexus\nbegin taxa; taxlabels e d c b a; end; begin trees;"
    f"title x; link taxa = y; utree x = [&W 3] (5,4,(3,(2,1))); tree y={TWO} end;",
    "two blocks": f"{TRANSLATE} tree x = [&W 3] (5,4,(3,(2,1))); end;\n"
    "begin trees; translate 1 e, 2 d, 3 b, 4 c, 5 a,; tree x = (5,4,(3,(2,1))); end;",
}

REFUSED = {
    "unknown taxon": (ONE + "\n" + ONE.replace("e", "z"), "line 3: .*'z', which is not in the alignment"),
    "missing taxon": ("(a,b,(c,d));", "line 1: .*missing.*'e'"),
    "repeated taxon": (300 * ONE + ONE.replace("e", "a"), "line 301: .*'a' twice"),
    "open bracket": ("(a,b,(c,(d,e));", "brackets do not match"),
    "early close": ("(a,b),(c,(d,e));", "brackets do not match"),
    "empty tip": ("(a,b,,(c,(d,e)));", "tip without a name"),
    "no semicolons": (2 * ONE.replace(";", ""), "lacks a comma or a semicolon"),
    "too deep": ("(" * limits.MAX_TREE_NESTING + ONE[:-2] + ")" * limits.MAX_TREE_NESTING, "limit of 20,000"),
    "bad weight": (f"{ONE}[&W -1] {ONE}", "line 2: .*weight '-1'"),
    "no weight": (f"[&W 0] {ONE}", "weight zero"),
    "no tree yet": (TRANSLATE + "tree a = (1,2,", "no complete tree"),
    "untranslated": (TRANSLATE + "tree a = (1,2,(3,(4,6)));", "line 4: .*'6'"),
    "bad table": ("#NEXUS\nbegin trees;\ntranslate 1 a, 1 b;", "line 3: .*repeats a label"),
    "misspelt command": (f"{TRANSLATE}tree a = {ONE}tre b = {TWO}", "line 5: expected `tree`"),
    "after the end": (f"{TRANSLATE}tree a = {ONE}end;\ntree b = {TWO}", "line 6: .*outside"),
    "alignment": (">a\nACGT\n", "FASTA alignment"),
}


@pytest.mark.parametrize("kind", SAME)
def test_every_dialect_gives_the_same_topologies(read, kind):
    topologies = read(SAME[kind])
    inner = [set(splits_of(tree, TAXA)[5:]) for tree in topologies.children]
    assert inner == [{side("ab", TAXA), side("de", TAXA)}, {side("ac", TAXA), side("de", TAXA)}]
    assert topologies.weights == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize("kind", REFUSED)
def test_a_refusal_names_the_file_the_cause_and_the_place(read, kind):
    text, message = REFUSED[kind]
    with pytest.raises(VbpinfError, match=rf"t \[1\].txt.*{message}"):
        read(text)


def test_the_shared_samples(shared):
    taxa = read_alignment(shared / "inputs/clean.fasta").taxa
    clean = read_topologies(shared / "inputs/clean.nwk", taxa)
    for path in expand_paths(shared / "inputs/same-trees/*"):
        topologies = read_topologies(path, taxa)
        assert topologies.children.tolist() == clean.children.tolist()
        assert topologies.weights == pytest.approx([0.75, 0.25])
    for name, taxon in (("missing-taxon.nwk", "Erica_5"), ("unknown-taxon.nwk", "Fagus_6")):
        with pytest.raises(VbpinfError, match=f"{name}, line 1: .*{taxon}"):
            read_topologies(shared / "inputs/refused" / name, taxa)


def test_a_mrbayes_file_is_read_as_dendropy_reads_it(shared):
    taxa = read_alignment(shared / "data/hohna_datasets_fasta/DS2.fasta").taxa
    path = shared / "data/raw_data_DS1-11/DS2/rep_1/DS2.trprobs"
    trees = dendropy_trees(path.read_text(), "nexus")
    total = sum(tree.weight for tree in trees)
    expected = {frozenset(dendropy_lengths(tree, taxa)): tree.weight / total for tree in trees}
    topologies = read_topologies(path, taxa)
    found = [frozenset(splits_of(tree, taxa)) for tree in topologies.children]
    assert dict(zip(found, topologies.weights, strict=True)) == pytest.approx(expected)


def test_each_file_has_the_same_weight(tmp_path):
    (tmp_path / "1.nwk").write_text(9 * ONE)
    (tmp_path / "2.nwk.gz").write_bytes(gzip.compress((ONE + TWO).encode()))
    assert read_topologies(tmp_path / "*.nwk*", TAXA).weights == pytest.approx([0.75, 0.25])
    with pytest.raises(VbpinfError, match="3.*no such file"):
        expand_paths([tmp_path / "1.nwk", tmp_path / "3*"])


def test_a_respelt_name_is_accepted_only_if_it_fits_one_taxon(read):
    assert len(read("(Homo_sapiens,pan,Gorilla);", ["Homo sapiens", "Pan", "Gorilla gorilla"])) == 1
    with pytest.raises(VbpinfError, match="'AB'"):
        read("(AB,ab,c);", ["Ab", "ab", "c"])


def random_newick(generator, taxa):
    """Rooted anywhere, with polytomies and nodes of one child."""
    parts = list(generator.permutation(taxa))
    while len(parts) > 1:
        generator.shuffle(parts)
        size = generator.choice([1, 2, 2, 2, 3, 4])
        parts[:size] = ["(" + ",".join(f"{part}:{generator.random()}" for part in parts[:size]) + ")"]
    return parts[0] + ";"


@pytest.mark.parametrize("n_taxa", [3, 4, 5, 12, 70])
def test_splits_and_lengths_are_dendropys(read, n_taxa):
    generator = np.random.default_rng(n_taxa)
    taxa = [f"t{n}" for n in range(n_taxa)]
    newicks = [random_newick(generator, taxa) for _ in range(25)]
    parsed = [parse_tree(newick, taxa) for newick in newicks]
    for (children, lengths), tree in zip(parsed, dendropy_trees("".join(newicks), "newick"), strict=True):
        found = {split: x for split, x in zip(splits_of(children, taxa), lengths, strict=True) if x > 0}
        assert found == pytest.approx(dendropy_lengths(tree, taxa))
    one_by_one = np.array([children for children, _ in parsed])
    assert (canonical(one_by_one)[0] == one_by_one).all()
    together = read("\n".join(newicks), taxa)
    assert sorted(together.children.tolist()) == sorted(tally(one_by_one).children.tolist())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(a:1,b,c:1);", "branch to 'b' has no length"),
        ("((a:1,b:1),c:1);", "clade that ends with 'b' has no length"),
        ("(a:1,b:-1,c:1);", "length '-1'"),
        ("(a:1,b:nan,c:1);", "length 'nan'"),
        ("(a:1,b:1,c:1);(a:1,b:1,c:1);", "holds 2"),
    ],
)
def test_one_tree_needs_sound_lengths(text, message):
    with pytest.raises(VbpinfError, match=message):
        parse_tree(text, "abc")


def test_a_topology_needs_no_lengths_but_must_be_binary():
    for children in all_topologies(5):
        for outgroup in ((), (2,)):
            assert (parse_topology(format_newick(children, TAXA, None, outgroup), TAXA) == children).all()
    with pytest.raises(VbpinfError, match="polytomy"):
        parse_topology("((a,b,c),(d,e));", TAXA)


def test_a_deep_tree_needs_no_recursion():
    taxa = [f"t{n}" for n in range(1500)]
    ladder = "(" * 1499 + "t0:1," + ":1,".join(f"{name}:1)" for name in taxa[1:]) + ";"
    children, lengths = parse_tree(ladder, taxa)
    again, same_lengths = parse_tree(format_newick(children, taxa, lengths, [700]), taxa)
    assert (again == children).all() and (same_lengths == lengths).all() and lengths.sum() == 2998


@pytest.mark.parametrize("outgroup", [(), (0,), (3, 4)])
def test_dendropy_reads_what_is_written(outgroup):
    generator = np.random.default_rng(0)
    children = random_topologies(len(ODD_NAMES), 6, generator)
    lengths = generator.exponential(size=(6, 2 * len(ODD_NAMES) - 3)) ** 4
    newicks = [format_newick(tree, ODD_NAMES, x, outgroup) for tree, x in zip(children, lengths, strict=True)]
    nexus = format_sample(children, ODD_NAMES, lengths, outgroup)[0]
    for trees in (dendropy_trees("\n".join(newicks), "newick"), dendropy_trees(nexus, "nexus")):
        for tree, own, own_lengths in zip(trees, children, lengths, strict=True):
            expected = dict(zip(splits_of(own, ODD_NAMES), own_lengths, strict=True))
            assert dendropy_lengths(tree, ODD_NAMES) == pytest.approx(expected, rel=1e-7)
            assert len(tree.seed_node.child_nodes()) == (2 if outgroup else 3)
    weighted = tally(children, generator.dirichlet(np.ones(6)))
    trees = dendropy_trees(format_trprobs(weighted, ODD_NAMES, outgroup), "nexus")
    assert [tree.weight for tree in trees] == pytest.approx(weighted.weights)
    for tree, own in zip(trees, weighted.children, strict=True):
        assert set(dendropy_lengths(tree, ODD_NAMES)) == set(splits_of(own, ODD_NAMES))


@pytest.mark.parametrize("names", ["a", "f", "ab", "cd", "bdf", "abcde"])
def test_the_root_leaves_the_fewest_taxa_on_the_wrong_side(names):
    taxa, outgroup = "abcdef", set(names)
    for children in all_topologies(6):
        (tree,) = dendropy_trees(format_newick(children, taxa, None, [*map(taxa.index, names)]), "newick")
        sides = [half for split in splits_of(children, taxa) for half in (split, set(taxa) - split)]
        assert len(leaves(tree.seed_node.child_nodes()[0]) ^ outgroup) == min(
            len(s ^ outgroup) for s in sides
        )


@pytest.mark.parametrize("outgroup", [(), (2,)])
def test_mrbayes_summarises_what_is_written(mrbayes, tmp_path, outgroup):
    taxa = ["Aster_one", "b-2", "NC_1.2", "4th", "e", "66"]
    generator = np.random.default_rng(1)
    children = random_topologies(6, 40, generator)
    lengths = generator.exponential(size=(40, 9)) ** 6
    (tmp_path / "p.t").write_text(format_sample(children, taxa, lengths, outgroup)[0])
    (tmp_path / "run.nex").write_text(
        "#NEXUS\nbegin data; dimensions ntax=6 nchar=1; format datatype=dna; matrix\n"
        + "".join(f"{name} A\n" for name in taxa)
        + "; end;\nbegin mrbayes; sumt filename=p nruns=1 relburnin=no burnin=0 minpartfreq=0; end;\n"
    )
    subprocess.run([mrbayes, "run.nex"], cwd=tmp_path, check=True, capture_output=True, input=b"", timeout=60)
    summary = read_topologies(tmp_path / "p.trprobs", taxa)
    found = dict(zip(map(bytes, summary.children), summary.weights * 40, strict=True))
    expected = tally(children)
    assert found == pytest.approx(dict(zip(map(bytes, expected.children), expected.weights, strict=True)))


def test_large_files_are_parsed_once(tmp_path, monkeypatch):
    monkeypatch.setenv("VBPINF_CACHE", str(tmp_path / "cache"))
    parses, parse = [], read_trees.trees_in
    monkeypatch.setattr(read_trees, "trees_in", lambda text: parses.append(1) or parse(text))
    path = tmp_path / "large.nwk"
    path.write_text(3 * ONE + TWO + " " * 2**20)
    first, second = read_topologies(path, TAXA), read_topologies(path, TAXA)
    assert len(parses) == 1 and (first.children == second.children).all()
    assert second.weights == pytest.approx([0.75, 0.25])

    (entry,) = (tmp_path / "cache/trees").iterdir()
    entry.write_bytes(entry.read_bytes().replace(first.children.tobytes(), first.children[::-1].tobytes()))
    assert (read_topologies(path, TAXA).children == first.children).all()
    assert (read_topologies(path, TAXA[::-1]).children != first.children).any()
    path.write_text(2 * ONE + 2 * TWO + " " * 2**20)
    assert read_topologies(path, TAXA).weights == pytest.approx([0.5, 0.5])
    monkeypatch.setenv("VBPINF_CACHE", str(path))
    assert len(read_topologies(path, TAXA)) == 2


FOUR = ("a", "b", "c", "d")
FIRST, SECOND = "((a[&index=1]:0.1,b),c,d)[&index=6]:0.0;", "((a,c),b,d);"


def weights_in(tmp_path, text, taxa=FOUR, burnin=0.0):
    (tmp_path / "trees").write_text(text)
    return sorted(read_topologies(tmp_path / "trees", taxa, burnin).weights)


def test_a_revbayes_trace_with_its_burn_in(tmp_path):
    rows = [f"{step}\t-1.5\t{tree}\t0.3\n" for step, tree in enumerate([FIRST] * 3 + [SECOND, SECOND[:-1]])]
    trace = "Iteration\tPosterior\tpsi\tTL\n" + "".join(rows)
    assert weights_in(tmp_path, trace + "5\t-1.5\t((a,") == pytest.approx([0.4, 0.6])
    assert weights_in(tmp_path, trace, burnin=0.4) == pytest.approx([1 / 3, 2 / 3])
    quoted = "".join('"' + line.replace("\t", '"\t"') + '"\n' for line in trace.splitlines())
    assert weights_in(tmp_path, "My run\n\n" + quoted) == pytest.approx([0.4, 0.6])
    assert weights_in(tmp_path, trace, burnin=0.999) == [1]
    with pytest.raises(VbpinfError, match="line 5: .*'x'"):
        weights_in(tmp_path, trace.replace("(a,c)", "(a,x)"))
    with pytest.raises(VbpinfError, match="several columns: 'one', 'two'"):
        weights_in(tmp_path, f"Iteration\tone\ttwo\n0\t{FIRST}\t{SECOND}\n")
    with pytest.raises(VbpinfError, match="a trace of parameters"):
        weights_in(tmp_path, "[ID: 7]\nGen\tLnL\n0\t-1.5\n")


def test_burn_in_spares_a_weighted_summary(tmp_path):
    assert weights_in(tmp_path, f"[&W 0.75]{FIRST}[&W 0.25]{SECOND}", burnin=0.5) == [0.25, 0.75]


def test_rewritten_names_match_where_one_taxon_fits(tmp_path):
    assert weights_in(tmp_path, "((d_Arc/1,x_y|z),(x_y_z,gu__pe));", ("d'Arc/1", "x+y|z", "x y z", "guêpe"))
    with pytest.raises(VbpinfError, match="'a_1', which could be any of 'a.1', 'a@1'"):
        weights_in(tmp_path, "((a_1,b),c,d);", ("a+1", "a@1", "b", "c"))
    with pytest.raises(VbpinfError, match="'a-1', which is not in the alignment"):
        weights_in(tmp_path, "((a-1,b),c,d);", ("a+1", "b", "c", "d"))


def test_the_names_that_iqtree_writes(tmp_path, iqtree):
    taxa = ("d'Arc/3|X", "Town+4@2004", "guêpe(1)", "a:b,c;d", "x=y#z[1]")
    sequences = ("ACGTACGTAA", "ACGTACGTAC", "ACGTACCTGC", "ATGTACCTGG", "ATGAACCTGT")
    (tmp_path / "a").write_text(
        "".join(f">{name}\n{row}\n" for name, row in zip(taxa, sequences, strict=True))
    )
    subprocess.run([iqtree, "-s", "a", "-m", "JC", "-fast", "-quiet"], cwd=tmp_path, check=True, timeout=60)
    assert read_topologies(tmp_path / "a.treefile", taxa).weights.tolist() == [1]


def test_the_reported_trees(shared):
    folder = shared / "inputs/reported"
    assert read_topologies(folder / "revbayes-trace.trees", FOUR).weights.tolist() == [0.5, 0.5]
    taxa = read_alignment(folder / "renamed-tips.fasta").taxa
    assert read_topologies(folder / "renamed-tips.nwk", taxa).weights.tolist() == [1]

"""MAPLE, VCF and counts of constant sites, each against the same data written out in full."""

import gzip
import shlex
from pathlib import Path

import numpy as np
import pytest
from composing import COMPOSER
from tiny_runs import BEST_TREE, SEQUENCES, TINY, write_fasta

import vbpinf
from vbpinf.cli.arguments import parse_arguments
from vbpinf.data.alphabet import DNA
from vbpinf.errors import VbpinfError
from vbpinf.resolving.analysis import resolve
from vbpinf.runs.opening import opening_lines

TREE = "((a:0.02,b:0.1):0.05,c:0.01,(d:0.03,e:0.2):0.04);"
MODEL = "HKY{3}+F+I{0.3}+G4{0.5}"
HEADER = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\tb\tc\td\te\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("genome.fasta").write_text(">one a chromosome\nACGTACGTAC\n>two\nggccAATT\n")


def resolved(words):
    return resolve(COMPOSER.compose(parse_arguments(shlex.split(words)).fixed))


def vcf(*records):
    """Each is CHROM POS REF ALT, the genotypes, and maybe FILTER and INFO."""
    lines = []
    for record in records:
        contig, site, ref, alt, *rest = record.split()
        filters, info = rest[5:] or ("PASS", ".")
        calls = [f"{call}:30" for call in rest[:5]]
        lines.append("\t".join([contig, site, ".", ref, alt, ".", filters, info, "GT:DP", *calls]) + "\n")
    return HEADER + "".join(lines)


@pytest.mark.parametrize("seed", range(4))
def test_a_maple_file_is_the_alignment_that_it_spells(seed):
    generator, genomes = np.random.default_rng(seed), {}
    reference = "".join(generator.choice(list("ACGT"), 200))
    text = f">ref\n{reference[:70].lower()}\n{reference[70:]}\n"
    for name in "abcde":
        text, genome = text + f">{name}\n", list(reference)
        for start in range(0, 200, 10) if name != "a" else ():
            symbol, length = "ACGTRN-"[generator.integers(7)], generator.integers(1, 11)
            length = length if symbol in "N-" else 1
            if generator.random() < 0.4:
                genome[start : start + length] = symbol * length
                text += f"{symbol.lower()}\t{start + 1}" + f"\t{length}" * (symbol in "N-") + "\n"
        genomes[name] = "".join(genome)
    Path("x.maple").write_text(text)
    assert vbpinf.read_alignment("x.maple") == vbpinf.Alignment(tuple(genomes), tuple(genomes.values()))
    held = resolved("x.maple").alignment
    assert held.n_sites < 150 and held.total_sites == 200
    assert held.sequences == tuple(
        "".join(row[site] for site in held.first_sites) for row in genomes.values()
    )
    for model, keys in [(MODEL, {}), ("JC+ASC", {}), ("JC", {"partitions": "codon", "link": "rate"})]:
        whole = vbpinf.log_likelihood(genomes, TREE, model, **keys)
        assert vbpinf.log_likelihood("x.maple", TREE, model, **keys) == pytest.approx(whole, abs=1e-9)


def test_a_vcf_file_is_laid_on_its_reference():
    records = vcf(
        "two 2 G a,T 0 1 2 . 1",
        "one 1 A G 0/0 1|1 0/1 ./. 1/.",
        "one 3 GTA G,GTAA,CTT 0 1 2 3 0",
        "one 4 T C,* 1 2 0 0 0",
        "one 7 G <DEL> 0 0 1 0 0 . SVTYPE=DEL;END=9",
        "two 8 T C 1 0 0 0 0 LowQual .",
    )
    Path("x.vcf.gz").write_bytes(gzip.compress(records.encode()))
    genomes = ("ACGCACGTAC GGCCAATN", "GCG--CGTAC GACCAATN", "RCGTACNNNC GTCCAATN", "NCCTTCGTAC GNCCAATN")
    genomes = tuple(row.replace(" ", "") for row in (*genomes, "NCGTACGTAC GACCAATN"))
    assert vbpinf.read_alignment("x.vcf.gz", vcf_reference="genome.fasta").sequences == genomes
    found = vbpinf.log_likelihood("x.vcf.gz", TREE, MODEL, vcf_reference="genome.fasta")
    assert found == pytest.approx(
        vbpinf.log_likelihood(dict(zip("abcde", genomes, strict=True)), TREE, MODEL)
    )
    lines = "\n".join(opening_lines(resolved("x.vcf.gz --vcf-reference genome.fasta")))
    assert (
        "5 taxa, 18 DNA sites" in lines and "FILTER" in lines and "either of their alleles: 1 here" in lines
    )
    alone = tuple("".join(row[site] for site in (11, 17, 0, 2, 3, 4, 6)) for row in genomes)
    assert vbpinf.read_alignment("x.vcf.gz").sequences == alone
    for keys in ("", "coding=variable", "constant_sites=100"):
        assert ("lacks most constant sites" in str(resolved(f"x.vcf.gz {keys}").warnings)) == (not keys)


def test_counts_of_constant_sites_are_those_sites():
    snps = dict(zip("abcde", ["ACGT", "ACTT", "GCTN", "GTGA", "ATGA"], strict=True))
    whole = {name: row + "A" * 50 + "C" * 7 + "T" * 30 for name, row in snps.items()}
    found = vbpinf.log_likelihood(snps, TREE, MODEL, constant_sites=[50, 7, 0, 30])
    assert found == pytest.approx(vbpinf.log_likelihood(whole, TREE, MODEL), abs=1e-9)
    assert vbpinf.log_likelihood(snps, TREE, constant_sites=87) == pytest.approx(
        vbpinf.log_likelihood(whole, TREE)
    )


def test_a_run_with_counts_is_the_run_of_the_whole_alignment():
    write_fasta(Path("snps.fasta"))
    whole = {name: row + "A" * 300 + "G" * 200 for name, row in SEQUENCES.items()}
    keys = TINY | {"progress": False, "threads": 1}
    counted = vbpinf.fit("snps.fasta", constant_sites=[300, 0, 200, 0], out="run", **keys)
    plain = vbpinf.fit(whole, **keys)
    assert counted.evidence == plain.evidence and counted.probability(BEST_TREE) > 0
    for key in ("model", "warnings", "notes"):
        assert counted.summary[key] == plain.summary[key]
    assert counted.summary["input"]["sites"] == vbpinf.load("run").alignment.total_sites == 540
    assert resolved("snps.fasta -fconst 300,0,200,0").alignment == counted.alignment
    with pytest.raises(VbpinfError, match="another configuration"):
        vbpinf.fit("snps.fasta", constant_sites=[300, 0, 201, 0], out="run", **keys)


MAPLE = ">ref\nACGTACGT\n>a\n>b\nT 1\n>c\n"
SNP = "one 2 C T 0 1 1 0 0"


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        (MAPLE + "N 7 3", "", "line 7: .*not within the reference's sites, 1 to 8"),
        (MAPLE + "N 2 3\nA 4", "", "line 8: .*begins before"),
        (MAPLE + "E 2", "", "line 7: expected a base"),
        (MAPLE + ">a", "", "duplicate name 'a'"),
        (">a\nT 1\n>b\n>c\nG 2", "", "lacks its reference"),
        (MAPLE, "datatype=protein", "read as DNA"),
        (MAPLE, "vcf_reference=genome.fasta", "not a VCF file"),
        (MAPLE, "constant_sites=5", "supplies the constant sites"),
        (vcf(SNP), "vcf_reference=gone.fasta", "vcf_reference=gone.fasta: there is no such file"),
        (
            vcf(SNP.replace("C", "G")),
            "vcf_reference=genome.fasta",
            "line 3: REF is 'G' at site 2, where .*'C'",
        ),
        (vcf(SNP.replace("2", "11")), "vcf_reference=genome.fasta", "line 3: .*has ended"),
        (vcf(SNP.replace("one", "six")), "vcf_reference=genome.fasta", "line 3: the contig 'six' is not in"),
        (vcf(SNP.replace("1", "2")), "", "line 3: the genotype '2'"),
        (vcf(SNP)[:-6], "", "line 3: the record has 13 columns"),
        (vcf(SNP), "constant_sites=1,2,3", "numbers of sites of A, C, G and T"),
        (vcf(SNP), "constant_sites=-4", "numbers of sites of A, C, G and T"),
        (vcf(SNP), "constant_sites=4 model=GTR+ASC", "coding=variable corrects for"),
        (">a\nACG\n>b\nACT\n>c\nTCG", "constant_sites=4 partitions=codon", "DNA in one partition"),
    ],
)
def test_a_refusal_names_its_cause(text, keys, said):
    Path("data").write_text(text)
    with pytest.raises(VbpinfError, match=said):
        resolved(f"./data {keys}")


def test_a_thousand_genomes_are_held_by_their_differences(shared):
    path = shared / "data" / "dated" / "exp_1000.maple"
    held, (_, reference, *lines) = vbpinf.read_alignment(path, weighted=True), path.read_text().splitlines()
    assert (held.n_taxa, held.total_sites) == (1000, 30_000) and held.n_sites < 5000
    bases = np.array([DNA.set_of_code[reference[site]] for site in held.first_sites])
    assert ((held.state_sets() != bases) @ held.site_weights()).sum() == len(lines) - 1000

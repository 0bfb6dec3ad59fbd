"""Excluding taxa or sites gives the analysis of files from which they were cut by hand."""

import random
import shlex
from pathlib import Path

import pytest
from composing import COMPOSER
from tiny_runs import SEQUENCES, TINY_WORDS, summary_in, write_fasta

from vbpinf.cli.arguments import parse_arguments
from vbpinf.errors import VbpinfError
from vbpinf.folders.checksums import digests_of
from vbpinf.resolving.analysis import resolve
from vbpinf.train import main

FEWER = {name: row for name, row in SEQUENCES.items() if name != "Homo"}
YEARS = "".join(f"{name},{2000 + number}\n" for number, name in enumerate(FEWER))
BLOCK = "charset head = 1-10; charset tail = 11-40; partition two = 2: head, tail; set partition = two;"


def nexus(sequences, block):
    rows = "\n".join(f"{name} {row}" for name, row in sequences.items())
    return (
        f"#NEXUS\nbegin data; dimensions ntax={len(sequences)} nchar=40; matrix\n{rows};\nend;\n"
        f"begin mrbayes; {block} end;"
    )


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_fasta(Path("all.fasta"))
    write_fasta(Path("cut.fasta"), FEWER)
    Path("genes").mkdir()
    write_fasta(Path("genes/a.fasta"))
    write_fasta(Path("genes/b.fasta"), FEWER | {"homo": SEQUENCES["Homo"]})
    held = "constraint c = {} Gorilla Pan; prset topologypr = constraints(c); lset nst=2;"
    texts = {
        "drop.txt": "# Too short\r\nHomo\r\n\r\n",
        "all.csv": f"name,date\nHomo,2020\n{YEARS}",
        "cut.csv": f"name,date\n{YEARS}",
        "all.tsv": "name\ttaxa\tage\napes\tHomo,Pan,Gorilla\tnormal(9,1)\n",
        "cut.tsv": "name\ttaxa\tage\napes\tPan,Gorilla\tnormal(9,1)\n",
        "part.txt": "DNA, head = 1-10\nDNA, tail = 11-30\n",
        "all.nex": nexus(SEQUENCES, f"{BLOCK} outgroup Homo; {held.format('Homo')}"),
        "cut.nex": nexus(FEWER, f"{BLOCK} {held.format('')}"),
        "commands.nex": f"#NEXUS\nbegin mrbayes; {BLOCK} delete Papio; {held.format('Homo')} end;",
    }
    for name, text in texts.items():
        Path(name).write_text(text)


def analysis_of(line):
    return resolve(COMPOSER.compose(parse_arguments(shlex.split(line)).fixed))


@pytest.mark.parametrize(
    ("whole", "cut"),
    [
        ("all.fasta constraints=((Homo,Pan,Pongo),...)", "cut.fasta constraints=((Pan,Pongo),...)"),
        (
            "all.fasta constraints=((Pan,Pongo),Gorilla,Macaca,Papio)",
            "cut.fasta constraints=((Pan,Pongo),...)",
        ),
        ("all.fasta dates=all.csv outgroup=Homo,Pan", "cut.fasta dates=cut.csv outgroup=Pan"),
        (
            "all.fasta calibrations=all.tsv constraints=((Homo,Pan,Gorilla,Pongo),...)",
            "cut.fasta calibrations=cut.tsv constraints=((Pan,Gorilla,Pongo),...)",
        ),
        ("all.nex mrbayes_block=true", "cut.nex mrbayes_block=true"),
    ],
)
def test_whatever_names_an_excluded_taxon_holds_for_the_rest(whole, cut):
    analysis = analysis_of(f"{whole} exclude_taxa=drop.txt")
    assert digests_of(analysis) == digests_of(analysis_of(cut))
    assert analysis.layout.deleted == ("Homo",)
    assert any("without 'Homo'" in text for text in analysis.warnings) == ("calibrations" in whole)
    assert not any("name no taxon" in text for text in analysis.notes)


def test_a_command_file_and_the_key_both_delete():
    analysis = analysis_of("all.fasta mrbayes_block=commands.nex exclude_taxa=Homo,Papio")
    assert analysis.alignment.taxa == ("Pan", "Gorilla", "Pongo", "Macaca")
    assert analysis.layout.constraints == ((2, 3),)


@pytest.mark.parametrize("data", ["all.fasta", "all.fasta partitions=codon", "all.nex mrbayes_block=true"])
def test_excluded_sites_leave_their_partitions_and_the_others_keep_their_numbers(data):
    sites, before = set(random.Random(0).sample(range(40), 12)), analysis_of(data).layout
    after = analysis_of(f"{data} exclude_sites={','.join(str(site + 1) for site in sites)}").layout
    assert set(after.excluded) == sites
    assert [set(one.sites) for one in after.partitions] == [
        set(one.sites) - sites for one in before.partitions
    ]


@pytest.mark.parametrize(
    ("line", "left"),
    [
        ("all.fasta partitions=codon exclude_sites=pos3,1-.\\\\3", {"pos2": 13}),
        ("all.fasta partitions=part.txt exclude_sites=31-.", {"head": 10, "tail": 20}),
        ("all.nex exclude_sites=HEAD", {"all": 30}),
        ("-p genes exclude_sites=a,41", {"b": 39}),
    ],
)
def test_sites_may_be_named_by_their_set(line, left):
    assert {one.name: len(one.sites) for one in analysis_of(line).layout.partitions} == left


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("all.fasta exclude_taxa=Hommo", "'Hommo'.* Did you mean Homo"),
        ("all.fasta exclude_taxa=Homo,Pan,Pongo,Papio", "exclude_taxa=: a tree needs at least 3"),
        ("all.fasta exclude_taxa=Homo outgroup=Homo", "Every taxon of outgroup= is excluded"),
        ("all.fasta exclude_taxa=Homo,Pan calibrations=all.tsv", "line 2: without 'Homo', 'Pan'"),
        ("all.fasta exclude_sites=30-50", "exclude_sites=: site 50"),
        ("all.fasta exclude_sites=coi", "exclude_sites=: 'coi' is not a site"),
        ('all.fasta "exclude_sites=1,\'5"', "never closed"),
        ("all.fasta exclude_sites=1-40", "every site is excluded"),
        ("all.nex mrbayes_block=true exclude_sites=head,tail", "leaves no site"),
        ("exclude_taxa=Homo", "describes an alignment"),
    ],
)
def test_what_cannot_be_excluded_is_refused(line, cause):
    with pytest.raises(VbpinfError, match=cause):
        analysis_of(line)


def test_the_remarks_on_joined_genes_are_of_the_taxa_that_are_left():
    whole, cut = analysis_of("genes"), analysis_of("genes exclude_taxa=homo")
    assert "nearly match" in whole.warnings[0]
    assert "a lacks 'homo'; b lacks 'Homo'" in whole.notes[0]
    assert not cut.warnings
    assert cut.notes[0].endswith("there: b lacks 'Homo'.")


def test_exclusions_belong_to_a_runs_identity_and_a_gene_need_not_have_the_taxon(capsys):
    words = ["out=run", "exclude_sites=1-3,9", *TINY_WORDS]
    assert main(["-m", "genes", "exclude_taxa=drop.txt", "hydra.launcher.n_jobs=1", *words]) == 0
    assert [summary_in(Path("run", gene))["input"]["taxa"] for gene in "ab"] == [5, 6]
    again = ["genes/a.fasta", *words, "out=run/a"]
    assert main([*again, "exclude_taxa=Homo", "exclude_sites=9,1-3"]) == 0
    for other in ([], ["exclude_taxa=Pan"], ["exclude_taxa=Homo", "exclude_sites=1-3"]):
        assert main([*again, *other]) == 1
        assert "another configuration: exclude_" in capsys.readouterr().err
    assert main(["-m", "genes", "exclude_taxa=Frog", *words]) == 1
    assert "'Frog'" in capsys.readouterr().err

"""Whatever a file says changes the analysis, or is refused with its line, or is reported."""

import random
import re
import shlex
from pathlib import Path

import pytest
from composing import COMPOSER
from tiny_runs import SEQUENCES, write_fasta

from vbpinf.cli.arguments import parse_arguments
from vbpinf.data import reading
from vbpinf.errors import VbpinfError
from vbpinf.folders.checksums import digests_of
from vbpinf.resolving.analysis import resolve

ROWS = "\n".join(f"{name} {row}" for name, row in SEQUENCES.items())
MATRIX = f"#NEXUS\nbegin data; dimensions ntax=6 nchar=40; matrix\n{ROWS};\nend;\n"
# Each asks for something of its own, whichever others are there.
LINES = {
    "assumptions": ["exset * out = 1-3;", "wtset * w = 2: 4-6;", "options gapmode=newstate;"],
    "sets": ["charpartition * p = HKY: 1-20, GTR+G: 21-40;", "charpartiton q = a: 1-9, b: 10-40;"],
    "paup": ["delete Pongo;", "lset nst=6;"],
    "trees": ["tree t = ((Homo,Pan),Gorilla,(Pongo,(Macaca,Papio)));"],
    "of_my_own": ["weigh all;"],
    "mrbayes": [
        *("lset nst=2;", "lset rates=propinv;", "exclude 7-9;", "delete Macaca;", "outgroup Papio;"),
        *("prset brlenspr=unconstrained:exp(5);", "prset statefreqpr=fixed(empirical);", "mcmcp ngen=10;"),
        *("lset nucmodel=doublet;", "lsett ngammacat=6;", "prset popsizepr=fixed(2);"),
    ],
}
KEYS = [
    {},
    {"partitions": "own"},
    {"partitions": "codon"},
    {"mrbayes_block": True},
    {"mrbayes_block": True, "model": "sym", "partitions": "codon"},
    {"alignment": "apes.fasta", "partitions": "data.nex"},
    {"alignment": "apes.fasta", "mrbayes_block": "data.nex"},
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_fasta(tmp_path / "apes.fasta")


def resolved(words):
    return resolve(COMPOSER.compose(parse_arguments(shlex.split(words)).fixed))


def meaning(lines, keys):
    Path("data.nex").write_text("\n".join(lines))
    config = COMPOSER.compose({"alignment": "data.nex"} | keys)
    analysis = resolve(config)
    return analysis, (digests_of(analysis), config["outgroup"])


@pytest.mark.parametrize("seed", range(2 * len(KEYS)))
def test_no_line_is_dropped_in_silence(seed):
    generator, keys = random.Random(seed), KEYS[seed % len(KEYS)]
    lines, asking = ["#NEXUS"] if "alignment" in keys else MATRIX.splitlines(), []
    lines += ["begin sets; charset all = 1-40; end;", "begin mrbayes; set autoclose=yes; end;"]
    for block, commands in LINES.items():
        lines.append(f"begin {block};")
        for command in generator.sample(commands, generator.randint(0, min(len(commands), 5))):
            lines.append(command)
            asking.append(len(lines))
        lines.append("end;")

    def without(numbers):
        return ["" if number in numbers else line for number, line in enumerate(lines, 1)]

    refused = set()
    try:
        meaning(lines, keys)
    except VbpinfError as error:
        refused = {int(number) for number in re.findall(r"data\.nex, line (\d+):", str(error))}
        assert refused and refused <= set(asking), error
    analysis, whole = meaning(without(refused), keys)  # One refusal has listed every cause.
    statements, said = analysis.layout.statements, " ".join([*analysis.warnings, *analysis.notes])
    for number in set(asking) - refused:
        own = [one for one in statements if one.origin == ("data.nex", number)]
        if meaning(without({number, *refused}), keys)[1] != whole:
            assert any(one.fate == "applied" for one in own), lines[number - 1]
        else:
            reports = [one for one in own if one.fate != "applied"]
            assert reports or ("model" in keys and "typed keys take the place" in said), lines[number - 1]
            words = re.findall(r"\w+", lines[number - 1])[:3]
            assert any(word in said for word in words) or "typed keys" in said, lines[number - 1]


def test_one_refusal_has_the_causes_of_every_input():
    Path("parts").write_text("HKY, a = 1-20\nGTR+Q, b = 21-30\nWAGG, c = 31-40\n")
    with pytest.raises(VbpinfError, match="4 things cannot be run") as refusal:
        resolved("apes.fasta partitions=parts constraints=((Homo,Yeti),...) outgroup=Frog")
    assert all(word in str(refusal.value) for word in ("parts, line 2", "parts, line 3", "Yeti", "Frog"))


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("-st CODON2", "a codon model"),
        ("model=GY+F3X4", "a codon model"),
        ("model=S16", "a doublet model"),
        ("tree_prior=fossilized_birth_death", "fossilized birth-death"),
    ],
)
def test_a_typed_model_that_is_not_built_is_refused_by_name(words, name):
    with pytest.raises(VbpinfError, match=f"{name}, which is not built"):
        resolved(f"apes.fasta {words}")


TWO = "charset a = 1-20; charset b = 21-40; partition p = 2: a, b; set partition = p;"
# For a value that the advice leaves to the user.
EXAMPLES = {"model": "hky", "rates": "gamma", "branch_prior": "gammadir", "coding": "all"}


@pytest.mark.parametrize(
    ("commands", "words"),
    [
        ("lset nucmodel=codon;", ""),
        ("lset rates=adgamma;", ""),
        ("prset brlenspr=clock:fossilization; prset fossilizationpr=beta(1,1);", ""),
        ("prset brlenspr=clock:uniform;", ""),
        ("lset nucmodel=doublet rates=lnorm; prset brlenspr=unconstrained:twoexp(10,100);", ""),
        (f"{TWO} lset applyto=(1) nst=6 rates=gamma; unlink statefreq=(all);", "partitions=codon"),
        (f"{TWO} charset c = 1-9; lset nst=6; prset ratepr=variable;", "partitions=codon"),
    ],
)
def test_the_way_on_that_a_refusal_gives_works(commands, words):
    Path("data.nex").write_text(f"{MATRIX}begin mrbayes; {commands} end;")
    command = f"data.nex mrbayes_block=true {words}"
    try:
        resolved(command)
    except VbpinfError as error:
        for advice in re.findall(r"Give ([^,.]*)", str(error)):
            keys = re.findall(r"(\w+)=(\S*)", advice.partition(" or ")[0])
            command += "".join(f" {key}={value or EXAMPLES[key]}" for key, value in keys)
    else:
        assert words
    assert resolved(command).choices


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("begin assumptions; exset * x = 1-4; end;", "data.nex"),
        ("begin mrbayes; exclude 1-4; end;", "data.nex"),
        ("begin mrbayes; charset a = 1-40; exclude 1-4; lset nst=2; end;", "apes.fasta partitions=data.nex"),
    ],
)
def test_the_way_on_that_a_warning_gives_works(text, words):
    Path("data.nex").write_text(("#NEXUS\n" if "partitions" in words else MATRIX) + text)
    (warning,) = resolved(words).warnings
    followed = resolved(words.split()[0] + " " + re.search(r"Give (\S+=\S+)", warning)[1])
    assert followed.layout.excluded == (0, 1, 2, 3) and not followed.warnings


@pytest.mark.parametrize(
    ("words", "models"),
    [
        ("", ["GTR+G6{0.5}", "HKY+G6{0.5}"]),
        ("rates.alpha=2", ["GTR+G6{2}", "HKY+G6{2}"]),
        ("rates.categories=3", ["GTR+G3{0.5}", "HKY+G3{0.5}"]),
        ("rates=gamma", ["GTR+G4", "HKY+G4"]),
        ("model.frequencies=empirical", ["GTR+F+G6{0.5}", "HKY+G6{0.5}"]),
        ("model=DNAF+I", ["GTR+F+I"] * 2),
        ("model=TIM2", ["TIM2+G6{0.5}"] * 2),
        ("-m HKY{2}+F{.1/.2/.3/.4}+I{.2}+R3", ["HKY{2}+F{0.1,0.2,0.3,0.4}+I{0.2}+R3"] * 2),
    ],
)
def test_a_typed_key_replaces_its_own_part_of_a_block(words, models):
    commands = "lset nst=2 rates=gamma ngammacat=6; lset applyto=(1) nst=6; prset shapepr=fixed(0.5);"
    Path("data.nex").write_text(f"{MATRIX}begin mrbayes; {TWO} {commands} end;")
    assert [one.spelling for one in resolved(f"data.nex mrbayes_block=true {words}").choices] == models


def test_a_command_reads_its_alignment_and_block_once(monkeypatch):
    Path("data.nex").write_text(f"{MATRIX}begin mrbayes;\n{TWO}\nprset brlenspr=uncon:exp(5); end;")
    readings, read = [], reading.read_data
    monkeypatch.setattr(reading, "read_data", lambda *words: readings.append(words) or read(*words))
    with reading.reading_once():
        analysis = resolved("data.nex mrbayes_block=true model=HKY+G")
    assert len(readings) == 1
    origins = {key: str(analysis.origins[key]) for key in ("model", "partitions", "branch_prior")}
    assert origins == {
        "model": "model=",
        "partitions": "data.nex, line 11",
        "branch_prior": "data.nex, line 12",
    }

import random
import re
import subprocess
from collections import Counter

import pytest
from composing import COMPOSER

from vbpinf.data.mrbayes.analysis import block_analysis
from vbpinf.data.read_alignment import read_alignment
from vbpinf.data.site_model import Prior, SiteModel
from vbpinf.data.statements import Refusal
from vbpinf.errors import VbpinfError
from vbpinf.model.joint import model_for
from vbpinf.resolving.analysis import resolve

MATRIX = """#NEXUS
begin data; dimensions ntax=6 nchar=15;
format datatype=mixed(dna:1-3,dna:4-6,dna:7-9,protein:10-12,standard:13-15); matrix
ant ACGTACAAAMKL010
bee ACGTAGAACMKI011
cat ACGAACAAGMRL110
dog TCGTACAATEKL101
eel TCGTACAATEKL102
fox TCGTACAATEKL102
;end;
"""
GAMMADIR = {"branch_prior": "gammadir", "branch_prior.shape": 1, "branch_prior.rate": 0.1}
GAMMADIR |= {"branch_prior.concentration": 1}
EVERY_BLOCK = ["exchangeabilities", "frequencies", "alpha", "pinvar", "rate"]


@pytest.fixture
def file(tmp_path):
    def file(commands):
        (tmp_path / "a.nex").write_text(f"{MATRIX}begin mrbayes;\n{commands}\nend;\n")
        return tmp_path / "a.nex"

    return file


@pytest.fixture
def analysis(file):
    return lambda commands: block_analysis(read_alignment(file(commands)))


def spelt(model):
    return f"{model.name} {model.rates}"


def models(layout):
    return [spelt(partition.model) for partition in layout.partitions]


def remarks(layout, fate):
    return " ".join(one.sentence for one in layout.statements if one.fate == fate and one.remark)


def test_mrbayess_defaults(analysis):
    keys, layout, *_ = analysis("mcmc ngen=10; sumt;")
    usual = {"model": "f81", "rates": "equal", "coding": "variable", "partitions": "own", "link": EVERY_BLOCK}
    assert keys == usual | GAMMADIR
    assert models(layout) == ["f81 equal"] * 3 + ["poisson equal", "mk equal"]
    assert [one.fate for one in layout.statements] == ["applied", "noted", "noted"]
    assert remarks(layout, "noted").endswith("chains and output (mcmc, sumt) is not applied.")


def test_a_whole_block_in_abbreviations(analysis):
    keys, layout, *_ = analysis(
        "CHARSET g1 = 1-6; charse g2=7-9; charset aa = 10-12; charset m = 13-.;"
        "part p = 4: g1, g2, aa, m;\n"
        "set autoclose=yes part = P; ls app=(1,2) ns=6 ra=invg; lset applyto = (4) rates = g codi=inf;\n"
        "prs app=(2) statef=fix(equal) app=(3) aamodelpr=fixed(jones); unl rev=(all) sh=(all);\n"
        "prset ratepr=var brlenspr=Unconstrained : Exp(20.0) shapepr=exp(0.5); ct ord: 14 15; exc 2 g2 14;\n"
        "inc 7-8; taxset pets = cat 4; const one -1 = pets; constraint two hard = 1 bee; \n"
        "constraint no = 2 3; prset topologypr=constraints(one, 2); del Bee eel; res bee; outg 6; mcmc; sumt;"
    )
    assert keys == {
        "model": "gtr",
        "rates": "invgamma",
        "coding": "informative",
        "branch_prior": "exponential",
        "branch_prior.rate": 20,
        "partitions": "own",
        "link": ["frequencies", "pinvar"],
        "outgroup": ["fox"],
    }
    assert models(layout) == ["gtr invgamma", "sym invgamma", "jtt equal", "mk gamma"]
    assert layout.partitions[0].model.alpha == Prior("gamma", (1, 0.5))
    assert [one.sites for one in layout.partitions] == [(0, 2, 3, 4, 5), (6, 7), (9, 10, 11), (12, 14)]
    assert (layout.ordered, layout.excluded, layout.deleted) == ((14,), (1, 8, 13), ("eel",))
    assert layout.constraints == ((2, 3), (2, 3, 4))


def test_each_partition_has_its_own_values_and_priors(analysis):
    keys, layout, *_ = analysis(
        "lset app=(1) nst=6 rates=invgamma; lset app=(2) nst=2 rates=invgamma ngammacat=6;"
        "lset app=(3) nst=mixed;"
        "prset app=(1) revmatpr=fixed(1,2,1,1,3,1) statefreqpr=fixed(.1,.2,.3,.4) shapepr=fixed(.5);"
        "prset app=(2) tratiopr=beta(2,1) statefreqpr=dirichlet(8) shapepr=uni(0,50) pinvarpr=uni(0,.5);"
        "prset app=(1) pinvarpr=fixed(0.2) app=(3) revratepr=symdir(2) statefreqpr=fixed(empirical);"
        "prset aamodelpr=mixed(1,0,0,0,0,exp(0.6931471805599453),0,0,0,1);"
    )
    fixed = {"exchangeabilities": (1, 2, 1, 1, 3, 1), "frequencies": (0.1, 0.2, 0.3, 0.4), "alpha": (0.5,)}
    fixed = {name: Prior("fixed", values) for name, values in (fixed | {"pinvar": (0.2,)}).items()}
    assert [one.model for one in layout.partitions[:4]] == [
        SiteModel("gtr", rates="invgamma", **fixed),
        SiteModel(
            "hky",
            exchangeabilities=Prior("dirichlet", (2, 1)),
            frequencies=Prior("dirichlet", (2,) * 4),
            rates="invgamma",
            categories=6,
            alpha=Prior("uniform", (0, 50)),
            pinvar=Prior("uniform", (0, 0.5)),
        ),
        SiteModel(
            "gtr_mixed",
            exchangeabilities=Prior("dirichlet", (2,) * 6),
            frequency_rule="empirical",
            rates="equal",
        ),
        SiteModel("mixed", candidates=(("poisson", 0.25), ("wag", 0.5), ("blosum62", 0.25)), rates="equal"),
    ]


def test_restriction_data(tmp_path):
    def read(commands, matrix=MATRIX):
        matrix = matrix.replace("standard:13-15", "restriction:13-14,standard:15")
        (tmp_path / "r.nex").write_text(f"{matrix}begin mrbayes; {commands} end;")
        return block_analysis(read_alignment(tmp_path / "r.nex"))

    keys, layout, *_ = read("lset rates=gamma; lset rates=invgamma; ctype ordered: 13-15;")
    assert [(spelt(one.model), one.coding) for one in layout.partitions[-2:]] == [
        ("binary gamma", "noabsencesites"),
        ("mk gamma", "variable"),
    ]
    assert layout.ordered == (14,) and "alpha{1,2,3}" in keys["link"]
    joined = read("lset applyto=(5) coding=noabsencesites|nopresencesites;").layout
    assert joined.partitions[4].coding == "variable"
    with pytest.raises(VbpinfError, match="line 4: taxon 'ant' has '2' at column 13, and restriction"):
        read("", MATRIX.replace("MKL010", "MKL210"))


TREE = "end; begin trees; translate 1 fox, 6 ant; tree t = [&R] ((6:1,bee:2)x:1,(cat,(4,(eel,1))));"
TREE += "end; begin mrbayes;"
STILL = "propset ExtSPR(Tau{all},V{all})$prob=0 ExtTBR$prob=0; propset nni$p=0.0 ParsSPR(Tau$prob=0;"
SPLITS = ((2, 3, 4, 5), (3, 4, 5), (4, 5))


@pytest.mark.parametrize(
    ("commands", "splits"),
    [
        ("prset topologypr=fixed(t);", SPLITS),
        ("delete cat; prset topologypr=fixed(1);", ((2, 3, 4), (3, 4))),
        (f"startvals tau=t V=t; {STILL}", SPLITS),
        (f"startvals tau=t; {STILL} propset Local(Tau,V)$prob=2;", ()),
        ("startvals tau=t; propset NNI(Tau,V)$prob=0 ExtSPR(Tau,V)$p_ext=0;", ()),
        (f"startvals tau=t; {STILL} lset nst=2;", ()),
        ("constraint a=3-.; constraint b=4-.; constraint c=5 6; prset topologypr=con(1-3);", SPLITS),
    ],
)
def test_fixed_topologies(analysis, commands, splits):
    assert analysis(TREE + commands).layout.constraints == splits


def test_a_parameter_without_moves_is_fixed_at_its_start(analysis):
    keys, layout, *_ = analysis(
        "lset rates=gamma; unlink shape=(2); startvals Alpha{2}=(0.3); propset Multiplier(Alpha{2})$prob=0;"
    )
    assert [one.model.alpha for one in layout.partitions[:3]] == [None, Prior("fixed", (0.3,)), None]


def test_partial_and_negative_constraints(analysis):
    layout = analysis(
        "delete ant; constraint p partial = 1 2 3 : 4 5; constraint n negative = bee cat;"
        "constraint idle partial = 1 2 : 4 5; prset topologypr=constraints(p, n, idle);"
    ).layout
    assert (layout.constraints, layout.partial, layout.negative) == ((), (((0, 1), (2, 3)),), ((2, 3, 4),))


def test_what_is_not_applied_is_said(analysis):
    layout = analysis("lset nst=6; set partition=default;").layout
    assert models(layout)[0] == "f81 equal" and "undoes the lset" in remarks(layout, "warned")
    layout = analysis("lset nst=2; mcmc;\nlset nst=6; mcmc;").layout
    assert models(layout)[0] == "hky equal"
    assert "Only the first is made, up to line 12" in remarks(layout, "warned")
    layout = analysis("report ancstates=yes siterates=yes; prset shapepr=exp(2); constraint c = 1 2;").layout
    assert "ancestral states, which" in remarks(layout, "warned")
    assert re.search(
        r"without effect on this analysis: shapepr=exp\(2\).*not enforced", remarks(layout, "noted")
    )
    keys, layout, *_ = analysis("mcmcp data=no; mcmc; mcmc data=yes;")
    assert keys["prior_only"] and "several analyses" in remarks(layout, "warned")


# With the key that the message must offer, if there is one.
REFUSED = [
    (
        "prset brlenspr=clock:fossilization samplestrat=random 2: 60 20;",
        "fossilized birth-death",
        "branch_prior",
    ),
    ("prset brlenspr=unconstrained:uniform(0,1);", "a prior on lengths", "branch_prior"),
    ("lset nucmodel=doublet;", "a doublet model", "model"),
    ("lset applyto=(2) nucmodel=cod;", "a codon model", "model"),
    ("lset rates=adgamma;", "rates=adgamma asks for", "rates"),
    ("lset covarion=yes;", "a covarion model", "model"),
    ("lset parsmodel=yes;", "the parsimony model", "model"),
    ("lset coding=noabsencesites;", "a coding of standard data other than", "coding"),
    ("prset symdirihyperpr=exp(1);", "unequal frequencies of standard states", "model"),
    ("prset aamodelpr=fixed(gtr);", "estimated rates between amino acids", "model"),
    ("prset applyto=(1,2) ratepr=variable;", "rates for only some partitions", "link"),
    ("unlink brlens=(all);", r"unlink brlens=\(all\) asks for a tree or lengths for each", "link"),
    ("prset topologypr=speciestree;", "a species tree", "branch_prior"),
    ("prset statefreqpr=fixed(.1,.2,.3,.3);", "sum to 0.9", None),
    ("ctype irreversible: 13;", "irreversible characters", None),
    ("constraint c = 1 2; constraint d = 2 3; prset top=con(c,d);", "no tree holds both .*'c' and 'd'", None),
    ("constraint c = 1 2; constraint d negative = 3-6; prset top=con(c,d);", "'c'.*'d'", None),
    ("prset topologypr=constraints(c);", "'c', which no `constraint` defines", None),
    ("prset topologypr=fixed(t);", "no trees block", None),
    (TREE.replace("(eel,1)", "eel,1") + "prset topologypr=fixed(t);", "not fully resolved", None),
    (TREE.replace("(eel,1)", "(eel,1") + "prset topologypr=fixed(t);", "brackets do not match", None),
    (TREE.replace("(eel,1)", "(eel,eel)") + "prset topologypr=fixed(t);", "'eel' twice", None),
    (TREE.replace("(eel,1)", "1") + "prset topologypr=fixed(t);", "the tree lacks 'eel'", None),
    (TREE.replace("(eel,1)", "eel") + "prset topologypr=fixed(t);", "lacks 'fox'", None),
    (STILL, "at no one given value", None),
    (f"{TREE} startvals tau(1,1)=t; {STILL}", "at no one given value", None),
    (f"{TREE} startvals tau=t; {STILL} mcmc nperts=3;", "at no one given value", None),
    ("propset Multiplier(V)$prob=0 Nodeslider$prob=0 TLMult$prob=0;", "that vbpinf cannot fix", None),
    ("lset n=6;", "'n' could be nucmodel or nst", None),
    ("lset applyto=(6) nst=6;", "partition 6 is out of range", None),
    ("lsat nst=6;", "'lsat' is not a known command of MrBayes. Is lset meant", None),
    ("end; begin mrbays; lset nst=2;", "'mrbays' is no known block", None),
    ("set partiton=default;", "'partiton' is not a known setting", None),
    ("mcmcp ngen=10 lset nst=6;", "`lset` stands within `mcmcp`", None),
    ("log start outgroup bee;", "`outgroup` stands within `log`", None),
    ("outgroup gnu;", "'gnu' is not a taxon", None),
    ("partition p = 4: 1-9, 9, 10-12, 13-.; set partition=p;", "overlap, at site 9", None),
    ("charset a=1-3; charset A=4-6;", "charset 'A' is defined a second time", None),
    ("constraint c=1 2; constraint c=3 4;", "constraint 'c' is defined a second time", None),
    ("charset a=1-99; partition p=1:a; set partition=p; lset applyto=(9) nst=2;", "site 99", None),
    ("execute other.nex;", "finds no file 'other.nex'", None),
]


@pytest.mark.parametrize(("commands", "message", "key"), REFUSED)
def test_a_refusal_names_its_one_cause_and_the_way_on(file, commands, message, key):
    alignment = read_alignment(file(commands))
    with pytest.raises(VbpinfError, match=f"^[^\n]*a.nex, line 12: .*{message}[^\n]*$") as refusal:
        block_analysis(alignment)
    if key:
        assert f"Give {key}=" in str(refusal.value)
        assert f"gives way to the typed {key}=" in remarks(block_analysis(alignment, {key}).layout, "noted")


def test_one_refusal_lists_every_cause(analysis):
    with pytest.raises(VbpinfError) as refusal:
        analysis(
            "lsat nst=6;\nlset covarion=yes\nrates=kmixture;\nunlink brlens=(all) shap=(9);\noutgroup gnu;"
        )
    assert re.findall(r"line (\d+)", str(refusal.value)) == ["12", "13", "14", "15", "15", "16"]


SETTINGS = {
    "lset": "nst=2 nst=6 nst=mixed rates=gamma rates=invgamma rates=lnorm rates=kmix "
    "ngammacat=6 coding=all code=vertmt",
    "prset": "shapepr=exp(3) shapepr=fixed(2) pinvarpr=uni(0,.5) tratiopr=fixed(3) revmatpr=dir(12) "
    "statefreqpr=fixed(equal) statefreqpr=dir(8) aamodelpr=mixed aamodelpr=fixed(wag) ratepr=variable "
    "brlenspr=unc:exp(5) brlenspr=clock:coal popsizepr=fixed(2) clockratepr=fixed(3) omegapr=fixed(1)",
    "unlink": "shape=(all) statefreq=(1) brlens=(all)",
    "mcmcp": "ngen=5",
}


def test_every_line_has_a_fate_and_those_said_to_have_no_effect_have_none(analysis):
    generator, fates = random.Random(1), Counter()
    every = [(command, setting) for command, settings in SETTINGS.items() for setting in settings.split()]
    for _ in range(150):
        lines = [
            f"{command} {generator.choice(['', '', 'app=(1,4)']) * ('set' in command)} {setting};"
            for command, setting in generator.sample(every, 7)
        ]
        try:
            whole = analysis("\n".join(lines))
            statements = whole.layout.statements
        except Refusal as refusal:
            whole, statements = None, refusal.statements
        idle = set()
        for number, line in enumerate(lines, 12):
            setting = line.split()[-1][:-1]
            here = [one for one in statements if one.origin.line == number]
            *_, own = [one for one in here if one.text.endswith(setting) or one.text == "mcmcp"]
            fates[own.fate] += 1
            idle |= {line} if own.fate == "noted" else set()
        if whole:
            # An idle setting may hide an earlier one, which is then idle too.
            rest = analysis("\n".join("" if line in idle else line for line in lines))
            assert (rest.keys, rest.layout, rest.dating) == (whole.keys, whole.layout, whole.dating)
    assert min(fates[fate] for fate in ("applied", "noted", "refused")) > 50


def test_a_damaged_block_gives_a_result_or_a_message(analysis):
    text = (
        "charset a=1-9\\3; partition p=3:1-9,10-12,13-.; set partition=p; lset applyto=(1) nst=6 "
        "rates=invgamma ngammacat=5; prset brlenspr=uncon:gammadir(1,1,1,1) statefreqpr=dir(3) "
        "aamodelpr=fixed(wag); delete 2;"
        "unlink shape=(all); ctype ordered:13; constraint c=3 4; prset topologypr=constraints(c); exclude a;"
        f"{TREE} calibrate c=offsetexp(1,2) ant=uniform(1,2); prset nodeagepr=cal brlenspr=clock:birth;"
        f"startvals tau=t; {STILL}"
    )
    generator, refused = random.Random(0), 0
    for _ in range(500):
        start = generator.randrange(len(text))
        damaged = (
            text[:start] + generator.choice(["", *"();:=,.0 x"]) + text[start + generator.randrange(6) :]
        )
        try:
            analysis(damaged)
        except VbpinfError as error:
            refused += 1
            assert "a.nex" in str(error)
    assert 0 < refused < 500


def resolved(path, **typed):
    return resolve(COMPOSER.compose({"alignment": str(path), "mrbayes_block": True} | typed))


def spellings(analysis):
    return [choice.spelling for choice in analysis.choices]


def test_typed_keys_win(file):
    path = file(
        "lset applyto=(1,2,3) nst=6 rates=gamma; exclude 1; delete ant; constraint c=2 3; prset top=con(c);"
    )
    assert resolved(path).alignment.taxa[0] == "bee"
    assert spellings(resolved(path, model="hky")) == ["HKY+G4"] * 3 + ["Poisson", "MK+ASC"]
    assert spellings(resolved(path, rates="equal")) == ["GTR"] * 3 + ["Poisson", "MK+ASC"]
    codons = resolved(path, partitions="codon")
    assert codons.layout.partitions[0].sites == (3, 6)
    assert spellings(codons) == ["GTR+G4"] * 3 + ["Poisson", "MK+ASC"]
    assert resolved(path).layout.constraints == ((2, 3, 4),)
    assert resolved(path, constraints="((eel,fox),...)").layout.constraints == ((3, 4),)


def test_an_applied_block_draws_no_false_remark(file):
    found = resolved(file(f"{TREE} ls\n ra=invg; prs top=fix(t); outg 2; ct ord: 13;"))
    (note,) = found.notes
    assert "leaves the partition 'standard' as it was" in note and not found.warnings


def test_restriction_data_are_warned_of_only_under_mk(file):
    path = file("")
    path.write_text(path.read_text().replace("standard:13-15", "restriction:13-14,standard:15"))
    assert not resolved(path).warnings
    path.write_text(
        path.read_text().replace("restriction:13-14,standard:15", "restriction:13-15").replace("102", "100")
    )
    assert resolved(path).choices[-1].coding == "noabsencesites"
    assert "give model=binary" in " ".join(resolved(path, mrbayes_block=False).warnings)


def test_lognormal_rates_share_nothing_with_gamma_ones(file):
    for commands, labels in (
        ("lset rates=lnorm;", 3),
        ("lset rates=lnorm; lset applyto=(1) rates=gamma;", 4),
    ):
        space = model_for(resolved(file(commands)), "torch").space
        columns = [name for block in space.blocks for name in space.columns(block)]
        assert sum(name.startswith(("alpha", "variance")) for name in columns) == labels


def test_what_a_block_defines_and_never_uses_is_said(file):
    notes = " ".join(resolved(file("charset gene = 1-3; constraint c = 1 2;")).notes)
    assert "not enforced" in notes and "'gene', but sets no partition" in notes


def test_a_typed_key_replaces_what_is_not_built(file):
    path = file("lset nucmodel=codon rates=gamma; prset brlenspr=clock:uniform clockratepr=fixed(0.1);")
    with pytest.raises(VbpinfError, match="nucmodel=codon .*Give model= in its place"):
        resolved(path, branch_prior="exponential")
    unrooted = resolved(path, branch_prior="exponential", model="gtr")
    assert spellings(unrooted)[0] == "GTR+G4" and unrooted.timing is None
    assert "The block's nucmodel=codon gives way to the typed model=." in " ".join(unrooted.notes)
    timing = resolved(path, model="gtr", tree_prior="yule", clock="relaxed").timing
    assert (timing.clock.name, timing.clock.rate, timing.tree_prior.name) == ("relaxed", 0.1, "yule")


@pytest.mark.parametrize(
    "commands",
    [
        "lset nst=6 rates=invgamma;",
        "lset applyto=(1) nst=2; lset applyto=(2,3) nst=6; lset rates=gamma; unlink shape=(1) statefreq=(3);",
        "lset nst=6 rates=gamma; unlink shape=(all) revmat=(all);"
        "link shape=(1,3,4) revmat=(1,2); link rev=(2,3);",
        "lset app=(1) rates=gamma; lset app=(2,3,4) rates=invgamma; unlink statefreq=(2);"
        "prset app=(2) statefreqpr=fixed(equal);",
        "lset nst=2 rates=invgamma; lset app=(2) ngammacat=6; prset app=(3) tratiopr=beta(2,2);",
        "lset nst=6 rates=invgamma; prset app=(1) revmatpr=fixed(1,2,1,1,2,1) shapepr=exp(2);"
        "prset app=(2) pinvarpr=fixed(0.2) statefreqpr=dirichlet(8);",
        "lset app=(1,2) nst=mixed; lset app=(3) nst=6; lset rates=gamma; prset app=(1,3) shapepr=uni(.1,9);",
    ],
)
def test_parameters_are_shared_as_mrbayes_shares_them(file, mrbayes, commands):
    path = file(commands + " showmodel;")
    shown = subprocess.run(
        [mrbayes, path.name],
        cwd=path.parent,
        input="",
        capture_output=True,
        text=True,
        check=True,
        timeout=60,
    ).stdout
    estimated = re.findall(
        r"Parameter += ((?:Alpha|Pinvar|Pi|Revmat|Tratio)\{.*)\n.*\n *Prior += (?!Fixed)", shown
    )
    space = model_for(resolved(path), "torch").space
    columns = [name for block in space.blocks for name in space.columns(block)]
    spellings = {"Pi": "pi(A)", "Revmat": "r(A<->C)", "Tratio": "kappa", "Alpha": "alpha", "Pinvar": "pinvar"}
    expected = {re.sub(r"^\w+", lambda kind: spellings[kind[0]], name) for name in estimated}
    assert expected and expected == {name for name in columns if name.partition("{")[0] in spellings.values()}


def test_the_shared_blocks(shared):
    analysis = resolved(shared / "inputs/reported/mrbayes-block.nex")
    assert spellings(analysis) == ["GTR+I+G4"] * 2
    assert (analysis.layout.constraints, list(analysis.warnings)) == (((1, 2, 3, 4, 5, 6),), [])
    (warning,) = resolved(shared / "inputs/reported/mrbayes-block.nex", mrbayes_block=False).warnings
    assert "mrbayes_block=true" in warning
    folder = shared / "inputs/analyses"
    for found in (
        resolved(folder / "run.nex"),
        resolved(folder / "dna.nex", mrbayes_block=str(folder / "block_only.nex")),
    ):
        assert spellings(found) == ["GTR+G4", "HKY+I"]
        assert [len(one.sites) for one in found.layout.partitions] == [60, 60]
    for name in ("startvals.nex", "fixed_tree.nex"):
        assert len(resolved(folder / name).layout.constraints) == 7 - 3
    assert resolved(folder / "partial.nex").layout.partial == (((0, 1), (4, 5)),)
    with pytest.raises(VbpinfError, match="fbd.nex, line 16: .*fossilized birth-death"):
        resolved(folder / "fbd.nex")
    assert spellings(resolved(shared / "data/real/cynmix.nex")) == ["MK+ASC", "F81"]
    with pytest.raises(VbpinfError, match="finch.nex, line .*a species tree"):
        resolved(shared / "data/real/finch.nex")
    with pytest.raises(VbpinfError, match=r"no mrbayes block outside \[comments\]"):
        resolved(shared / "data/real/hym.nex")

"""The manual's commands are ones that the program takes, and its links lead somewhere."""

import re
import shlex

import pytest
from tiny_runs import ROOT, SEQUENCES, TINY_WORDS, summary_in, write_fasta

import vbpinf
from vbpinf.__main__ import COMMANDS, main
from vbpinf.model.choices import usual_models

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMAND = re.compile(
    rf"(?:^|&& )(?:vbpinf |python -m vbpinf\.)((?:{'|'.join(COMMANDS)})\b[^&#\n]*)",
    re.M,
)


def commands_of(page):
    blocks = page.read_text(encoding="utf-8").replace("\\\n", "").split("```")[1::2]
    return [shlex.split(command) for block in blocks for command in COMMAND.findall(block)]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


# Commands with configuration files of their own run in the test of the guide to a new flow.
@pytest.mark.parametrize(
    "words", [w for page in PAGES for w in commands_of(page) if "--config-dir" not in w], ids=" ".join
)
def test_a_documented_command_composes(words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "loci").mkdir()
    rows = "".join(f"{name} {row}\n" for name, row in SEQUENCES.items())
    nexus = f"#NEXUS\nbegin data; dimensions ntax=6 nchar=40; format datatype=dna; matrix\n{rows}; end;"
    nexus += "begin mrbayes; lset nst=2; end;"
    for file in [
        "loci/one.fasta",
        *re.findall(r"[\w-]+\.(?:fasta|nex|phy|maple|vcf\.gz)\b", " ".join(words)),
    ]:
        (tmp_path / file).write_text(nexus)
    for word in words[1:] if words[0] != "train" else ():
        if re.fullmatch(r"\w[\w-]*", word):
            (tmp_path / word).mkdir(exist_ok=True)
    assert main([*words, "--cfg"]) == 0, capsys.readouterr().err


def test_the_biologists_first_command_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_fasta(tmp_path / "genes.fasta", SEQUENCES | {"Frog": SEQUENCES["Papio"].replace("GG", "GA")})
    assert main([*commands_of(ROOT / "docs" / "your-alignment.md")[0], *TINY_WORDS]) == 0
    assert "alpha" in summary_in(tmp_path / "genes-run")["parameters"]


def test_the_manual_imports_public_names_only():
    for page in PAGES:
        for module, names in re.findall(
            r"^(?:from|import) (vbpinf[\w.]*)(?: import (.*))?", page.read_text("utf-8"), re.M
        ):
            assert module == "vbpinf" and set(re.findall(r"\w+", names)) <= set(vbpinf.__all__), page.name


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = "".join(page.read_text(encoding="utf-8").split("```")[::2])
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors_of(target), f"{file}#{anchor}"


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize(
    ("datatype", "row"), [("dna", "DNA"), ("protein", "Protein"), ("standard", "Morphology")]
)
def test_the_listed_candidates_are_those_of_model_auto(datatype, row):
    cell = re.search(rf"^\| {row} \|(.*)", (ROOT / "docs" / "models.md").read_text("utf-8"), re.M)[1]
    assert re.findall("`(.+?)`", cell) == [name.removesuffix("+E") for name in usual_models(datatype, "all")]

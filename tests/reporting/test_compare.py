import csv
import json
import math
import re
import shutil
import subprocess
import sys

import pytest
from reporting.browser import run_in_page
from reporting.synthetic import make_gap_rows, make_results, make_run, model_ranking, write_comparison

from vbpinf.errors import VbpinfError
from vbpinf.reporting.charts import EVALUATIONS, band_of, with_evaluations
from vbpinf.reporting.comparison import published
from vbpinf.reporting.gaps import write_gaps

ODD = "=1+1 <img src=x onerror=alert(1)> 5%_'&"


def evidence(value, error):
    return {"value": value, "standard_error": error, "method": "importance_sampling" if value else "none"}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    realnvp = {"name": "realnvp", "layers": 10}

    def add(name, level, summary=(), taxa=10, **config):
        results = make_results(taxa, count=40, seed=config.get("seed", 0), level=level, **dict(summary))
        return make_run(root / name, results, **{"data": "ds1"} | config)

    write_gaps(add("flows/copula-0", -100.0), make_gap_rows())
    add("flows/copula-1", -100.2, {"evidence": evidence(-100.2, 0.01), "warnings": [ODD]}, seed=1)
    add("flows/realnvp", -100.1, {"evidence": evidence(-100.1, 0.5)}, flow=realnvp)
    add(
        "flows/realnvp-none",
        -100.1,
        {"evidence": evidence(-100.1, 0.6)},
        flow=realnvp,
        anneal={"name": "none"},
    )
    add("gtr", -90.0, {"evidence": evidence(-90.0, 0.04)}, model={"name": "gtr"}, rates={"name": "gamma"})
    add("hky", -80.0, {"evidence": evidence(None, None)}, model={"name": "hky"})
    add("rate-5", -101.0, branch_prior={"name": "exponential", "rate": 5.0})
    add("own 'x' & é", -50.0, {"input": {"name": ODD, "checksum": "other"}}, taxa=3, alignment=ODD, seed=2)
    for name in ("unfinished", "gtr/wandb/run/files", "gtr/.hydra"):
        (root / name).mkdir(parents=True)
        (root / name / "config.yaml").touch()
    return root


@pytest.fixture(scope="module")
def page(study, tmp_path_factory):
    return write_comparison([study, study / "flows"], tmp_path_factory.mktemp("out"))


def table_of(page):
    with page.with_suffix(".csv").open(encoding="utf-8", newline="") as file:
        return {(row["measure"], row["source"], row["method"]): row for row in csv.DictReader(file)}


def test_the_published_figures_are_the_papers(shared):
    paper = (shared / "paper.tex").read_text(encoding="utf-8")
    rows = [row for block in published.BOUNDS.values() for row in block.values()]
    ours = [pair for means, sds in rows for pair in zip(means, sds, strict=True)]
    assert ours == [(float(mean), float(sd)) for mean, sd in re.findall(r"(-\d+\.\d\d)\((\d\.\d\d)\)", paper)]
    for index, gap in enumerate(("Approximation", "Amortization", "Inference")):
        figures = re.findall(r"\d\.\d\d", re.search(f"^{gap} +&.*", paper, re.M)[0])
        ours = [part[index] for means, single in published.GAPS.values() for part in (single, means)]
        assert ours == list(map(float, figures))


def test_published_figures_stand_only_beside_their_data_and_model(page):
    row = table_of(page)["LB (K=1)", "Zhang (2020)", "RealNVP(10)"]
    assert len(row) == 3 + 2 * 5
    assert [value for value in list(row.values())[3:] if value] == ["-7109.8", "0.11"]
    assert row["DS1 jc69 branch_prior.rate=10.0"] == "-7109.8"


def test_seeds_are_averaged_and_other_settings_get_their_own_rows(page):
    ours = {key[2]: row for key, row in table_of(page).items() if key[:2] == ("ML", "vbpinf")}
    assert list(ours) == [
        "Copula anneal=geometric",
        "RealNVP(10) anneal=geometric",
        "RealNVP(10) anneal=none",
    ]
    row = ours["Copula anneal=geometric"]
    assert (row["DS1 jc69 branch_prior.rate=10.0"], row["DS1 gtr+gamma"], row["'" + ODD]) == (
        "-100.1",
        "-90",
        "-50",
    )


def test_seeds_share_a_band_and_the_legend_names_only_what_differs(study, tmp_path):
    page = write_comparison(study / "flows", tmp_path).read_text(encoding="utf-8")
    legend = re.search('<div class="legend">(.*?)</div>', page, re.S)[1]
    names = [re.sub("<.*?>", "", entry) for entry in re.findall("</i>(.*?)</span>", legend)]
    assert names == ["Copula anneal=geometric ×2", "RealNVP(10) anneal=geometric", "RealNVP(10) anneal=none"]
    assert page.count('fill-opacity="0.2"') == 4  # Two bounds, by step and by time.


def test_a_band_spans_its_seeds_and_a_refit_is_a_leap():
    seeds = [[{"step": 1, "y": y}, {"step": 1, "y": 2 * y, "refit_draws": 30}] for y in (1.0, 5.0, 3.0)]
    line = band_of([with_evaluations(rows, 10) for rows in seeds], EVALUATIONS, "y", "")
    assert [list(part) for part in (line.x, line.y, *line.band)] == [[10, 40], [3, 6], [1, 2], [5, 10]]
    assert line.leaps == (1,)


def test_names_stay_text_in_latex(page):
    latex = page.with_suffix(".tex").read_text(encoding="utf-8")
    assert r"=1+1 \textless{}img src=x onerror=alert(1)\textgreater{} 5\%\_'\&" in latex
    assert {row.count(" & ") for row in latex.splitlines() if row.endswith("\\\\")} == {7}


def test_models_are_ranked_within_an_alignment_by_their_most_trustworthy_run(study):
    own, *ds1 = model_ranking(study)
    assert (own["alignment"], own["rank"]) == (ODD, 1)
    assert [(row["rank"], row["run"], row["log_bayes_factor"]) for row in ds1] == [
        (1, "gtr", 0),
        (2, "flows/copula-0", -10),
        (3, "rate-5", -11),
        (None, "hky", None),
    ]
    assert ds1[1]["log_bayes_factor_error"] == pytest.approx(math.sqrt(0.03**2 + 0.04**2))


@pytest.mark.parametrize("name", ["summary.json", "config.yaml", "metrics.csv", "splits.tsv", "gaps.tsv"])
@pytest.mark.parametrize("damage", [b"[1, 2]\n3\n", b"\xff\x00", b'{"elbo": "a\n1,2\t3', None])
def test_a_broken_folder_is_listed_and_the_rest_compared(study, tmp_path, name, damage):
    for copy in ("good", "bad"):
        shutil.copytree(study / "flows/copula-0", tmp_path / copy)
    (tmp_path / "bad" / name).unlink()
    (tmp_path / "bad" / name).mkdir() if damage is None else (tmp_path / "bad" / name).write_bytes(damage)
    text = write_comparison(tmp_path, tmp_path).read_text(encoding="utf-8")
    assert "1 finished run " in text
    assert name in text.partition('id="left-out"')[2]


def test_only_unfinished_runs_still_make_a_page(study, tmp_path):
    assert "Unfinished" in write_comparison(study / "unfinished", tmp_path / "a.html").read_text(
        encoding="utf-8"
    )


def test_a_folder_with_no_runs_is_refused(tmp_path):
    with pytest.raises(VbpinfError, match="no run folder"):
        write_comparison(tmp_path, tmp_path)
    with pytest.raises(VbpinfError, match="absent is not a folder"):
        write_comparison(tmp_path / "absent", tmp_path)


def test_only_an_earlier_comparison_is_overwritten(study, tmp_path):
    for _ in range(2):
        write_comparison(study / "gtr", tmp_path)
    (tmp_path / "paper.tex").write_text("mine")
    with pytest.raises(VbpinfError, match=r"paper\.tex exists"):
        write_comparison(study / "gtr", tmp_path / "paper.html")
    assert (tmp_path / "paper.tex").read_text() == "mine"


def test_comparing_imports_nothing_heavy():
    code = (
        "import sys, vbpinf.reporting.compare; sys.exit(bool({'torch', 'numba', 'wandb'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_dashboard_in_a_browser(study, page, tmp_path):
    seen = run_in_page(
        page,
        """const shown = (selector) => all(selector).filter((item) => item.getClientRects().length);
        const words = (selector) => all(selector).map((item) => item.textContent.trim());
        const seen = {
            runs: shown("#runs tr[data-run]").length, leftOut: words("#left-out td.text"),
            images: all("img").length,
            settings: words("#settings th"), gaps: words("#gaps tr[data-run] td"),
            publishedGaps: all("#gaps .published").length, sideways: document.body.scrollWidth > innerWidth,
        };
        const select = all(".pairs select")[0];
        select.value = "flows/copula-1";
        select.dispatchEvent(new Event("change", {bubbles: true}));
        seen.differences = Object.fromEntries(
            shown(".pair").map((f) => [f.dataset.run, f.querySelector("output").value]));
        all('.legend [data-run="gtr"]')[0].dispatchEvent(new Event("mouseover", {bubbles: true}));
        seen.pointed = all("g.pointed").map((line) => line.dataset.run);
        const filter = document.getElementById("filter");
        filter.value = "NVP flows";
        filter.dispatchEvent(new Event("input"));
        seen.filtered = [...new Set(shown("[data-run]").map((item) => item.dataset.run))];
        return seen;""",
        tmp_path,
    )
    assert (seen["runs"], seen["leftOut"], seen["images"], seen["sideways"]) == (8, ["unfinished"], 0, False)
    assert {"flow.name", "seed", "branch_prior.rate"} < set(seen["settings"]) and "particles" not in seen[
        "settings"
    ]
    assert (seen["gaps"][:2], seen["gaps"][3], seen["publishedGaps"]) == (["flows/copula-0", "12"], "0.30", 5)
    assert seen["pointed"] == ["gtr"] * 4
    assert seen["filtered"] == ["flows/realnvp", "flows/realnvp-none"]

    def splits(name):
        rows = csv.DictReader((study / name / "splits.tsv").read_text().splitlines(), delimiter="\t")
        return {tuple(json.loads(row["taxa"])): float(row["probability"]) for row in rows}

    one, other = splits("gtr"), splits("flows/copula-1")
    largest = max(abs(one.get(split, 0) - other.get(split, 0)) for split in one | other)
    assert "flows/copula-1" not in seen["differences"]
    assert float(seen["differences"]["gtr"]) == pytest.approx(largest) and largest > 0

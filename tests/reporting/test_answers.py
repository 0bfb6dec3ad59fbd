import dataclasses
import re
import statistics
from urllib.parse import unquote

import numpy as np
import pytest
from reporting.browser import run_in_page
from reporting.synthetic import make_results, make_run, model_ranking

from vbpinf.cli.display import show_comparison
from vbpinf.conf_files import shipped
from vbpinf.reporting.compare import compare_runs
from vbpinf.reporting.comparison.agreement import agreement_of
from vbpinf.reporting.comparison.labels import by_method
from vbpinf.reporting.comparison.records import read_runs

NO_EVIDENCE = {"value": None, "standard_error": None, "method": "none"}


def add(folder, level=-100.0, summary=(), **config):
    return make_run(folder, make_results(6, count=4, level=level, **dict(summary)), **config)


def asked(root, capsys):
    """The posed questions, and the terminal's text. The page must begin with the same question."""
    answers, page, left_out = compare_runs(root, root)
    show_comparison(answers, page, left_out)
    shown = capsys.readouterr().out
    assert shown.splitlines()[0] == re.search("<h2>(.*?)</h2>", page.read_text(encoding="utf-8"))[1]
    return [answer.key for answer in answers if answer.posed], " ".join(shown.split())


def test_flows_are_compared_by_their_bounds_and_budgets(tmp_path, capsys):
    for name, level, spent in (("psp", -103.0, 5000), ("copula", -100.0, 60000)):
        for seed in (0, 1):
            summary = {"fit_only": True, "evidence": NO_EVIDENCE, "likelihood_evaluations": {"train": spent}}
            add(tmp_path / f"{name}{seed}", level - 0.4 * seed, summary, flow={"name": name}, seed=seed)
    posed, shown = asked(tmp_path, capsys)
    assert posed == ["flows"]
    assert "Copula has the highest ELBO, 3.00 +/- 0.28 above PSP" in shown
    assert "60,000" in shown and "differ by a factor of 12.0" in shown and "uncounted" not in shown


def test_the_networks_uncounted_likelihoods_are_pointed_out(tmp_path, capsys):
    for name in ("psp", "gnn"):
        add(tmp_path / name, flow={"name": "psp"}, base=shipped(f"base/{name}"))
    assert re.findall(r"(\S+) also spends likelihood gradients", asked(tmp_path, capsys)[1]) == ["GNN"]


def test_variants_of_a_flow_and_runs_of_two_formats_stay_apart(tmp_path):
    add(tmp_path / "old", flow={"name": "psp"})
    for rows in (None, True):
        flow, new = (
            {"name": "psp", "quadripartitions": rows},
            {"topology": {"name": "sbn"}, "fit_only": False},
        )
        add(
            tmp_path / str(rows),
            summary={"format_version": 2},
            flow=flow,
            defaulted=["model"] * bool(rows),
            **new,
        )
    assert list(by_method(read_runs(tmp_path)[0][0].runs)) == [
        "PSP format_version=1",
        "PSP format_version=2",
        "PSP with quadripartitions",
    ]


def test_models_are_compared_by_their_evidence_with_its_source(tmp_path, capsys):
    add(tmp_path / "plain", summary={"sources": {"evidence": "a bridge"}})
    add(tmp_path / "split", -90.0, partitions="codon")
    posed, shown = asked(tmp_path, capsys)
    assert posed == ["models", "changes"] and "a bridge" in shown
    assert "jc69 partitions=codon, by a log Bayes factor of 10.00 +/- 0.04 over jc69." in shown


def test_a_default_model_is_named_and_another_coding_is_other_data(tmp_path):
    part = {"name": "all", "sites": 1200, "model": "jc69", "rates": "equal", "spelling": "JC"}
    add(tmp_path / "format-1")
    for coding in ("all", "variable"):
        model = {"description": "", "partitions": [part | {"coding": coding}]}
        typed = {"coding": coding} if coding != "all" else {"coding": None, "link": []}
        add(tmp_path / f"new-{coding}", summary={"model": model}, model={"name": "default"}, **typed)
    assert [(row["alignment"], row["model"]) for row in model_ranking(tmp_path)] == [
        ("frogs.fasta", "jc69"),
        ("frogs.fasta (1,200 sites, coding=variable)", "jc69 coding=variable"),
    ]


@pytest.mark.parametrize(
    ("count", "shift", "words"),
    [(20_000, 0, "agree on the tree:"), (100, 0, "only roughly"), (20_000, 0.1, "disagree on the tree")],
)
def test_seeds_get_a_verdict(tmp_path, capsys, count, shift, words):
    for seed in range(3):
        results = make_results(12, count=count, seed=seed)
        probability = results.splits.probability.copy()
        probability[np.argmax(probability < 0.9)] -= shift * (seed == 2)
        splits, few = dataclasses.replace(results.splits, probability=probability), make_results(12, count=2)
        make_run(tmp_path / str(seed), dataclasses.replace(few, splits=splits), seed=seed)
    posed, shown = asked(tmp_path, capsys)
    assert posed == ["seeds"] and words in shown

    runs = read_runs(tmp_path)[0][0].runs
    columns = [
        [run.splits.get(split, [0])[0] for run in runs] for split in set().union(*(r.splits for r in runs))
    ]
    found = agreement_of(runs)
    assert found.asdsf == pytest.approx(
        statistics.fmean(statistics.stdev(c) for c in columns if max(c) >= 0.1)
    )
    assert found.largest_difference == pytest.approx(max(max(c) - min(c) for c in columns))


def test_a_repeated_seed_confirms_nothing_and_provisional_results_are_no_run(tmp_path, capsys):
    add(tmp_path / "one"), add(tmp_path / "again")
    (add(tmp_path / "going" / "provisional") / "config.yaml").rename(tmp_path / "going" / "config.yaml")
    posed, shown = asked(tmp_path, capsys)
    assert posed == [] and "Left out, as unfinished or broken: 1 folder." in shown


def test_links_lead_to_the_reports_and_long_names_fit_1280_pixels(tmp_path):
    long = "alignment=Cynipidae_concatenated_COI_EF1a_28S_final_v2.fasta,model=gtr,rates=invgamma#?%" * 2
    for seed, flow, model in ((0, "psp", "gtr"), (1, "psp", "gtr"), (0, "copula", "gtr"), (0, "psp", "hky")):
        config = {"flow": {"name": flow}, "model": {"name": model}, "alignment": long + model, "seed": seed}
        summary = {"input": {"name": long, "checksum": "1"}, "warnings": [long]}
        add(tmp_path / "runs" / f"{long},{flow},{model},{seed}", -123456.0, summary, **config)
    page = compare_runs(tmp_path / "runs", tmp_path / "pages")[1]
    seen = run_in_page(
        page,
        """return {
            width: innerWidth, links: all("td a").map((link) => link.getAttribute("href")),
            wide: [document.body, ...all(".scroll")].filter((b) => b.scrollWidth > b.clientWidth).length,
        };""",
        tmp_path,
    )
    assert (seen["width"], seen["wide"]) == (1280, 0)
    reports = {(page.parent / unquote(link)).resolve() for link in seen["links"]}
    assert reports == set((tmp_path / "runs").glob("*/report.html"))

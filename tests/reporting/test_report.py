import base64
import dataclasses
import html
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from reporting.browser import run_in_page
from reporting.synthetic import AWKWARD, make_config, make_curves, make_results, make_run

from vbpinf.reporting.methods import describe_methods
from vbpinf.reporting.report import render_report
from vbpinf.reporting.tree_figure import draw_consensus


def section(results, name, outgroup=(), curves=()):
    page = render_report(results, make_config(), curves, outgroup)
    inner = re.search(f'<section id="{name}".*?</section>', page, re.S)[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", inner)).split())


def texts(svg, kind=None):
    nodes = ElementTree.fromstring(svg).findall(".//{*}text")
    return {node.text: float(node.get("x")) for node in nodes if node.get("class") == kind}


def test_the_verdict_follows_the_warnings_and_the_path():
    assert "can be trusted" in section(make_results(count=5), "verdict")
    warned = make_results(
        count=5, warnings=["Raise <steps>."], refinement={"path": "exact_sweeps", "sweeps": 8}
    )
    verdict = section(warned, "verdict")
    assert "Do not rely" in verdict and "Raise <steps>." in verdict and "exact MCMC" in verdict
    assert "can be trusted" not in verdict


def test_an_evidence_that_cannot_be_trusted_is_quoted_nowhere():
    results = make_results(count=5, evidence={"value": None, "standard_error": None, "method": "none"})
    assert "Not known" in render_report(results, make_config(), [], ())
    assert "marginal likelihood" not in section(results, "methods")


def test_the_download_is_a_valid_svg_that_holds_every_name():
    page = render_report(make_results((*AWKWARD, "bell\x07"), count=5), make_config(), make_curves(), ())
    svg = base64.b64decode(re.search('download="consensus.svg" href="[^,]*,([^"]*)"', page)[1])
    assert {*AWKWARD, "bell\ufffd"} < set(texts(svg))
    assert all(link.startswith("data:") for link in re.findall('(?:href|src)="([^"]*)"', page))


def test_the_scale_bar_measures_the_branches():
    results = make_results(("a", "b", "c"), count=1)
    svg, (to_a, to_b, to_c) = draw_consensus(results, [0]), results.sample.lengths[0]
    labels = texts(svg)
    bar_pixels = float(re.search(r"m0 -4h([\d.]+)", svg)[1])
    bar_length = float(next(label for label in labels if "per site" in label).split()[0])
    pixels = bar_pixels / bar_length
    assert labels["b"] - labels["a"] == pytest.approx(to_b * pixels, rel=0.01)
    assert labels["c"] - labels["a"] == pytest.approx(to_c * pixels, rel=0.01)
    assert labels["a"] > to_a / 2 * pixels


@pytest.mark.parametrize("outgroup", [(), (0,), (4,)])
def test_each_split_of_the_consensus_shows_its_support_once(outgroup):
    results = make_results(25, count=41)
    shown = re.findall('class="support">([^<]*)', draw_consensus(results, outgroup))
    majority = np.sort(results.splits.probability[results.splits.probability > 0.5])[:-25]
    assert sorted(shown) == [f"{p:.2f}" for p in majority]


def test_a_tree_of_no_length_is_drawn():
    results = make_results(5, count=3)
    splits = dataclasses.replace(results.splits, mean_length=0 * results.splits.mean_length)
    assert np.isfinite(
        list(texts(draw_consensus(dataclasses.replace(results, splits=splits))).values())
    ).all()


def test_an_outgroup_that_is_no_clade_is_pointed_out():
    results = make_results(6, count=1)
    said = ["No branch separates" in section(results, "consensus", (0, other)) for other in range(1, 6)]
    assert sum(said) >= 4
    assert "Rooted on taxon_2" in section(results, "consensus", (2,))


def test_the_methods_state_the_runs_settings_and_list_what_they_cite():
    config = make_config(
        flow={"name": "realnvp", "layers": 7},
        support={"name": "ufboot", "runs": 3, "replicates": 2000},
        model={"name": "gtr"},
        rates={"name": "gamma"},
        estimator="vimco",
        seed=41,
    )
    evidence = {"value": -12.345, "standard_error": 0.2, "method": "stepping_stone"}
    methods = describe_methods(make_results(count=2, evidence=evidence).summary, config, 10, 2)
    for words in (
        "RealNVP flow with 7 layers",
        "3 IQ-TREE runs of 2,000",
        "VIMCO",
        "seed 41",
        "10,000 steps",
    ):
        assert words in methods.paragraph
    cited = sorted(re.findall(r"([A-Z]\w+)(?: and \w+| et al\.)? (\d{4})\b", methods.paragraph))
    assert cited == sorted(re.match(r"(\w+).*?\((\d{4})\)", entry).groups() for entry in methods.references)
    assert {"Tavaré", "Yang", "Fan", "Hoang"} < dict(cited).keys() and "Jukes" not in dict(cited)


def test_in_a_browser_300_names_are_text_and_neither_overlap_nor_leave_the_figure(tmp_path):
    taxa = (*AWKWARD, "W" * 30, *(f"Genus_species_{index}" for index in range(289)))
    page = make_run(tmp_path / "run", make_results(taxa, count=9)) / "report.html"
    seen = run_in_page(
        page,
        """const figure = document.querySelector("#consensus svg").getBoundingClientRect();
        const names = all("#consensus text:not(.support)")
            .map((t) => [t.textContent, t.getBoundingClientRect()]);
        return {names, figure, sideways: document.body.scrollWidth > innerWidth};""",
        tmp_path,
    )
    names, boxes = zip(*seen["names"][:300], strict=True)
    assert names == taxa
    assert max(box["right"] for box in boxes) <= seen["figure"]["right"]
    assert np.diff(sorted(box["top"] for box in boxes)).min() >= boxes[-1]["height"] >= 10
    assert not seen["sideways"]

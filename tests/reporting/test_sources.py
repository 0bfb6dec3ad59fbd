import html

import pytest
from reporting.synthetic import make_results, make_run, model_ranking, write_comparison

from vbpinf.cli.display import show_results
from vbpinf.reporting import wording

NO_EVIDENCE = {"value": None, "standard_error": None, "method": "none"}
STAND_IN = {"path": "importance_sampling", "stand_in": {"draws": 9, "ess_fraction": 0.5, "pareto_k": 0.1}}


def outputs(folder, capsys, **summary):
    results = make_results(count=5, **summary)
    show_results(results.summary, make_run(folder, results))
    pages = folder / "report.html", write_comparison(folder, folder)
    texts = capsys.readouterr().out, *(html.unescape(page.read_text(encoding="utf-8")) for page in pages)
    return [" ".join(text.split()) for text in texts]


@pytest.mark.parametrize(
    ("summary", "phrases"),
    [
        ({"refinement": STAND_IN}, ["a second, default fit"]),
        ({"sources": {"splits": "long chains", "evidence": "a bridge"}}, ["a bridge"]),
    ],
)
def test_every_output_says_what_supplied_its_figures(tmp_path, capsys, summary, phrases):
    for text in outputs(tmp_path, capsys, **summary):
        assert all(phrase in text for phrase in phrases)


@pytest.mark.parametrize(("kind", "words"), [("fit_only", "Fit only"), ("provisional", "Provisional")])
def test_unchecked_results_are_shown_as_such(tmp_path, capsys, kind, words):
    for text in outputs(tmp_path, capsys, evidence=NO_EVIDENCE, **{kind: True})[:2]:
        assert words in text and "passed its checks" not in text


def test_the_models_that_auto_compared_are_shown_and_compare_names_the_winner(tmp_path, capsys):
    keys = ("model", "value", "standard_error", "method", "probability", "chosen")
    rows = [
        ("HKY+G4", -100.0, 0.03, "importance_sampling", 0.996, True),
        ("JC", -170.0, None, "laplace", 0, False),
    ]
    part = {"sites": 1200, "model": "hky", "rates": "gamma", "coding": "all", "spelling": "HKY+G4"}
    results = make_results(
        count=3,
        model_ranking=[dict(zip(keys, row, strict=True)) for row in rows],
        model={"description": "", "name": "HKY+G4", "partitions": [part]},
    )
    show_results(results.summary, make_run(tmp_path, results, model={"name": "auto"}))
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (capsys.readouterr().out, report):
        assert "0.996" in text and "170.00" in text and "rough; dropped early" in text
    assert "from 2 models. Of those, we dropped 1 early" in report
    assert [row["model"] for row in model_ranking(tmp_path)] == ["HKY+G4"]


def test_rounding_claims_no_certainty_and_crosses_no_line():
    values = (0.996, 0.99999, 0.9496, 0.95, 0.503, 0.87)
    assert [wording.support(value) for value in values] == ["0.996", "1", "0.949", "0.95", "0.503", "0.87"]
    assert [wording.probability(value) for value in (0.996, 1.0, 1e-26)] == ["0.996", ">0.999", "<0.001"]
    assert [wording.error(value) for value in (0.0, 0.0004, 0.004, 0.25)] == ["<0.001"] * 2 + [
        "0.004",
        "0.25",
    ]

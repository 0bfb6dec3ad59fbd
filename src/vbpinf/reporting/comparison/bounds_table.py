"""Bounds and marginal likelihoods in the layout of the paper's Table 1, with its figures beside ours."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

from vbpinf.reporting.comparison import published
from vbpinf.reporting.comparison.labels import by_method, by_model
from vbpinf.reporting.comparison.records import MEASURES, DataSet, Run
from vbpinf.reporting.tables import format_table

OURS = "vbpinf"

_LATEX = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "\n": " ", "\r": " "}
)


@dataclass(frozen=True)
class Column:
    """One alignment under one model. `benchmark` is set only where the paper's figures apply."""

    title: str
    benchmark: str | None
    runs: list[Run]


@dataclass(frozen=True)
class Cell:
    """Averages over the repeats of a method, `runs` of them."""

    mean: float
    sd: float
    runs: int = 1


@dataclass(frozen=True)
class Method:
    source: str
    method: str
    cells: list[Cell | None]


@dataclass(frozen=True)
class BoundsTable:
    columns: list[Column]
    blocks: dict[str, list[Method]]

    def as_csv(self) -> str:
        titles = [column.title + part for column in self.columns for part in ("", " sd")]
        rows = (
            [measure, line.source, line.method]
            + [value for cell in line.cells for value in ((cell.mean, cell.sd) if cell else (None, None))]
            for measure, lines in self.blocks.items()
            for line in lines
        )
        return format_table(["measure", "source", "method", *titles], rows, ",")

    def as_latex(self) -> str:
        rows = [r"\begin{tabular}{lll" + "r" * len(self.columns) + "}", r"\toprule"]
        rows.append(_latex_row(["", "Source", "Method", *(column.title for column in self.columns)]))
        for measure, lines in self.blocks.items():
            rows.append(r"\midrule")
            for line in lines:
                cells = [f"${cell.mean:.2f}$ ({cell.sd:.2f})" if cell else "--" for cell in line.cells]
                rows.append(
                    _latex_row([measure if line is lines[0] else "", line.source, line.method], cells)
                )
        return "\n".join(
            [
                r"% From vbpinf compare. Needs \usepackage{booktabs}.",
                "% LB: lower bound with K samples. ML: log marginal likelihood by importance sampling.",
                *rows,
                r"\bottomrule",
                r"\end{tabular}",
                "",
            ]
        )


def bounds_table(data_sets: Sequence[DataSet]) -> BoundsTable:
    columns = [column for data in data_sets for column in _columns(data)]
    ours = by_method([run for data in data_sets for run in data.runs])
    blocks = {
        title: [
            *_published_lines(measure, columns),
            *(Method(OURS, name, [_cell(measure, runs, c) for c in columns]) for name, runs in ours.items()),
        ]
        for measure, title in MEASURES.items()
    }
    return BoundsTable(columns, blocks)


def _columns(data: DataSet) -> Iterator[Column]:
    for model, runs in by_model(data.runs).items():
        if runs[0].has_published_model:
            yield Column(
                data.name if len(runs) == len(data.runs) else f"{data.name} {model}", data.benchmark, runs
            )
        else:
            yield Column(f"{data.name} {model}", None, runs)


def _published_lines(measure: str, columns: Sequence[Column]) -> Iterator[Method]:
    if any(column.benchmark for column in columns):
        for method, (means, sds) in published.BOUNDS[measure].items():
            cells = dict(zip(published.DATA_SETS, map(Cell, means, sds), strict=True))
            yield Method(published.SOURCE, method, [cells.get(column.benchmark or "") for column in columns])


def _cell(measure: str, runs: Sequence[Run], column: Column) -> Cell | None:
    names = {run.name for run in column.runs}
    pairs = [(run.facts[f"{measure}.mean"], run.facts[f"{measure}.sd"]) for run in runs if run.name in names]
    pairs = [pair for pair in pairs if None not in pair]
    return Cell(fmean(mean for mean, _ in pairs), fmean(sd for _, sd in pairs), len(pairs)) if pairs else None


def _latex_row(words: Sequence[str], typeset: Sequence[str] = ()) -> str:
    return " & ".join([*(word.translate(_LATEX) for word in words), *typeset]) + r" \\"

"""How often the checks for suspect data speak on ordinary alignments, and miss a planted fault.

    python benchmarks/suspect.py REAL_FOLDER [RUN_FOLDER ...]

DS1 to DS8 and each alignment in REAL_FOLDER get the checks before the fit.
Given finished runs, it applies the checks from the fit to them instead. The tables go into the manual.
"""

import random
import textwrap
from collections import Counter
from pathlib import Path

from measuring import parser_for
from pages import put_section, table

from vbpinf.data import benchmark
from vbpinf.data.alignment import Alignment
from vbpinf.data.read_alignment import read_alignment
from vbpinf.model.analysis import Analysis
from vbpinf.suspect.before_fit import findings_before_fit

PAGE = "results.md"
BUILT_IN, TRIALS = tuple(f"ds{number}" for number in range(1, 9)), 5
COMPLEMENT = str.maketrans("ACGTRYKMBDHV", "TGCAYRMKVHDB")


def ungapped(change):
    """The change applied to the residues, with the gaps left where they were."""

    def changed(sequence, generator):
        residues = iter(change([symbol for symbol in sequence if symbol not in "-?"], generator))
        return "".join(symbol if symbol in "-?" else next(residues) for symbol in sequence)

    return changed


def blanked(sequence, generator):
    start = generator.randrange(len(sequence) * 9 // 10)
    return ("-" * start + sequence[start : start + len(sequence) // 10]).ljust(len(sequence), "-")


# Each fault, and the words of the warning that names it.
FAULTS = {
    "Reverse complement": (lambda row, _: row[::-1].translate(COMPLEMENT), "reverse-complemented"),
    "Reversed": (lambda row, _: row[::-1], "reversed"),
    "Complemented": (lambda row, _: row.translate(COMPLEMENT), "looks complemented"),
    "Shifted by one site": (lambda row, _: "-" + row[:-1], "shifted"),
    "Second half shifted": (lambda row, _: row[: len(row) // 2] + row[len(row) // 2 + 2 :] + "--", "shifted"),
    "Shuffled": (ungapped(lambda row, generator: generator.sample(row, len(row))), "random one"),
    "Nine tenths gaps": (blanked, "gaps or unknown"),
}


def findings(alignment):
    return findings_before_fit(Analysis.of({}, alignment))


def summed(found, grave):
    return ", ".join(
        f"{one.check} ({len(one.rows)})" if one.rows else one.check for one in found if one.grave == grave
    )


def row_for(name, found, verbose):
    for finding in found if verbose else ():
        print(f"{name}: {'warning' if finding.grave else 'note'}: {finding.text}")
    return {
        "Data": name,
        "Warnings (taxa)": summed(found, True) or "none",
        "Notes (taxa)": summed(found, False) or "none",
    }


def spoken(rows, noun):
    """A table of those with a finding, and the names of the others."""
    silent = [row["Data"] for row in rows if row["Warnings (taxa)"] == row["Notes (taxa)"] == "none"]
    warned = sum(row["Warnings (taxa)"] != "none" for row in rows)
    text = f"Of {len(rows)} {noun}, {warned} drew a warning. These drew no word: {'; '.join(silent)}."
    others = [row for row in rows if row["Data"] not in silent]
    return "\n\n".join([textwrap.fill(text, 118), *([table(others)] if others else [])])


def planted(alignments):
    rows = []
    for fault, (change, words) in FAULTS.items():
        generator, counts = random.Random(0), Counter()
        for alignment in alignments:
            for row in generator.choices(range(alignment.n_taxa), k=TRIALS):
                sequences = list(alignment.sequences)
                sequences[row] = change(sequences[row], generator)
                broken = Alignment(alignment.taxa, tuple(sequences))
                said = [one.text for one in findings(broken) if one.grave and row in one.rows]
                warned = bool(said) or row in broken.rows_without_data()
                counts.update(
                    {"Planted": 1, "Warned of": warned, "With its cause": any(words in one for one in said)}
                )
        rows.append({"Fault in one sequence": fault, **{key: int(count) for key, count in counts.items()}})
    return rows


def after_fit(folder, verbose):
    from vbpinf.folders.checkpoint import read_checkpoint
    from vbpinf.folders.folder import RunFolder
    from vbpinf.suspect.from_fit import findings_from_fit

    checkpoint = read_checkpoint(RunFolder(folder))
    analysis = checkpoint.inputs.analysis.under(checkpoint.state.model_keys)
    models = dict.fromkeys(choice.spelling for choice in analysis.choices)
    name = f"{checkpoint.results.summary['input']['name']} under {', '.join(models)}"
    return row_for(name, findings_from_fit(checkpoint.results, analysis), verbose)


def main():
    parser = parser_for(__doc__)
    parser.add_argument("real", type=Path)
    parser.add_argument("runs", type=Path, nargs="*")
    parser.add_argument("--verbose", action="store_true", help="print each finding")
    options = parser.parse_args()
    paths = [Path(benchmark.alignment_path(name)) for name in BUILT_IN]
    paths += sorted(p for p in options.real.iterdir() if p.suffix != ".tsv" and "partitions" not in p.name)
    alignments = {path.name: read_alignment(path) for path in paths}
    if options.runs:
        put_section(
            PAGE, "after", spoken([after_fit(folder, options.verbose) for folder in options.runs], "runs")
        )
    else:
        rows = [row_for(name, findings(one), options.verbose) for name, one in alignments.items()]
        put_section(PAGE, "before", spoken(rows, "alignments"))
        put_section(
            PAGE, "planted", table(planted([one for one in alignments.values() if one.datatype == "dna"]))
        )


if __name__ == "__main__":
    main()

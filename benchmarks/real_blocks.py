"""Count the files with a mrbayes block that run as they were written, beside those that MrBayes accepts.

    python benchmarks/real_blocks.py <folder>

A file runs if it resolves to an analysis and its model is built. MrBayes reads a copy that ends before the
first chain, so give only files that you would let it execute.
"""

import re
import shutil
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

from measuring import parser_for
from pages import table

from vbpinf.data.formats.nexus_execute import commands_in
from vbpinf.errors import VbpinfError
from vbpinf.model.joint import model_for
from vbpinf.resolving.analysis import resolve
from vbpinf.settings.compose import Composer

CHAIN = re.compile(rb"(?i)(?<![\w.=/-])(?=(?:mcmc|ss|sump|sumt)[\s;])")


def has_block(path):
    try:
        return any(command.block == "mrbayes" for command in commands_in(str(path)))
    except VbpinfError:
        return False


def our_refusal(path):
    try:
        model_for(
            resolve(Composer("train").compose({"alignment": str(path), "mrbayes_block": True})), "torch"
        )
    except VbpinfError as error:
        return " ".join(str(error).replace(f"{path}, ", "").split())
    return ""


def mrbayes_accepts(copy):
    copy.write_bytes(CHAIN.sub(b"quit; ", copy.read_bytes()))
    done = subprocess.run(["mb", copy.name], cwd=copy.parent, input=b"", capture_output=True, timeout=300)
    return b"Successfully read matrix" in done.stdout and not re.search(rb"Error (in|when)", done.stdout)


def main():
    parser = parser_for(__doc__)
    parser.add_argument("folder", type=Path)
    folder, counts = parser.parse_args().folder, Counter()
    with tempfile.TemporaryDirectory() as name:
        copies = shutil.copytree(folder, Path(name) / "copies")
        for path in sorted(path for path in folder.rglob("*") if path.is_file() and has_block(path)):
            refusal, accepted = our_refusal(path), mrbayes_accepts(copies / path.relative_to(folder))
            counts[accepted, not refusal] += 1
            print(
                f"{path.relative_to(folder)}{'' if accepted else ' (not for MrBayes)'}: {refusal or 'runs'}"
            )
    rows = [
        {"MrBayes": label, "Run": counts[accepted, True], "Refused": counts[accepted, False]}
        for accepted, label in ((True, "Accepts"), (False, "Refuses"))
    ]
    print(f"\n{table(rows)}")


if __name__ == "__main__":
    main()

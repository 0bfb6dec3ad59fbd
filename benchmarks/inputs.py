"""Finds the real inputs that `inputs.toml` lists, and checks them.

    python benchmarks/inputs.py DATA

DATA holds them under the manifest's names, in any subfolders. The command reports each one.
"""

import gzip
import hashlib
import sys
import tomllib
from pathlib import Path

from measuring import parser_for

_SOURCES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
MANIFEST = {
    name: entry | {"source": source} for source, files in _SOURCES.items() for name, entry in files.items()
}


class WrongInput(SystemExit):
    """Ends a script with its message."""


def find(data, name):
    """The whole path of the file under `data` that has this name and the manifest's checksum."""
    entry, files = MANIFEST[name], sorted(data.resolve().rglob(name))
    for file in files:
        content = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
        if hashlib.sha256(content).hexdigest() == entry["sha256"]:
            return file
    fault = f"{files[0]} has another checksum than the manifest's" if files else f"{data} has no {name}"
    raise WrongInput(f"{fault}. Its origin is {entry['source']}: {entry['origin']}.")


def main():
    parser = parser_for(__doc__)
    parser.add_argument("data", type=Path)
    data, faults = parser.parse_args().data, []
    for name in MANIFEST:
        try:
            print(find(data, name))
        except WrongInput as fault:
            faults.append(str(fault))
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()

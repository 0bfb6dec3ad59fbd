"""The shipped examples, the alignments DS1-DS8, and the reference posteriors of DS1-DS4.

The benchmark is published with Zhang (2020) under no licence, so it is fetched and never shipped.
"""

import hashlib
import os
from functools import cache
from pathlib import Path

from vbpinf.data.cache import cache_folder
from vbpinf.errors import VbpinfError

SOURCE = "https://raw.githubusercontent.com/zcrabbit/vbpi-nf/ba68c5d3beba22c94aa79f68ee0631f6d222432b/data/"
_SHIPPED = ("example", "dated_example")
NAMES = (*_SHIPPED, *(f"ds{number}" for number in range(1, 9)))

_HERE = Path(__file__).parent
_TIMEOUT_SECONDS = 20


def alignment_path(name: str) -> Path:
    if _known(name) in _SHIPPED:
        return _HERE / "example" / f"{name}.fasta"
    return _fetch([f"hohna_datasets_fasta/{name.upper()}.fasta"])[0]


def reference_paths(name: str) -> list[Path]:
    """The .trprobs files of ten long MrBayes runs, or none if the data set has no reference."""
    folder = f"raw_data_DS1-11/{_known(name).upper()}/"
    return _fetch([file for file in _checksums() if file.startswith(folder)])


def _known(name: str) -> str:
    if name not in NAMES:
        raise VbpinfError(f"There is no data set {name!r}. Choose from {', '.join(NAMES)}.")
    return name


@cache
def _checksums() -> dict[str, str]:
    lines = (_HERE / "benchmark.sha256").read_text(encoding="utf-8").splitlines()
    return {file: checksum for checksum, file in map(str.split, lines)}


def _fetch(files: list[str]) -> list[Path]:
    if mirror := os.environ.get("VBPINF_DATA"):
        return [_from_mirror(Path(mirror).expanduser(), file) for file in files]
    folder = cache_folder() / "data"
    missing = [file for file in files if not _is_sound(folder, file)]
    for done, file in enumerate(missing):
        try:
            _download(folder, file)
        except (OSError, ValueError) as error:
            raise VbpinfError(_how_to_fetch(folder, missing[done:], error)) from None
    return [folder / file for file in files]


def _is_sound(folder: Path, file: str) -> bool:
    try:
        return hashlib.sha256((folder / file).read_bytes()).hexdigest() == _checksums()[file]
    except OSError:
        return False


def _from_mirror(mirror: Path, file: str) -> Path:
    if not _is_sound(mirror, file):
        cause = (
            "cannot be read or fails its SHA-256 checksum" if os.path.lexists(mirror / file) else "is missing"
        )
        raise VbpinfError(
            f"{mirror / file} {cause}. Put {SOURCE}{file} there, or unset VBPINF_DATA to have it downloaded."
        )
    return mirror / file


def _download(folder: Path, file: str) -> None:
    """Pooch moves the file into place only once it is whole and has the right checksum."""
    import pooch  # Slow to import, and needed only once.

    pooch.get_logger().setLevel("WARNING")
    target = folder / file
    target.parent.mkdir(parents=True, exist_ok=True)
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    pooch.retrieve(
        SOURCE + file, f"sha256:{_checksums()[file]}", target.name, target.parent, None, downloader
    )


def _how_to_fetch(folder: Path, files: list[str], error: Exception) -> str:
    if isinstance(error, ValueError):
        cause = "what arrived fails its SHA-256 checksum"
    elif (response := getattr(error, "response", None)) is not None:
        cause = f"the server answered {response.status_code}"
    else:
        cause = getattr(error, "strerror", None) or "there is no connection"
    if len(files) == 1:
        cure = f"Fetch {SOURCE}{files[0]} and save it as {folder / files[0]}"
    else:
        cure = f"Fetch these files from {SOURCE} and save them under the same paths in {folder}: "
        cure += ", ".join(files)
    return (
        f"The benchmark data could not be downloaded ({cause}). {cure}. "
        "Or set VBPINF_DATA to a folder that holds the files under those paths."
    )

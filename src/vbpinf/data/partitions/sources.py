"""The alignment of an analysis, where a partition file has a say in it or it comes in several files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from vbpinf.data.alignment import Alignment, Region, regions_of
from vbpinf.data.datatypes import guess_datatype, is_surely_dna
from vbpinf.data.faults import Fault, faults_in, shown
from vbpinf.data.joining import join_alignments
from vbpinf.data.partitions.choose import is_file_choice, is_own
from vbpinf.data.partitions.files import PartitionFile
from vbpinf.data.partitions.model_words import read_word
from vbpinf.data.partitions.nexus_sets import GIVEN_ALIGNMENT, named_files
from vbpinf.data.partitions.scheme import Scheme, Subset
from vbpinf.data.read_alignment import as_alignment, read_alignment, read_mixed
from vbpinf.data.statements import Ledger, Origin
from vbpinf.data.text import local_path
from vbpinf.errors import VbpinfError


def read_data(
    source: Any,
    datatype: str = "auto",
    partitions: str | os.PathLike[str] | None = None,
    vcf_reference: str | os.PathLike[str] | None = None,
    numbers_sites: bool = False,
) -> Alignment:
    """From what `as_alignment` takes, a folder or a list of files, or the files that `partitions` names.

    Its columns may have weights, unless there are partitions or something else `numbers_sites`.
    """
    is_one_file = isinstance(source, str | os.PathLike) and not os.path.isdir(local_path(source))  # noqa: PTH112
    if is_one_file and (vcf_reference or not partitions):
        weighted = not (partitions or numbers_sites)
        return read_alignment(source, datatype, vcf_reference=vcf_reference, weighted=weighted)
    if vcf_reference:
        raise VbpinfError("vcf_reference goes with one VCF file as the alignment.")
    choice = os.fspath(partitions) if partitions else None
    file = PartitionFile(choice) if choice and is_file_choice(choice) else None
    if file and _names_files(file):
        return _join_named(file, source, datatype)
    if paths := _several_files(source):
        return _join_files(
            paths, datatype, os.fspath(source) if isinstance(source, str | Path) else "alignment"
        )
    if file and datatype in ("auto", "mixed") and isinstance(source, str | os.PathLike):
        return _typed_by(file, source, datatype)
    return as_alignment(source, "mixed" if datatype == "auto" and is_own(choice) else datatype)


def names_alignments(partitions: str | os.PathLike[str] | None) -> bool:
    """Whether the partition file brings its own data, so that no alignment need be given."""
    choice = partitions and os.fspath(partitions)
    return bool(choice and is_file_choice(choice) and _names_files(PartitionFile(choice)))


def _names_files(file: PartitionFile) -> bool:
    return any(name != GIVEN_ALIGNMENT for name in named_files(file.commands))


def _several_files(source: Any) -> list[Path]:
    if isinstance(source, list | tuple) and all(isinstance(one, str | os.PathLike) for one in source):
        return [Path(one) for one in source]
    if not isinstance(source, str | os.PathLike) or not os.path.isdir(local_path(source)):  # noqa: PTH112
        return []
    files = sorted(one for one in local_path(source).iterdir() if one.is_file() and one.name[0] != ".")
    if not files:
        raise VbpinfError(f"{os.fspath(source)}: this folder holds no files.")
    return files


def _join_files(paths: list[Path], datatype: str, source: str) -> Alignment:
    """Each is called by its name without the extension, if those differ."""
    stems = [path.name.removesuffix(".gz").rsplit(".", 1)[0] for path in paths]
    titles = stems if len(set(stems)) == len(stems) else list(map(str, paths))
    if len({local_path(path).resolve() for path in paths}) < len(paths):
        raise VbpinfError(f"{source}: a file is given twice.")
    ledger, parts = Ledger(), {}
    for title, path in zip(titles, paths, strict=True):
        try:
            parts[title] = read_alignment(path, datatype)
        except VbpinfError as error:
            ledger.record(Origin(""), str(path), "refused", str(error))
    ledger.refuse_if_needed()
    with faults_in(source):
        return join_alignments(parts, source)


def _join_named(file: PartitionFile, source: Any, datatype: str) -> Alignment:
    given = Path(source) if isinstance(source, str | os.PathLike) else None
    ledger, parts, used = Ledger(), {}, set()
    for name, (line, declared) in named_files(file.commands).items():
        with ledger.applying(Origin(file.path, line), "charset"):
            if name == GIVEN_ALIGNMENT and source is None:
                raise Fault("this set names no file, as others do. Name one, or give alignment=.")
            path = source if name == GIVEN_ALIGNMENT else _found(name, local_path(file.path).parent, given)
            used.add(local_path(path).resolve() if isinstance(path, str | os.PathLike) else None)
            try:
                parts[name] = as_alignment(path, declared if datatype == "auto" and declared else datatype)
            except VbpinfError as error:
                raise Fault(str(error)) from None
    ledger.refuse_if_needed()
    is_unused = source is not None and (given and local_path(given).resolve()) not in used
    note = f"{given or 'The given alignment'} is not used: the sets of {file.path} name other files."
    with faults_in(file.path):
        return join_alignments(parts, file.path, [note] * is_unused)


def _found(name: str, folder: Path, given: Path | None) -> Path:
    """IQ-TREE writes the paths that it was given, which may be of another folder or machine."""
    path, last = local_path(name), name.replace("\\", "/").rpartition("/")[2]
    places = [folder / path, path, *([given] if given and given.name == last else []), folder / last]
    for place in places:
        if os.path.exists(place):  # noqa: PTH110 (Path.exists raises on a name that is too long.)
            return place
    raise Fault(
        f"the set is of the file {shown(name)}, which is neither beside the partition file nor in the "
        "working folder."
    )


def _typed_by(file: PartitionFile, path: str | os.PathLike[str], datatype: str) -> Alignment:
    """FASTA and PHYLIP cannot say that their columns are of several types, but a partition file can."""

    def regions(sequences: Sequence[str]) -> tuple[Region, ...]:
        return _regions(file.scheme(len(sequences[0])), sequences)

    try:
        plain = read_alignment(path, datatype)
    except VbpinfError:
        if mixed := read_mixed(path, regions):
            return mixed
        raise
    if plain.declarations or len(set(map(_declared, file.scheme(plain.n_sites).subsets)) - {None}) < 2:
        return plain
    return read_mixed(path, regions) or plain


def _declared(subset: Subset) -> str | None:
    try:
        return subset.datatype or (subset.word and read_word(subset.word).datatype)
    except Fault:  # It is refused with its line later.
        return None


def _regions(scheme: Scheme, sequences: Sequence[str]) -> tuple[Region, ...]:
    """The symbols decide, so that a wrong word is refused at its line. It settles only what could be DNA."""
    scheme.ledger.refuse_if_needed()
    rest = set(range(len(sequences[0]))).difference(*(one.sites for one in scheme.subsets))
    types: dict[int, str] = {}
    for subset in [*scheme.subsets, Subset("", sorted(rest))]:
        rows = ["".join(map(sequence.__getitem__, subset.sites)) for sequence in sequences]
        kind, declared = guess_datatype(rows), _declared(subset)
        if kind == "dna" and declared and not any(map(is_surely_dna, rows)):
            kind = declared
        types |= dict.fromkeys(subset.sites, kind)
    return regions_of(types[site] for site in range(len(types)))

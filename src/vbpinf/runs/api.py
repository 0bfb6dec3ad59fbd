"""`fit` and `load`."""

import dataclasses
import os
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from vbpinf.data.reading import reading_once
from vbpinf.folders.identity import as_continued
from vbpinf.runs.finished import open_run
from vbpinf.runs.fitting import Fitting
from vbpinf.runs.posterior import Posterior
from vbpinf.runs.progress_bars import progress_if
from vbpinf.settings.compose import Composer
from vbpinf.settings.outside_classes import import_classes
from vbpinf.settings.typed_text import with_home


def fit(
    alignment: Any = None,
    *,
    progress: bool = True,
    config_dir: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Posterior:
    """Fit a posterior to a path, an `Alignment`, a Biopython alignment or a mapping of names to sequences.

    Every key of `vbpinf train` is a keyword. A group takes a name, `model="gtr"`, or a mapping with its
    settings, `support={"name": "trees", "files": "*.nwk"}`. Nothing is written unless `out` is given, and
    `tracker` is "none" unless given. `config_dir` holds further YAML files, such as flow/mine.yaml.

    >>> posterior = vbpinf.fit("apes.fasta", model="hky")
    >>> sorted(sorted(split.taxa) for split in posterior.splits if split.probability > 0.9)[-1]
    ['Macaca', 'Papio', 'Pongo']
    """
    with reading_once():
        config, alignment = compose_keywords(alignment, settings, config_dir)
        fitting = Fitting(as_continued(config), alignment, config_dir)
    if fitting.left_behind:
        warnings.warn(fitting.left_behind, stacklevel=2)
    import_classes(config, config_dir)
    run = fitting.run(progress_if(progress))
    return load(run.folder.path) if run.folder else Posterior(run, run.results)


def load(
    folder: str | os.PathLike[str],
    *,
    trust: str | None = None,
    config_dir: str | os.PathLike[str] | None = None,
) -> Posterior:
    """Open a finished run's folder, which is only read.

    If its flow is not part of vbpinf, import the flow's module first, or name its class as `trust`.

    >>> _ = vbpinf.fit("apes.fasta", out="apes-run")
    >>> vbpinf.load("apes-run").taxa[:2]
    ('Homo', 'Pan')
    """
    run = open_run(with_home(os.fspath(folder)), trust, config_dir)
    assert run.folder
    return Posterior(run, dataclasses.replace(run.results, summary=run.folder.read_summary()))


def compose_keywords(
    alignment: Any, settings: Mapping[str, Any], config_dir: str | os.PathLike[str] | None
) -> tuple[dict[str, Any], Any]:
    """The configuration that the arguments of `fit` give, and the alignment if it is not in a file."""
    dotted = {"tracker": "none"} | _dotted(settings)
    if isinstance(alignment, str | os.PathLike):
        dotted["alignment"], alignment = alignment, None
    elif alignment is not None:
        dotted["data"] = None
        alignment = list(alignment) if isinstance(alignment, Iterator) else alignment  # It is read again.
    elif not dotted.keys() & {"data", "partitions"}:
        raise TypeError("fit() needs an alignment, or data= with the name of a built-in one.")
    config = Composer("train", config_dir).compose(dotted, alignment)
    return config, alignment


def _dotted(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    dotted: dict[str, Any] = {}
    for key, value in settings.items():
        if isinstance(value, Mapping):
            dotted |= _dotted(value, f"{prefix}{key}.")
        else:
            name = f"{prefix}{key}".removesuffix(".name" if prefix.count(".") < 2 else "")
            # A flow's class may take options that its YAML file does not list.
            dotted[f"+{name}" if ".options." in name else name] = _builtin(value)
    return dotted


def _builtin(value: Any) -> Any:
    """NumPy's scalars, as a loop over an array gives them, are not types that OmegaConf takes."""
    return value.tolist() if hasattr(value, "tolist") else value

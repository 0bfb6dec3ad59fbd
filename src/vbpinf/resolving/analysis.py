"""The one place where the keys, the files and the block are read for what is analysed."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from vbpinf.data import benchmark
from vbpinf.data.constant_sites import with_constant_sites
from vbpinf.data.constraints import with_constraints
from vbpinf.data.formats.vcf import ONLY_RECORDS
from vbpinf.data.joining import remarks_on_joining
from vbpinf.data.reading import Reading, Request, read, without_taxa
from vbpinf.data.statements import Ledger, Origin
from vbpinf.data.text import noting_files
from vbpinf.errors import VbpinfError
from vbpinf.model.analysis import Analysis
from vbpinf.model.settings import as_mapping, default_model, model_settings
from vbpinf.resolving.exclusions import check_excluded_taxa
from vbpinf.resolving.groups import outgroup_names
from vbpinf.resolving.layouts import layout_of, left_unread
from vbpinf.resolving.model_check import check_merge, check_models
from vbpinf.resolving.timing import timing_for
from vbpinf.resolving.typed_keys import was_typed
from vbpinf.settings.typed_text import names_in

_KEYS_WITH_ORIGINS = (
    *("model", "rates", "coding", "link", "branch_prior"),
    *("partitions", "constraints", "dates", "calibrations", "exclude_taxa", "exclude_sites"),
)


def resolve(config: dict[str, Any], given: Any = None) -> Analysis:
    """`given` is the alignment, if the keys do not name it. One refusal has the causes of every part."""
    reading = reading_of(config, given)
    alignment, block = reading.alignment, reading.block
    if "model" in config["defaulted"]:
        config = config | {"model": as_mapping(model_settings(default_model(alignment.datatype)))}
    if ONLY_RECORDS in alignment.notes and (config["constant_sites"] or config["coding"]):
        alignment = replace(alignment, notes=tuple(one for one in alignment.notes if one != ONLY_RECORDS))
    ledger, timing = Ledger(), None
    analysis = described_by(config, Analysis.of(config, alignment, block and block.layout))
    if given is None and not (config["alignment"] or config["data"]):  # The partition file names the data.
        analysis = replace(analysis, name=Path(config["partitions"]).name)
    layout = replace(analysis.layout, deleted=reading.deleted)
    with noting_files() as files:
        with ledger.gathering():
            check_excluded_taxa(config["exclude_taxa"], [*alignment.taxa, *reading.deleted])
        with ledger.gathering():
            _check_outgroup(config, reading, ledger)
        with ledger.gathering():
            layout = replace(layout_of(config, reading), deleted=reading.deleted)
            if config["constant_sites"]:
                alignment, layout = with_constant_sites(alignment, layout, config["constant_sites"])
                analysis = replace(analysis, alignment=alignment)
            check_models(replace(analysis, layout=layout))
            check_merge(replace(analysis, layout=layout), ledger)
        if config["clock"]["name"] != "none":
            timing = timing_for(config, alignment, layout, block and block.dating, ledger)
        else:
            with ledger.gathering():
                if config["constraints"]:
                    layout = with_constraints(layout, config["constraints"], alignment.taxa)
    ledger.refuse_if_needed()
    layout = layout.saying(*ledger.statements, *remarks_on_joining(alignment))
    layout = layout.saying(*left_unread(config, reading, layout.statements))
    lines = {key: at for key, at in block.origins.items() if key in config["from_block"]} if block else {}
    origins, files = analysis.origins | lines, reading.files | files
    analysis = replace(analysis, origins=origins, files=files, source_checksum=reading.source_checksum)
    return replace(analysis, layout=layout, timing=timing)


def reading_of(config: dict[str, Any], given: Any = None) -> Reading:
    if given is None:
        given = config["alignment"] or (config["data"] and benchmark.alignment_path(config["data"]))
    request = Request(
        alignment=given,
        datatype=config["datatype"],
        partitions=None if "partitions" in config["from_block"] else config["partitions"],
        mrbayes_block=config["mrbayes_block"],
        over_block=tuple(config["over_block"]),
        vcf_reference=config["vcf_reference"],
        excludes_sites=bool(config["exclude_sites"]),
    )
    reading = read(request)
    excluded = names_in(config["exclude_taxa"], reading.alignment.taxa)
    return without_taxa(reading, request, excluded) if excluded else reading


def _check_outgroup(config: dict[str, Any], reading: Reading, ledger: Ledger) -> None:
    if outgroup_names(config["outgroup"], reading.alignment.taxa, reading.deleted) or not config["outgroup"]:
        return
    if "outgroup" in config["from_block"]:
        ledger.record(Origin(""), "outgroup", "noted", "The block's outgroup is excluded, and roots nothing.")
    else:
        raise VbpinfError("Every taxon of outgroup= is excluded. Name another, or leave out outgroup=.")


def described_by(config: dict[str, Any], analysis: Analysis) -> Analysis:
    """With its name, and the origins that the keys alone tell."""
    usual = Analysis.of({}, analysis.alignment, analysis.layout)
    typed = [key for key in _KEYS_WITH_ORIGINS if was_typed(key, config) and config[key]]
    typed = [key for key in typed if key != "branch_prior" or analysis.branch_prior != usual.branch_prior]
    typed += [f"{group}.{key}" for group in ("clock", "tree_prior") for key in config[group] if key != "name"]
    origins = {key: Origin(f"{key}=") for key in typed}
    origins |= dict.fromkeys(config["from_block"], Origin("the mrbayes block"))
    origins |= {"data": Origin(f"data={config['data']}")} if config["data"] else {}
    from_block = tuple(f"{key}={_as_typed(value)}" for key, value in config["from_block"].items())
    return replace(analysis, name=data_name(config), origins=origins, from_block=from_block)


def _as_typed(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_as_typed, value))}]"
    return f"{value:g}" if isinstance(value, float) else str(value).lower() if value is True else str(value)


def data_name(config: dict[str, Any]) -> str:
    if isinstance(files := config["alignment"], list):
        folder, *others = {Path(file).parent for file in files}
        if folder.name and not others:
            return f"{folder.name} ({len(files)} files)"
        return f"{Path(files[0]).name} and {len(files) - 1} more"
    return config["data"] or Path(files or "alignment").name

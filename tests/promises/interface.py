"""Lists what a program can rely on in the vbpinf that is imported, one fact to a line.

    PYTHONPATH=CHECKOUT/src python tests/promises/interface.py > tests/promises/VERSION.txt

A release's list is made once, from its own checkout.
"""

import contextlib
import importlib.util
import inspect
import tempfile
from pathlib import Path

import vbpinf

try:
    from vbpinf.settings.compose import Composer
except ImportError:  # Version 0.1
    from vbpinf.runs.compose import Composer

RUN = str(Path(__file__).parents[1] / "runs" / "format-1")
COMMANDS = {
    "train": {},
    **{command: {"run": RUN} for command in ("evaluate", "gaps", "summarize")},
    "compare": {"runs": RUN},
}
WITH_OWN_KEYS = {
    *("flow=realnvp", "model=gtr", "model=hky", "model=paml", "rates=invgamma", "branch_prior=gammadir"),
    *("support=trees", "support=ufboot", "estimator=rws", "trainer=gpu", "logger=tensorboard", "logger=csv"),
    *("callbacks=early_stopping", "callbacks=model_checkpoint"),
}
# The manuals' examples imported these from their modules.
BY_MODULE = {
    "model.simulate": ("simulate_alignment", "simulate_from_prior"),
    "model.reversible": ("ReversibleModel",),
    "numerics.streams": ("uniforms",),
}


def calls(name, function):
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # An exception's class has no signature.
        return
    named = [one for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    yield f"{name} can be called"
    yield from (
        f"{name} needs {one.name}" for one in named if one.default is one.empty and one.name != "self"
    )
    for place, one in enumerate(parameters):
        if one.kind is one.POSITIONAL_OR_KEYWORD and one.name != "self":
            yield f"{name} takes {one.name} at {place}"
        elif one.kind is one.KEYWORD_ONLY:
            yield f"{name} takes {one.name}"
        elif one.kind is one.VAR_KEYWORD:
            yield f"{name} takes any keyword"


def members(name, thing):
    yield from calls(name, thing)
    ours = [base for base in getattr(thing, "__mro__", ()) if base.__module__.startswith("vbpinf")]
    for member in {one for base in ours for one in (*vars(base), *inspect.get_annotations(base))}:
        if not member.startswith("_"):
            yield f"{name}.{member} exists"
            if callable(method := getattr(thing, member, None)) and inspect.isroutine(method):
                yield from calls(f"{name}.{member}", method)


def names():
    for name in vbpinf.__all__:
        yield f"{name} exists"
        yield from members(name, getattr(vbpinf, name))
    for module, documented in BY_MODULE.items():
        for name in documented:
            with contextlib.suppress(ImportError, AttributeError):
                yield from members(
                    f"{module}.{name}", getattr(importlib.import_module(f"vbpinf.{module}"), name)
                )


def dotted(nested, prefix=""):
    for key, value in nested.items():
        yield prefix + key
        yield from dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else ()


def keys(matrix):
    companions = {"support=trees": {"support.files": "a.nwk"}, "model=paml": {"model.file": str(matrix)}}
    for command, needed in COMMANDS.items():
        if not importlib.util.find_spec(f"vbpinf.{command}"):
            continue
        composer = Composer(command)
        configs = [composer.compose(needed)]
        for group in [*configs[0], "experiment"]:
            for option in composer.options(group):
                yield f"{command} has {(choice := f'{group}={option}')}"
                if choice in WITH_OWN_KEYS:
                    configs.append(composer.compose({group: option} | companions.get(choice, {})))
        yield from (f"{command} has {key}" for config in configs for key in dotted(config))


def facts():
    with tempfile.TemporaryDirectory() as folder:
        (matrix := Path(folder, "matrix.dat")).write_text("1 " * 190 + "0.05 " * 20)
        return {*names(), *keys(matrix)}


if __name__ == "__main__":
    print(*sorted(facts()), sep="\n")

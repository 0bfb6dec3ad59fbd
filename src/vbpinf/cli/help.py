"""`--help`, written from the schema and the folders of conf/."""

import dataclasses
import inspect
import textwrap

from vbpinf.settings.checks import CHOICES
from vbpinf.settings.schema import CONF, SCHEMAS

_WIDTH, _INDENT = 100, 18
_OPTIONS = """Options:
  -m, --multirun  Run a job for each combination of values: seed=0,1,2 or "seed=range(3)"
  --config-dir D  Look for more YAML files, and for the classes that they name, in the folder D
  --cfg           Print the whole configuration, with every nested key and default, and run nothing"""


def help_text(command: str) -> str:
    schema = SCHEMAS[command]
    keys = "\n".join(_entry(key) for key in dataclasses.fields(schema))
    usage = f"Usage: vbpinf {command} [options] [key=value ...]"
    return "\n\n".join([usage, inspect.getdoc(schema) or "", f"Keys:\n{keys}", _OPTIONS])


def _entry(key: dataclasses.Field[object]) -> str:
    choices = CHOICES.get(key.name) or sorted(file.stem for file in (CONF / key.name).glob("*.yaml"))
    text = key.metadata["help"] + (f": {', '.join(choices)}" if choices else "")
    if key.default not in (None, dataclasses.MISSING, "???"):
        text += f" (default {key.default})"
    return textwrap.fill(
        text, _WIDTH, initial_indent=f"  {key.name}".ljust(_INDENT), subsequent_indent=" " * _INDENT
    )

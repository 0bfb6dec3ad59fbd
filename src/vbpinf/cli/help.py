"""`--help`, written from the schema and the folders of conf/."""

import dataclasses
import inspect
import textwrap

from vbpinf.conf_files import shipped_options
from vbpinf.settings.checks import CHOICES
from vbpinf.settings.schema import SCHEMAS

_WIDTH, _INDENT = 100, 20
_OPTIONS = """Options:
  -m, --multirun    Run a job for each combination of values: seed=0,1,2 or "seed=range(3)"
  --config-dir D    Look for more YAML files, and for the classes that they name, in the folder D
  --cfg             Print the whole configuration, with every nested key and default, and run nothing
  --hydra-help      List Hydra's further options, such as --info, --config-name and tab completion"""


def help_text(command: str) -> str:
    schema = SCHEMAS[command]
    keys = "\n".join(_entry(key) for key in dataclasses.fields(schema))
    usage = f"Usage: vbpinf {command} [FILE] [options] [key=value ...]"
    return "\n\n".join([usage, inspect.getdoc(schema) or "", f"Keys:\n{keys}", _OPTIONS])


def _entry(key: dataclasses.Field[object]) -> str:
    choices = CHOICES.get(key.name) or shipped_options(key.name)
    text = key.metadata["help"] + (f": {', '.join(choices)}" if choices else "")
    if key.default not in (None, dataclasses.MISSING, "???"):
        text += f" (default {key.default})"
    return textwrap.fill(
        text, _WIDTH, initial_indent=f"  {key.name}".ljust(_INDENT), subsequent_indent=" " * _INDENT
    )

"""Finds the flow class that a configuration names."""

import importlib
import sys

from vbpinf.errors import VbpinfError
from vbpinf.variational.flows.flow import Flow

_OWN_FLOWS = "vbpinf.variational.flows."


def find_flow(target: str) -> type[Flow]:
    """The class named `module.Class`.

    The name may come from a run's folder, so only our own modules are imported here. Any other must have
    been imported already, on the user's word.
    """
    module_name, _, class_name = target.rpartition(".")
    module = sys.modules.get(module_name)
    if module is None and module_name.startswith(_OWN_FLOWS):
        try:
            module = importlib.import_module(module_name)
        except ModuleNotFoundError:
            raise VbpinfError(f"This version of vbpinf has no flow {target!r}.") from None
    if module is None:
        raise VbpinfError(f"The flow {target!r} is not part of vbpinf, and {module_name!r} is not imported.")
    found = vars(module).get(class_name)
    if not (isinstance(found, type) and issubclass(found, Flow)):
        raise VbpinfError(f"{target!r} is not a subclass of vbpinf.Flow.")
    return found

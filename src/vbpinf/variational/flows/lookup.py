"""Finds the flow class that a configuration names."""

from vbpinf.named_classes import find_class
from vbpinf.variational.flows.flow import Flow


def find_flow(target: str) -> type[Flow]:
    return find_class(target, Flow)

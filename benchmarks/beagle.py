"""One tree's likelihood from BEAGLE's SSE kernels (double precision), through its C interface."""

import ctypes
import ctypes.util

import numpy as np

from vbpinf.model.patterns import allowed_states

_VECTOR_SSE, _PROCESSOR_CPU, _NONE = 1 << 11, 1 << 15, -1


class _InstanceDetails(ctypes.Structure):
    _fields_ = [
        ("resource", ctypes.c_int),
        ("resource_name", ctypes.c_char_p),
        ("implementation", ctypes.c_char_p),
        ("description", ctypes.c_char_p),
        ("flags", ctypes.c_long),
    ]


def _ints(values):
    return np.ascontiguousarray(values, np.int32).ctypes


def _doubles(values):
    return np.ascontiguousarray(values, np.float64).ctypes


class Beagle:
    """Set up in BEAGLE's favour: compact tips, no rescaling, and the model loaded outside the timed call."""

    def __init__(self, patterns, process):
        if not (path := ctypes.util.find_library("hmsbeagle")):
            raise SystemExit("BEAGLE (libhmsbeagle) is not installed.")
        self.library = ctypes.CDLL(path)
        frequencies, rates = process.frequencies[0], process.rates[0]
        taxa, states, details = patterns.n_taxa, len(frequencies), _InstanceDetails()
        allowed = allowed_states(patterns.state_sets, np.arange(states))
        compact = np.isin(allowed.sum(2), (1, states)).all(1)
        sizes = taxa, 2 * taxa - 2 - compact.sum(), compact.sum(), states, len(patterns), 1, 2 * taxa - 3
        required = ctypes.c_long(_VECTOR_SSE | _PROCESSOR_CPU)
        self.instance = self.library.beagleCreateInstance(
            *map(int, sizes), len(rates), 0, None, 0, ctypes.c_long(0), required, ctypes.byref(details)
        )
        if self.instance < 0:
            raise SystemExit(f"BEAGLE has no SSE implementation here (error {self.instance}).")
        self.implementation = details.implementation.decode()
        for taxon, sets in enumerate(allowed):
            if compact[taxon]:
                self._call("SetTipStates", taxon, _ints(np.where(sets.all(1), states, sets.argmax(1))))
            else:
                self._call("SetTipPartials", taxon, _doubles(sets))
        self._call("SetPatternWeights", _doubles(patterns.weights))
        self._call("SetStateFrequencies", 0, _doubles(frequencies))
        self._call("SetCategoryRates", _doubles(rates))
        self._call("SetCategoryWeights", 0, _doubles(np.full(len(rates), 1 / len(rates))))
        system = process.vectors, process.inverse, process.eigenvalues
        self._call("SetEigenDecomposition", 0, *(_doubles(part[0]) for part in system))

    def prepare(self, children, lengths):
        """A function of no arguments that returns this tree's log-likelihood."""
        n_edges, none = len(lengths), np.full(len(children), _NONE)
        first, second = children.T
        nodes = len(children) + 2 + np.arange(len(children))
        operations = _ints(np.column_stack([nodes, none, none, first, first, second, second]))
        edges, times = _ints(np.arange(n_edges)), _doubles(lengths)
        top, zero, unscaled, value = _ints([n_edges]), _ints([0]), _ints([_NONE]), ctypes.c_double()
        root = top, zero, zero, None, None, zero, zero, unscaled, 1, ctypes.byref(value), None, None

        def log_likelihood():
            self._call("UpdateTransitionMatrices", 0, edges, None, None, times, n_edges)
            self._call("UpdatePartials", operations, len(children), _NONE)
            self._call("CalculateEdgeLogLikelihoods", *root)
            return value.value

        return log_likelihood

    def _call(self, name, *arguments):
        if code := getattr(self.library, "beagle" + name)(self.instance, *arguments):
            raise RuntimeError(f"beagle{name} returned {code}")

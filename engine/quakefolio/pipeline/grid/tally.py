"""What a layer holds, counted a tile at a time: its classes, its flags and the range of its numbers."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quakefolio.kernels.compile import frozen
from quakefolio.kernels.grouping import count_codes
from quakefolio.pipeline.grid.layers import FLAGS, Layer, LayerValues
from quakefolio.risk.flags import FlagTally


@dataclass
class Tally:
    flags: FlagTally = field(default_factory=FlagTally)
    counts: dict[str, Counter] = field(default_factory=dict)
    """Variable → how often each class or outcome occurs."""
    ranges: dict[str, np.ndarray] = field(default_factory=dict)
    """Variable → (band, least or greatest)."""

    @classmethod
    def of(cls, layer: Layer, values: LayerValues) -> "Tally":
        tally = cls(FlagTally.of(values[FLAGS.name]))
        for variable in layer.variables:
            array = values[variable.name]
            if variable.counted_as:
                counts = np.empty(1 + len(variable.codes), np.int64)
                count_codes(frozen(array.ravel(), np.uint8), counts)
                tally.counts[variable.name] = Counter(dict(zip(variable.codes, counts[1:].tolist(), strict=True)))
            elif variable.is_number:
                tally.ranges[variable.name] = _range(np.atleast_2d(array))
        return tally

    @property
    def sites(self) -> int:
        """How many sites have the layer's hazard."""
        return self.flags.size

    def add(self, other: "Tally") -> None:
        self.flags += other.flags
        for name, counts in other.counts.items():
            self.counts.setdefault(name, Counter()).update(counts)
        for name, ends in other.ranges.items():
            self.ranges[name] = _range(np.hstack([ends, self.ranges[name]])) if name in self.ranges else ends

    def summary(self, layer: Layer) -> dict[str, Any]:
        """The layer's entry in summary.json."""
        summary = {
            "name": layer.name,
            "typology": layer.key.typology,
            "component": layer.key.component,
            "states": layer.states,
            **{fact.name: value for fact, value in layer.facts.items()},
            "sites": self.sites,
        }
        ranges = {}
        for variable in layer.variables:
            if variable.counted_as:
                summary[variable.counted_as] = self.counts.get(variable.name, {})
            elif variable.name in self.ranges:
                ends = self.ranges[variable.name].tolist()
                ranges[variable.name] = dict(zip(layer.states, ends, strict=True)) if variable.by_state else ends[0]
        return summary | {"range": ranges, "flags": self.flags.counts}


def _range(bands: np.ndarray) -> np.ndarray:
    ends = np.empty((len(bands), 2))
    ends[:, 0] = np.fmin.reduce(bands, axis=1)
    ends[:, 1] = np.fmax.reduce(bands, axis=1)
    return ends

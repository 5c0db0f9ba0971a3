"""The sums of one grouping, which each batch of assets adds to in place."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from quakefolio.kernels.compile import frozen
from quakefolio.kernels.grouping import add_by_group
from quakefolio.risk.classes import CLASSES


@dataclass(frozen=True)
class Additions:
    """What some assets add to their groups. Each array has one entry per asset."""

    codes: np.ndarray
    """Positions among the `labels`."""
    labels: pd.Index
    amounts: Mapping[str, np.ndarray]
    classes: np.ndarray | None = None
    """If they are given, the amounts `assets` and `count` are added up for each class too."""


class WorkingSums:
    """Many amounts are one array in every batch, such as the count and the weights of means. Those share one total."""

    def __init__(self) -> None:
        self.labels = pd.Index([], dtype=np.int64)
        self._totals: dict[str, np.ndarray] = {}
        self._by_class: dict[str, np.ndarray] = {}
        """(label, class), flattened. The first class is none."""

    def add(self, more: Additions) -> None:
        if more.codes.min(initial=0) < 0 or more.codes.max(initial=-1) >= len(more.labels):  # the kernel does not check
            raise IndexError("every code must be the position of a label")
        codes = frozen(self._positions(more), np.int64)
        self._totals = _added(self._totals, more.amounts, codes, len(self.labels))
        if more.classes is not None:
            width = 1 + len(CLASSES)
            in_class = frozen(codes * width + more.classes + 1, np.int64)
            amounts = {name: more.amounts[name] for name in ("assets", "count")}
            self._by_class = _added(self._by_class, amounts, in_class, width * len(self.labels))

    def _positions(self, more: Additions) -> np.ndarray:
        """Each asset's position among all the labels so far, after which any new ones are put."""
        if more.labels.equals(self.labels):
            return more.codes
        together = np.concatenate([self.labels.to_numpy(), more.labels.to_numpy()])
        positions, distinct = pd.factorize(together, use_na_sentinel=False)
        self.labels = pd.Index(distinct, dtype=distinct.dtype)
        return positions[len(together) - len(more.labels) :][more.codes]

    def frame(self) -> pd.DataFrame:
        """A row for each label that some asset has."""
        totals = dict(self._totals)
        for prefix, by_class in self._by_class.items():
            counts = by_class.reshape(len(self.labels), -1).T[1:]
            totals |= {f"{prefix}_class_{name}": row for name, row in zip(CLASSES, counts, strict=True)}
        is_used = totals["assets"] > 0
        frame = pd.DataFrame({name: total[is_used] for name, total in totals.items()}, self.labels[is_used], copy=False)
        return frame.astype({name: int for name in totals if name == "assets" or name.startswith("assets_class_")})


def _added(
    totals: Mapping[str, np.ndarray], amounts: Mapping[str, np.ndarray], codes: np.ndarray, size: int
) -> dict[str, np.ndarray]:
    """`totals` of that size, with `amounts` added. Names that shared a total part when their amounts first do."""
    none = np.zeros(0)
    sharing: dict[tuple[int, int], list[str]] = {}
    for name, values in amounts.items():
        sharing.setdefault((id(totals.get(name, none)), id(values)), []).append(name)

    added: dict[str, np.ndarray] = {}
    for names in sharing.values():
        total = totals.get(names[0], none)
        is_parting = sum(other is total for other in totals.values()) > len(names)
        if is_parting or len(total) < size:
            total = np.pad(total, (0, size - len(total)))
        add_by_group(codes, frozen(amounts[names[0]]), total)
        added |= dict.fromkeys(names, total)
    return {name: added[name] for name in amounts}

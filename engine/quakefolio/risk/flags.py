"""Why a row has no result, why a result deserves a second look, and how much of a total that concerns."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag, auto
from typing import Self

import numpy as np
import pyarrow as pa


class Status(IntEnum):
    ok = 0
    no_hazard = 1
    no_location = 2
    no_model = 3


class Flag(IntFlag):
    """Maps store these bits, so a new flag goes last."""

    crossing = auto()
    below_peak = auto()
    no_value = auto()
    no_loss_ratio = auto()
    no_site_data = auto()
    starts_damaged = auto()
    axes_swapped = auto()
    out_of_scope = auto()
    extrapolated = auto()
    derived_avgsa = auto()
    zero_hazard = auto()
    large_geometry = auto()
    no_fatality_ratio = auto()
    no_consequence_ratio = auto()
    unapplied_term = auto()
    unmodelled_in_deductible = auto()
    never_shaken = auto()


FlagBits = np.uint32
"""The type of an array that holds each row's flags."""

MEANINGS = {
    Flag.crossing: "curves that cross, so a milder state's rate was raised to a more severe one's",
    Flag.below_peak: "over 1% of a curve below the peak of the hazard parabola, which understates the rate",
    Flag.no_value: "a blank value, so no loss",
    Flag.no_loss_ratio: "a model without loss ratios, so no loss",
    Flag.no_site_data: "no soil class or amplification of their own, so the job's soil or a factor of 1",
    Flag.starts_damaged: "damage at the start",
    Flag.axes_swapped: "no hazard, but would have with lon and lat swapped",
    Flag.out_of_scope: "a backbone unlike those that the pushover method was calibrated on",
    Flag.extrapolated: "most of a rate from outside the hazard's levels, where its curve is extrapolated",
    Flag.derived_avgsa: "AvgSA derived from spectra, as if all periods were fully correlated",
    Flag.zero_hazard: "a site where all shaking is given as zero",
    Flag.large_geometry: "a line or polygon much wider than the hazard's spacing, scored at one point",
    Flag.no_fatality_ratio: "occupants but a model without fatality ratios, so no deaths",
    Flag.never_shaken: "a site that no event shakes, and so no loss",
    Flag.no_consequence_ratio: "a model without the ratios of a consequence that other assets have, so none of it",
    Flag.unapplied_term: "an insurance term that cannot be applied, so no insured loss",
    Flag.unmodelled_in_deductible: (
        "unmodelled contents or other value that enlarges a deductible but adds no loss, so too low an insured loss"
    ),
}

DOUBTS = (Flag.extrapolated, Flag.derived_avgsa, Flag.zero_hazard, Flag.large_geometry)
"""The flags of results that the hazard does not settle. Each is reported with its share of the total."""
MOSTLY = 0.5
"""A rate is flagged if more than this share of it is extrapolated."""

_BITS = {name: flag.value for name, flag in Flag.__members__.items()}
_STATUSES = pa.array([status.name for status in Status])


def flag_where(condition: np.ndarray, flag: Flag) -> np.ndarray:
    return condition * FlagBits(flag)


def flag_extrapolated(share: np.ndarray) -> np.ndarray:
    """The flags of rates of which this share comes from outside the hazard's levels."""
    return flag_where(share > MOSTLY, Flag.extrapolated)


def count_flags(bits: np.ndarray) -> dict[str, int]:
    """How many rows have each flag, by its name."""
    present = int(np.bitwise_or.reduce(bits, axis=None))
    return {name: int(np.count_nonzero(bits & FlagBits(bit))) if bit & present else 0 for name, bit in _BITS.items()}


def status_texts(codes: np.ndarray) -> pa.Array:
    return _STATUSES.take(codes)


def flag_texts(bits: np.ndarray) -> pa.Array:
    """Each row's flags by name. Few combinations occur, so each is spelled once."""
    coded = pa.array(bits).dictionary_encode()
    names = [" ".join(str(flag.name) for flag in Flag(value)) for value in coded.dictionary.to_pylist()]
    return pa.array(names, pa.string()).take(coded.indices)


@dataclass(frozen=True)
class FlagTally:
    """How many assets or sites have each flag, and the value and the loss of those with each doubt.

    The dictionaries are by the flag's name, and leave out the flags that nothing has. Tallies of partitions add up.
    """

    size: int = 0
    counts: dict[str, int] = field(default_factory=dict)
    value: dict[str, float] = field(default_factory=dict)
    loss: dict[str, float] = field(default_factory=dict)
    total_value: float = 0.0
    total_loss: float = 0.0
    extrapolated_loss: float | None = None
    """The part of the total loss that comes from outside the hazard's levels, flagged or not, if it is known."""

    @classmethod
    def of(
        cls,
        flags: np.ndarray,
        value: np.ndarray | None = None,
        loss: np.ndarray | None = None,
        extrapolated_loss: np.ndarray | None = None,
    ) -> Self:
        """Tally arrays with one entry per asset or site. Without money, `loss` may be a rate. NaN counts as none."""
        counts = {name: count for name, count in count_flags(flags).items() if count}
        doubtful = {str(flag.name): flags & FlagBits(flag) > 0 for flag in DOUBTS if flag.name in counts}
        return cls(
            size=flags.size,
            counts=counts,
            value={name: _total(value, rows) for name, rows in doubtful.items()},
            loss={name: _total(loss, rows) for name, rows in doubtful.items()},
            total_value=_total(value),
            total_loss=_total(loss),
            extrapolated_loss=None if extrapolated_loss is None else _total(extrapolated_loss),
        )

    @classmethod
    def total(cls, tallies: Iterable["FlagTally"]) -> "FlagTally":
        return sum(tallies, cls())

    def __add__(self, other: "FlagTally") -> "FlagTally":
        known = [part for part in (self.extrapolated_loss, other.extrapolated_loss) if part is not None]
        return FlagTally(
            size=self.size + other.size,
            counts=_added(self.counts, other.counts),
            value=_added(self.value, other.value),
            loss=_added(self.loss, other.loss),
            total_value=self.total_value + other.total_value,
            total_loss=self.total_loss + other.total_loss,
            extrapolated_loss=sum(known) if known else None,
        )

    def shares(self, flag: Flag) -> dict[str, float]:
        """The count of a doubt, and its shares of those totals that are known."""
        name = str(flag.name)
        count = self.counts.get(name, 0)
        shares = {"count": count, "share": count / max(self.size, 1)}
        if self.total_value > 0:
            shares["share_of_value"] = self.value.get(name, 0.0) / self.total_value
        if self.total_loss > 0:
            shares["share_of_loss"] = self.loss.get(name, 0.0) / self.total_loss
            if flag is Flag.extrapolated and self.extrapolated_loss is not None:
                shares["share_from_outside_levels"] = self.extrapolated_loss / self.total_loss
        return shares

    def doubts(self) -> dict[str, dict[str, float]]:
        """What a summary records of each doubt that touches the results."""
        sizes = {str(flag.name): self.shares(flag) for flag in DOUBTS}
        return {name: shares for name, shares in sizes.items() if any(shares.values())}


def _total(amounts: np.ndarray | None, rows: np.ndarray | bool = True) -> float:
    return 0.0 if amounts is None else float(np.where(rows & ~np.isnan(amounts), amounts, 0).sum(dtype=np.float64))


def _added(one: dict, other: dict) -> dict:
    return {name: one.get(name, 0) + other.get(name, 0) for name in one | other}

"""A digest of the prices that a run has read, which does not depend on how they were chunked."""

from dataclasses import dataclass

import numpy as np

from ..jit import entry_point
from .chunk import FIELDS
from .feed import Prepared


@dataclass(frozen=True)
class Fingerprint:
    """A running sum of hashes, one per price. It notices restated data; it is no signature.

    Stores compare these across releases, so the hash must never change.
    """

    entries: int = 0
    total: int = 0

    def __str__(self) -> str:
        return f"{self.entries}-{self.total:016x}"

    @classmethod
    def parse(cls, text: str) -> "Fingerprint":
        """Undo `str`."""
        entries, total = text.split("-")
        return cls(int(entries), int(total, 16))

    def including(self, prepared: Prepared) -> "Fingerprint":
        """Return the fingerprint with the next chunk added."""
        feed, total = prepared.feed, self.total
        columns = 1 if len(feed.codes) else len(prepared.symbols)
        strides = (1, 0) if len(feed.codes) else (feed.row_stride, feed.asset_stride)
        for name, values in prepared.chunk.fields().items():
            place = (self.entries, FIELDS.index(name), columns, *strides)
            total += int(
                _sum_hashes(feed.times, feed.time_unit, feed.codes, prepared.flat(values), place)
            )
        return Fingerprint(self.entries + len(feed.times), total % 2**64)


@entry_point
def _sum_hashes(
    times: np.ndarray,
    time_unit: int,
    codes: np.ndarray,
    values: np.ndarray,
    place: tuple[int, int, int, int, int],
) -> np.uint64:
    first_entry, field, columns, row_stride, asset_stride = place
    total = np.uint64(0)
    for column in range(columns):
        for tick in range(len(times)):
            cell = np.uintp(tick * row_stride + column * asset_stride)
            asset = codes[tick] if len(codes) else column
            position = np.uint64(((first_entry + tick) << 23) + (asset << 3) + field)
            key = position * np.uint64(0x9E3779B97F4A7C15) + np.uint64(times[tick] * time_unit)
            # The finaliser of SplitMix64 (Steele, Lea and Flood, 2014) spreads each bit over all.
            value = np.float64(values[cell])
            mixed = key ^ (np.uint64(0) if np.isnan(value) else value.view(np.uint64))
            mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            total += mixed ^ (mixed >> np.uint64(31))
    return total

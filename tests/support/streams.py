"""Prices that can only be streamed, and that count how often they are read."""

import crossings as cx


class Stream:
    label, notes = "stream", ("It was streamed.",)

    def __init__(self, prices, rows=37):
        self.prices = prices if isinstance(prices, cx.Prices) else cx.Prices.from_frames(prices)
        self.symbols, self.zone, self.rows = self.prices.symbols, self.prices.zone, rows
        self.passes = 0

    def chunks(self, symbols=None, fields=()):
        (whole,) = self.prices.chunks(symbols, fields)
        self.passes += 1
        for first in range(0, len(whole), self.rows):
            yield whole.take(slice(first, first + self.rows))

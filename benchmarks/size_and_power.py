"""Print how often each unit-root test rejects at 5%, beside the tables of Farkas (2016).

All tables take about 13 CPU-minutes. Name some to run only those, as in `shocks records`.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from zlib import crc32

import numpy as np
from common import markdown_table
from scipy.signal import lfilter

from crossings.engine.counter import count_crossings
from crossings.stats import comparison
from crossings.stats.result import TestResult
from crossings.stats.unitroot import bcc_panel_test, bcc_test

Test = Callable[[np.ndarray], TestResult]
BURN_IN = 100
STARTS = {"size": 1.0, "power, from the mean": 0.9, "power, stationary start": 0.9}
SHAPES = ((12, 25), (20, 25), (12, 50), (20, 50))
LOADINGS = {  # Table 2.3: each factor's loading in the first and second half of the panel
    "weak factors": [[-0.2, 0.4], [-0.1, 0.3], [-0.3, 0.2]],
    "strong factors": [[-0.6, 0.8], [-0.5, 0.7], [-0.75, 0.7]],
}
FILTERS = {
    "AR(1), -0.3": ([1], [1, 0.3]),
    "AR(1), +0.3": ([1], [1, -0.3]),
    "bounce, -0.3": ([1, -1 / 3], [1]),
    "bounce, -0.47": ([1, -0.7], [1]),
}

# The paper's rejection rates for its own test: size, then power from the mean.
TABLE_1_3 = {
    100: ((0.078, 0.049, 0.028, 0.006, 0.0, 0.0), (0.26, 0.173, 0.028, 0.0, 0.0, 0.0)),
    500: ((0.104, 0.06, 0.055, 0.05, 0.033, 0.031), (0.653, 0.627, 0.717, 0.798, 0.562, 0.142)),
    1000: ((0.092, 0.048, 0.041, 0.041, 0.043, 0.046), (0.675, 0.657, 0.745, 0.839, 0.886, 0.652)),
}
TABLE_1_4 = {50: (0.0445, 0.1415), 100: (0.0705, 0.345), 200: (0.061, 0.4975)}
TABLE_2_2 = {"t(3)": ((0.063, 0.501), (0.0575, 0.6855), (0.0855, 0.915), (0.075, 0.988))}
TABLE_2_4 = {
    "weak factors": ((0.096, 0.52), (0.077, 0.692), (0.088, 0.906), (0.105, 0.971)),
    "strong factors": ((0.097, 0.482), (0.105, 0.557), (0.109, 0.82), (0.134, 0.884)),
}


@dataclass(frozen=True)
class Design:
    """A way to make data. Every test sees the same samples of it."""

    shocks: str
    series: int
    values: int
    start: str = "size"

    def rate(self, test: Test, replications: int) -> str:
        """Return the share of samples in which `test` rejects."""
        generator = np.random.default_rng(crc32(repr(self).encode()))
        seeded = isinstance(test, partial) and "draws" in test.keywords
        rejections = sum(
            (partial(test, seed=seed) if seeded else test)(self.sample(generator)).rejects()
            for seed in range(replications)
        )
        return f"{rejections / replications:.3f}"

    def sample(self, generator: np.random.Generator) -> np.ndarray:
        shocks = draw_shocks(self.shocks, generator, (BURN_IN + self.values, self.series))
        if self.start != "power, stationary start":
            shocks[: BURN_IN + 1] = 0
        return lfilter([1], [1, -STARTS[self.start]], shocks, axis=0)[BURN_IN:]


def draw_shocks(kind: str, generator: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    if kind in ("normal", "drift"):
        return generator.standard_normal(shape) + 0.2 * (kind == "drift")
    if kind == "skewed":
        return generator.exponential(size=shape) - 1
    if kind == "GARCH":
        return garch(generator.standard_normal(shape))
    shocks = generator.standard_t(3, shape)
    if kind in LOADINGS:
        centres = np.repeat(LOADINGS[kind], shape[1] // 2, axis=1)
        loadings = centres + generator.uniform(-0.1, 0.1, centres.shape)
        return shocks + generator.standard_t(3, (shape[0], 3)) @ loadings
    return lfilter(*FILTERS[kind], shocks, axis=0) if kind in FILTERS else shocks


def garch(noise: np.ndarray) -> np.ndarray:
    """Return GARCH(1, 1) shocks, whose variance v becomes 0.05 + (0.1 noise^2 + 0.85) v."""
    growth = np.cumprod(0.1 * noise[:-1] ** 2 + 0.85, axis=0)
    variance = growth * (1 + 0.05 * np.cumsum(1 / growth, axis=0))
    return noise * np.sqrt(np.vstack([np.ones(noise.shape[1]), variance]))


SERIES_DEFAULT = partial(bcc_test, draws=199)
PANEL_DEFAULT = partial(bcc_panel_test, draws=99)
BINOMIAL = partial(bcc_test, method="binomial")


def printed(figures: tuple[float, float], start: str) -> str:
    return dict(zip(STARTS, map("{:.3f}".format, figures), strict=False)).get(start, "")


def shocks_table() -> Iterator[list[str]]:
    """Size of the default tests under each kind of shock"""
    yield ["Shocks", "T=50", "T=100", "N=12, T=25", "N=20, T=50", "Binomial, T=100"]
    kinds = [(kind, {}) for kind in ("normal", "t(3)", "GARCH", *FILTERS, "skewed", "drift")]
    kinds += [("drift", {"trend": "trend"}), ("t(3)", {"alternative": "explosive"})]
    for kind, options in kinds:
        series, panel = partial(SERIES_DEFAULT, **options), partial(PANEL_DEFAULT, **options)
        yield [
            kind + "".join(f', `{name}="{value}"`' for name, value in options.items()),
            *(Design(kind, 1, values).rate(series, 2000) for values in (50, 100)),
            *(Design(kind, *shape).rate(panel, 1000) for shape in (SHAPES[0], SHAPES[-1])),
            "" if options else Design(kind, 1, 100).rate(BINOMIAL, 500),
        ]


def records_table() -> Iterator[list[str]]:
    """The default tests on crossing records alone"""

    def on_record(levels: np.ndarray, **options: int) -> TestResult:
        record = count_crossings(levels, np.diff(levels, axis=0).std(axis=0))
        test = bcc_test if levels.shape[1] == 1 else bcc_panel_test
        return test(record, **options)

    yield ["Shocks", "N", "T", "Measure", "Default"]
    for design, replications in (
        (Design("t(3)", 1, 100), 500),
        (Design("bounce, -0.3", 1, 100), 500),
        (Design("t(3)", 1, 100, "power, from the mean"), 200),
        (Design("strong factors", 12, 200), 500),
        (Design("bounce, -0.3", 12, 200), 300),
    ):
        rate = design.rate(partial(on_record, draws=99), replications)
        yield [design.shocks, str(design.series), str(design.values), design.start, rate]


def boundaries_table() -> Iterator[list[str]]:
    """Table 1.3: the binomial test by boundary, with the paper's figure in brackets"""

    def with_width(width: int) -> Test:
        return lambda levels: BINOMIAL(levels, boundary=width * np.diff(levels[:, 0]).std(ddof=1))

    yield ["Measure", "T", *(f"{width} sd" for width in range(1, 7))]
    for start, values in product(STARTS, TABLE_1_3):
        cells = []
        for width, figures in enumerate(zip(*TABLE_1_3[values], strict=True), 1):
            rate = Design("normal", 1, values, start).rate(with_width(width), 400)
            cells.append(f"{rate} ({printed(figures, start)})".removesuffix(" ()"))
        yield [start, str(values), *cells]


def series_table() -> Iterator[list[str]]:
    """Table 1.4: one series with t(3) shocks"""
    tests: dict[str, tuple[Test, int]] = {
        "Default": (SERIES_DEFAULT, 1000),
        "Binomial": (BINOMIAL, 1000),
        "ADF": (partial(comparison.adf_test, lags=0), 1000),
        "DF-GLS": (partial(comparison.dfgls_test, lags=0), 300),
        "PP": (comparison.phillips_perron_test, 300),
        "VR": (comparison.variance_ratio_test, 300),
    }
    yield ["Measure", "T", "Paper", *tests]
    for start, values in product(STARTS, TABLE_1_4):
        rates = [Design("t(3)", 1, values, start).rate(*test) for test in tests.values()]
        yield [start, str(values), printed(TABLE_1_4[values], start), *rates]


def independent_table() -> Iterator[list[str]]:
    """Table 2.2: independent series with t(3) shocks"""
    others: dict[str, Test] = {
        "Binomial": partial(bcc_panel_test, method="binomial"),
        "IPS": partial(comparison.ips_test, lags=0),
        "Maddala-Wu": partial(comparison.maddala_wu_test, lags=0),
        "Choi": partial(comparison.choi_test, lags=0),
    }
    return panel_rows(TABLE_2_2, others)


def factors_table() -> Iterator[list[str]]:
    """Table 2.4: series that share three factors"""
    others: dict[str, Test] = {
        "Covariance": partial(bcc_panel_test, method="covariance"),
        "Rotating": partial(bcc_panel_test, method="rotating"),
        "CIPS": partial(comparison.cips_test, lags=0),
        "CIPS*": partial(comparison.cips_test, lags=0, truncated=True),
        "PANIC": partial(comparison.panic_test, lags=0),
    }
    return panel_rows(TABLE_2_4, others)


def panel_rows(
    paper: dict[str, tuple[tuple[float, float], ...]], others: dict[str, Test]
) -> Iterator[list[str]]:
    yield ["Measure", "Shocks", "N", "T", "Paper", "Default", *others]
    for start, shocks in product(STARTS, paper):
        for shape, figures in zip(SHAPES, paper[shocks], strict=True):
            design, is_size = Design(shocks, *shape, start), start == "size"
            rates = [design.rate(PANEL_DEFAULT, 1000 if is_size else 200)]
            rates += [design.rate(test, 300 if is_size else 200) for test in others.values()]
            yield [start, shocks, *map(str, shape), printed(figures, start), *rates]


TABLES = {
    "shocks": shocks_table,
    "records": records_table,
    "1.3": boundaries_table,
    "1.4": series_table,
    "2.2": independent_table,
    "2.4": factors_table,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(TABLES):
        raise SystemExit(f"No table {sorted(unknown)}; choose among {', '.join(TABLES)}.")
    for name in names or TABLES:
        header, *rows = TABLES[name]()
        print(f"### {TABLES[name].__doc__}\n\n{markdown_table(header, rows)}\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

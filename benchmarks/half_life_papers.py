"""Reproduces every cell of Balli et al. Tables 1-3 and 5 and Chambers and Kyriacou Tables 3-9.

A cell's distance from the printed value is given in standard errors of the difference, counting
the paper's simulation error as well as ours. The tests run samples of the same cells.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from common import markdown_table

from crossings.stats.halflife.autoregression import (
    Process,
    fit_paths,
    normal_shocks,
    orthonormal,
    polynomial_basis,
    simulate,
)
from crossings.stats.halflife.jackknife import gls_detrend, jackknife_coefficients

PRINTED = Path(__file__).parents[1] / "tests" / "stats" / "halflife" / "printed"
ADF_LENGTHS = {48: 59, 96: 109, 192: 207}
# The headings of Tables 7 and 9 give these to the intercept jackknife and 2 to the adjusted one.
# The figures reproduce with 2 for both in Table 7, and these for both in Table 9.
TREND_SUBSAMPLES = {48: 4, 96: 6, 192: 12}


def printed(name):
    return pd.read_csv(PRINTED / f"{name}.csv", comment="#")


def cell(table, label, ours, paper, deviation, draws, paper_draws, rounding=0.00005):
    """Compare two simulated figures, given the standard deviation that one draw contributes."""
    error = np.sqrt(deviation**2 * (1 / draws + 1 / paper_draws) + rounding**2 / 3)
    distance = (ours - paper) / error
    return {"table": table, "cell": label, "ours": ours, "paper": paper, "distance": distance}


def balli(alpha, column, paper, draws, seed):
    """Add breaks to the level of an AR(1) that starts at zero, and take least squares' median."""
    table, sizes = column.split(":")
    sizes, rows = np.array(sizes.split(), float), 240 if table == "2" else 120
    steps = np.arange(rows)[:, None] >= np.arange(1, len(sizes) + 1) * rows // (len(sizes) + 1)
    dummies = steps.astype(float)
    if table == "5" or not sizes.any():
        dummies = dummies[:, :0]
    elif not sizes.sum():
        dummies = dummies[:, :1] - dummies[:, 1:]
    basis = orthonormal(np.column_stack([np.ones(rows), dummies])[1:])
    process = Process(np.array([alpha]), np.zeros(rows - 1), np.zeros(1), shift=steps @ sizes)

    def least_squares(shocks):
        return fit_paths(process.paths(shocks), 0, basis).alpha

    drawn = simulate(least_squares, normal_shocks(rows), rows, draws, seed)
    below, median, above = np.quantile(drawn, [0.4, 0.5, 0.6]) - alpha * (table == "5")
    deviation = 0.5 * (above - below) / 0.2  # half the inverse of the density at the median
    return cell(f"Balli {table}", f"{alpha}, {column}", median, paper, deviation, draws, 100_000)


def balli_cells(draws=40_000, every=1):
    cells = printed("balli").set_index("alpha").stack()
    return [
        balli(alpha, column, paper, draws, seed)
        for seed, ((alpha, column), paper) in enumerate(cells.items())
        if seed % every == 0
    ]


def walk_errors(variant, rows, subsamples, draws, seed):
    """Return an estimator's errors on random walks from zero; one sub-sample is least squares."""
    terms = int(variant == "intercept")

    def estimator(shocks):
        shocks[0] = 0
        paths = shocks.cumsum(axis=0)
        if subsamples == 1:
            return fit_paths(paths, 0, polynomial_basis(rows, terms)).alpha
        return jackknife_coefficients(paths, 0, terms, variant, subsamples)[:, 0]

    return simulate(estimator, normal_shocks(rows + 1), rows, draws, seed) - 1


def walk_cells(draws=100_000, every=1):
    cells = []
    for row in printed("chambers_walk")[::every].itertuples():
        errors = walk_errors(row.variant, row.rows, row.subsamples, draws, row.Index)
        table, label = f"Chambers {row.table}", f"{row.variant}, {row.rows}, m={row.subsamples}"
        rmse = np.sqrt(np.mean(errors**2))
        for name, ours, paper, deviation in (
            ("bias", errors.mean(), row.bias, errors.std()),
            ("RMSE", rmse, row.rmse, np.std(errors**2) / (2 * rmse)),
        ):
            cells.append(cell(table, f"{label}, {name}", ours, paper, deviation, draws, 100_000))
    return cells


def adf(row, errors, draws, seed):
    """Detrend the whole series by GLS, then regress on its last rows."""
    from scipy.signal import lfilter

    terms, rows, lags = (int(row[name]) for name in ("trend_terms", "rows", "lags"))
    ar, ma = map(float, errors.split(":"))
    parts = TREND_SUBSAMPLES[rows] if terms == 2 else 2
    variants = [name for name in ("adjusted", "intercept") if pd.notna(row[f"{name}:{errors}"])]

    def estimators(shocks):
        paths = lfilter([1, ma], [1, -ar], shocks, axis=0).cumsum(axis=0)
        paths = gls_detrend(paths, terms)[-rows - lags - 1 :]
        alphas = [fit_paths(paths, lags, polynomial_basis(rows, 0)).alpha]
        for variant in variants:
            intercept = int(variant == "intercept")
            alphas.append(jackknife_coefficients(paths, lags, intercept, variant, parts)[:, 0])
        return np.column_stack(alphas) - 1

    length = ADF_LENGTHS[rows]
    ols, *jackknives = simulate(estimators, normal_shocks(length), length, draws, seed).T
    label, bias = f"{rows}, k={lags}, {errors}", ols.mean()
    table = f"Chambers {4 + 2 * terms}"
    cells = [cell(table, label, bias, row[f"ols:{errors}"], ols.std(), draws, 10_000)]
    for variant, drawn in zip(variants, jackknives, strict=True):
        ratio, paper = drawn.mean() / bias, row[f"{variant}:{errors}"]
        deviation, table = np.std((drawn - ratio * ols) / bias), f"Chambers {5 + 2 * terms}"
        named = f"{label}, {variant}"
        cells.append(cell(table, named, ratio, paper, deviation, draws, 10_000, 0.005))
    return cells


def adf_cells(draws=10_000, every=1):
    designs = [
        (row, errors)
        for _, row in printed("chambers_adf").iterrows()
        for errors in ("0:-0.8", "0:-0.5", "0:0", "0.5:0", "0.8:0")
    ]
    chosen = list(enumerate(designs))[::every]
    return [found for seed, (row, errors) in chosen for found in adf(row, errors, draws, seed)]


def main():
    cells = pd.DataFrame([*balli_cells(), *walk_cells(), *adf_cells()])
    cells["gap"], cells["size"] = (cells["ours"] - cells["paper"]).abs(), cells["distance"].abs()
    header = ["Table", "Cells", "Median gap", "Within 3 standard errors", "Farthest, in errors"]
    rows = [
        [name, len(own), f"{own['gap'].median():.4f}", (own["size"] <= 3).sum(), f"{farthest:.1f}"]
        for name, own in cells.groupby("table")
        for farthest in [own["size"].max()]
    ]
    print(markdown_table(header, rows), end="\n\n")
    far = cells.loc[cells["size"] > 3, ["table", "cell", "ours", "paper", "distance"]].round(4)
    print(markdown_table(["Table", "Cell", "Ours", "Printed", "Errors"], far.to_numpy()))


if __name__ == "__main__":
    main()

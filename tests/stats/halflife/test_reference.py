"""Values from R's BootPR, stats and hdrcde."""

import json

import numpy as np
import pandas as pd
import pytest

from crossings.stats.halflife import half_life
from crossings.stats.halflife.density import highest_density, sheather_jones


@pytest.fixture(scope="module")
def reference(data_dir):
    return json.loads((data_dir / "statistics" / "reference_values.json").read_text())


@pytest.fixture(scope="module")
def read(data_dir):
    return lambda name: pd.read_csv(data_dir / "statistics" / f"{name}.csv").iloc[:, -1].to_numpy()


@pytest.fixture(scope="module")
def fit(read):
    def fit(case, method, draws):
        name = "lakehuron" if case["series"] == "LakeHuron" else f"npext_{case['series']}"
        trend = "constant" if case["type"] == "const" else "trend"
        return half_life(read(name), method, lags=case["p"] - 1, trend=trend, draws=draws)

    return fit


def weights(result):
    return [value for name, value in result["coef"].items() if name.startswith("AR")]


def test_least_squares_and_roy_fuller(reference, fit):
    for case in reference["ar"]["results"]:
        found = fit(case, "roy-fuller", 100)
        assert found.ols_alpha == pytest.approx(case["ols_alpha"], abs=1e-9)
        # BootPR's correction for a constant alone jumps at the median; ours is continuous.
        tolerance = 0.004 if case["type"] == "const" and found.alpha < 1 else 1e-8
        assert found.coefficients == pytest.approx(weights(case["roy_fuller"]), abs=tolerance)


def test_andrews_chen(reference, fit):
    for case in reference["ar"]["results"]:
        found, expected = fit(case, "median-unbiased", 4000), case["andrews_chen"]
        # BootPR takes 500 draws on a grid of step 0.1, which is coarsest next to a unit root.
        theirs = 0.015 if expected["alpha"] > 0.9 else 0.005
        ours = 0.003  # two standard errors of a median of 4,000 draws
        tolerance = 1e-8 if expected["alpha"] == 1 else theirs + ours
        assert found.alpha == pytest.approx(expected["alpha"], abs=tolerance), case
        assert found.coefficients == pytest.approx(weights(expected), abs=tolerance)


def test_finer_values(reference, fit):
    for case in reference["own_computations"]["results"]:
        if expected := case.get("roy_fuller_continuous_k"):
            # For AR(2) these values take (p + 1) / 2 where the paper has its integer part.
            tolerance = 1e-8 if case["p"] % 2 else 0.002
            assert fit(case, "roy-fuller", 100).alpha == pytest.approx(expected, abs=tolerance)
        if expected := case.get("median_unbiased_40000_draws"):
            assert fit(case, "median-unbiased", None).alpha == pytest.approx(expected, abs=0.003)


def test_sheather_jones(reference, read):
    precise = [case["value"] for case in reference["bw_SJ"] if "tol" in case["call"]]
    found = [sheather_jones(read(name)) for name in ("faithful_eruptions", "precip")]
    assert found == pytest.approx(precise, rel=1e-3)


def test_highest_density_regions(reference, read):
    for level, expected in zip((0.9, 0.5), reference["hdr"]["regions"], strict=True):
        found = highest_density(read("faithful_eruptions"), level)
        edges = found.regions[["lower", "upper"]].to_numpy().ravel()
        np.testing.assert_allclose(edges, expected["endpoints"], atol=0.005)
        assert found.regions["threshold"][0] == pytest.approx(expected["f_alpha"], abs=0.002)
        assert found.regions["has_mode"].tolist() == [False, True]
        assert found.mode == pytest.approx(reference["hdr"]["mode"], abs=0.005)

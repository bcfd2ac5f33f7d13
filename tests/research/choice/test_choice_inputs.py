"""Portfolio choice and the pair screen take prices in the forms that a backtest does."""

import pandas as pd
from markets import random_bars, random_prices

import crossings as cx


def test_a_file_is_screened_as_its_table_is(tmp_path):
    prices, path = random_prices(0, 200, 3).rename_axis("time"), tmp_path / "prices.parquet"
    prices.to_parquet(path)
    for source in (path, cx.open_prices(path)):
        pd.testing.assert_frame_equal(*(cx.screen_pairs(p, draws=49) for p in (source, prices)))


def test_a_table_of_bars_is_one_asset():
    bars = pd.DataFrame(random_bars(random_prices(1, 400, 1)["A"], 1))
    options = {"weights": [0.5, 1], "boundaries": 0.05}
    from_bars, from_closes = (cx.optimal_portfolio(p, **options) for p in (bars, bars["close"]))
    assert from_bars.log_growth == from_closes.log_growth

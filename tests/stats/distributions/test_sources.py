import numpy as np
import pytest
from geometric import geometric_prices

import crossings as cx

PRICES = geometric_prices(10)


@pytest.mark.parametrize("source", ["result", "record", "store"])
def test_a_fully_invested_backtest_has_the_spells_of_its_price(source, tmp_path):
    data = result = cx.backtest(PRICES, cx.ConstantMix(1.0, cx.ValueBoundary(0.05)))
    if source == "record":
        data = result.crossings
    elif source == "store":
        store = cx.Store(tmp_path)
        store.save(result, name="held")
        data = store.crossings(name="held")
    counted = {"boundary": np.log(1.05), "log": True}
    found, expected = cx.stats.first_exit(data), cx.stats.first_exit(PRICES, **counted)
    np.testing.assert_allclose(found.to_frame(), expected.to_frame())
    assert (found.source, found.notes) == (expected.source, ())
    assert cx.stats.upper_probability(data) == cx.stats.upper_probability(PRICES, **counted)
    test = cx.stats.specification_test(data, expected)
    assert test.statistic == len(result.crossings)
    assert test.details["horizon"] == len(PRICES) - 1

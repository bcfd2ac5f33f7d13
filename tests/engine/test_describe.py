"""A setting added after a release changes the description only of runs that use it."""

from dataclasses import make_dataclass

import numpy as np
import pandas as pd
import pytest

from crossings.engine.describe import added_field, describe, differences


def rule(*added):
    return make_dataclass("Rule", [("period", str, "month"), *added], frozen=True)


@pytest.mark.parametrize("default", [None, "start", 0.0, False, (), np.inf, np.nan])
def test_an_added_field_is_left_out_while_it_has_its_default(default):
    later = rule(("extra", object, added_field(default)))
    assert describe(later()) == describe(later(extra=default)) == describe(rule()())
    assert describe(later()) == {"type": "Rule", "period": "month"}


@pytest.mark.parametrize("value", ["end", None, 0, pd.Series([1.0, 2.0]), np.ones(2)])
def test_an_added_field_that_is_used_is_a_difference(value):
    later = rule(("at", object, added_field("start")))
    assert differences(describe(rule()()), describe(later(at=value))) == ["at"]
    assert differences(describe(later(at=value)), describe(later())) == ["at"]


def test_an_added_field_takes_the_options_of_a_field():
    later = rule(("at", str, added_field("start", kw_only=True)))
    with pytest.raises(TypeError):
        later("month", "end")

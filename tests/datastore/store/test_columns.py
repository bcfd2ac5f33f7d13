"""Columns wrapped without a copy are the ones that pyarrow would have made."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from stores import PRICES, run

import crossings as cx
from crossings.datastore.store.columns import Coded, as_column
from crossings.datastore.store.encoding import Encoder, plain_rows
from crossings.datastore.store.layout import schema_of
from crossings.datastore.store.schema import as_json
from crossings.engine.results.result import result_parts


@pytest.mark.parametrize("count", [0, 1, 8, 77])
def test_gaps_become_nulls(count):
    random, names = np.random.default_rng(count), ("", "é日本", "A")
    numbers = random.choice([1.5, np.nan, -np.inf], 2 * count)[::2]
    assert as_column(numbers, pa.float64(), count) == pa.array(numbers, from_pandas=True)
    codes = random.integers(-1, 3, count)
    texts = as_column(Coded(codes, names), pa.string(), count)
    texts.validate(full=True)
    assert texts.to_pylist() == [[*names, None][code] for code in codes]


@pytest.mark.parametrize("table", ["crossings", "equity"])
def test_rows_for_the_catalogue_are_those_of_a_file(table):
    result = run(PRICES.tz_localize("Asia/Tokyo"))
    encoder = Encoder("mix", "0" * 16, result.zone, result.symbols)
    entries = getattr(result_parts(result)["log"], table)
    from_file = plain_rows(encoder.entries(table, entries))
    assert as_json(encoder.plain_entries(table, entries)) == as_json(from_file)


def test_files_have_the_documented_types(tmp_path):
    cx.Store(tmp_path).save(result := run(), name="mix")
    found = {file.parent.name: pq.read_schema(file) for file in tmp_path.glob("*/*.parquet")}
    assert len(found) == 4
    assert found == {table: schema_of(table, result.symbols) for table in found}

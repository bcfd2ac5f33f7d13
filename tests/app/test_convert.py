import pandas as pd
import pytest

from crossings.cli import main


@pytest.fixture
def convert(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "A.csv").write_text("Datum;Schluss\n14.03.2024;1.001,5\n13.03.2024;1.000,5\n")
    (tmp_path / "B.csv").write_text("Date,Close,Adj Close\n2024-03-13,20,19\n")

    def run(*arguments):
        with pytest.raises(SystemExit) as exit:
            main(["convert", *arguments])
        return exit.value.code, *capsys.readouterr()

    return run


def test_it_writes_a_row_per_time_and_symbol(convert):
    code, out, err = convert("A.csv", "B.csv", "out.parquet")
    assert (code, out) == (0, "Wrote 3 rows to out.parquet.\n") and "adjusted close" in err
    assert pd.read_parquet("out.parquet").to_dict("list") == {
        "time": list(pd.to_datetime(["2024-03-13", "2024-03-13", "2024-03-14"])),
        "symbol": ["A", "B", "A"],
        "close": [1000.5, 19, 1001.5],
    }


def test_nothing_is_overwritten_unasked_or_left_half_written(convert, tmp_path):
    assert convert("A.csv", "-o", "out.parquet")[0] == 0
    assert "--overwrite" in convert("B.csv", "out.parquet")[2]
    assert "being read" in convert("out.parquet", "out.parquet", "--overwrite")[2]
    assert convert("A.csv", "B.csv", "--overwrite")[0] == convert("A.csv")[0] == 2
    (tmp_path / "B.csv").write_text("Date,Close\n2024-03-13,20\n2024-03-14,oops\n")
    assert convert("B.csv", "out.parquet", "--overwrite")[0] == 2
    assert pd.read_parquet("out.parquet")["close"].tolist() == [1000.5, 1001.5]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["A.csv", "B.csv", "out.parquet"]

"""The same prices, saved in many ways, must read the same."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from crossings.datastore.reading import read_prices

DATES = pd.bdate_range("2023-12-20", periods=30, name="Date")
WALK = 1500 * np.exp(np.random.default_rng(0).normal(0, 0.01, (30, 2)).cumsum(axis=0))
WIDE = pd.DataFrame(WALK.round(2), DATES, ["SPY", "TLT"])
LONG = WIDE.rename_axis(columns="Symbol").stack().rename("Price").reset_index("Symbol")
CLOSE = WIDE["SPY"]
OPEN = (CLOSE.shift(fill_value=1499.0) + 0.25).round(2)
BARS = pd.DataFrame(
    {
        "Open": OPEN,
        "High": (np.maximum(OPEN, CLOSE) + 2).round(2),
        "Low": (np.minimum(OPEN, CLOSE) - 2).round(2),
        "Close": CLOSE,
        "Volume": np.arange(30) * 7919 % 1000 + 50_000,
    }
)
TABLES = {"wide": WIDE, "long": LONG, "bars": BARS}


def assert_reads(path, expected, **options):
    close = read_prices(path, **options).close
    assert list(close.columns) == list(expected.columns)
    assert close.index.tz_localize(None).tolist() == expected.index.tolist()
    np.testing.assert_array_equal(close, expected)


def european(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def lines(table, change):
    return "\n".join(change(table.to_csv().splitlines())) + "\n"


def zipped(table):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export.csv", table.to_csv())
        archive.writestr("__MACOSX/._export.csv", "junk")
    return buffer.getvalue()


def workbook(table):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("Data")
    for row in [["Prices"], [], [None, "Date", *table.columns]]:
        sheet.append(row)
    for row in table.itertuples():
        sheet.append([None, row[0].to_pydatetime(), *row[1:]])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


SAVES = {
    "plain": lambda t: t.to_csv(),
    "bom": lambda t: t.to_csv().encode("utf-8-sig"),
    "utf-16": lambda t: t.to_csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: t.to_csv().encode("utf-16-be"),
    "code page": lambda t: t.to_csv(float_format="£%.2f").encode("cp1252"),
    "old mac": lambda t: t.to_csv(lineterminator="\r"),
    "doubled returns": lambda t: t.to_csv(lineterminator="\r\r\n"),
    "pipes": lambda t: t.to_csv(sep="|"),
    "spaces": lambda t: t.to_csv(sep=" "),
    "aligned": lambda t: t.reset_index().to_string(index=False),
    "padded": lambda t: t.to_csv().replace(",", " , "),
    "all quoted": lambda t: t.to_csv(quoting=1),
    "lines in quotes": lambda t: lines(t, lambda rows: [f'"{row}"' for row in rows]),
    "stated separator": lambda t: "sep=;\n" + t.to_csv(sep=";"),
    "decimal comma": lambda t: t.to_csv(sep=";", decimal=","),
    "quoted decimal comma": lambda t: t.to_csv(decimal=","),
    "euros": lambda t: t.to_csv(sep=";", float_format=lambda x: european(x) + "\u00a0€"),
    "dollars": lambda t: t.to_csv(float_format="${:,.2f}".format),
    "swiss": lambda t: t.to_csv(sep=";", float_format=lambda x: f"CHF {x:,.2f}".replace(",", "'")),
    "french": lambda t: t.to_csv(sep="\t", float_format=lambda x: european(x).replace(".", " ")),
    "scientific": lambda t: t.to_csv(float_format="%.6E"),
    "newest first": lambda t: t[::-1].to_csv(),
    "shuffled": lambda t: t.sample(frac=1, random_state=0).to_csv(),
    "unnamed dates": lambda t: t.rename_axis(None).to_csv(),
    "row numbers": lambda t: t.reset_index().to_csv(),
    "saved twice": lambda t: pd.read_csv(io.StringIO(t.reset_index().to_csv())).to_csv(),
    "r row names": lambda t: t.to_csv(index_label=False),
    "dates last": lambda t: t.assign(Date=t.index).to_csv(index=False),
    "title": lambda t: "Prices, daily, in USD\nAs of 2024-02-01\n\n" + t.to_csv(),
    "padded title": lambda t: "Report" + "," * t.shape[1] + "\n" + t.to_csv(),
    "facts above": lambda t: "From,2023-12-20\nRows,30\nCurrency,USD\n\n" + t.to_csv(),
    "comments": lambda t: lines(t, lambda rows: ["# a, b", *rows[:9], "# checked", *rows[9:]]),
    "footer": lambda t: t.to_csv() + "\nSource: a vendor, 2024. All rights reserved, etc.\n",
    "average": lambda t: t.to_csv() + "Average" + ",1500.5" * t.shape[1] + "\n",
    "empty rows": lambda t: lines(t, lambda rows: ["", *rows[:5], "", ",,", *rows[5:], ",,"]),
    "header again": lambda t: lines(t, lambda rows: [*rows[:9], rows[0], *rows[9:]]),
    "overlap": lambda t: lines(t, lambda rows: [*rows[:9], *rows[6:]]),
    "trailing separators": lambda t: lines(t, lambda rows: [row + ",," for row in rows]),
    "trailing in data": lambda t: lines(t, lambda rows: [rows[0], *(r + "," for r in rows[1:])]),
    "margin": lambda t: lines(t, lambda rows: ["," + row for row in rows]),
    "no last newline": lambda t: t.to_csv().rstrip(),
    "gzip": lambda t: gzip.compress(t.to_csv().encode()),
    "bzip2": lambda t: bz2.compress(t.to_csv().encode()),
    "xz": lambda t: lzma.compress(t.to_csv().encode()),
    "zip": zipped,
    "parquet": lambda t: t.to_parquet(),
    "xlsx": workbook,
}


@pytest.mark.parametrize("layout", TABLES)
@pytest.mark.parametrize("save", SAVES)
def test_resaves(tmp_path, layout, save):
    content = SAVES[save](TABLES[layout])
    path = tmp_path / "SPY.csv"  # the contents decide the format, not the name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    assert_reads(path, WIDE[["SPY"]] if layout == "bars" else WIDE)


@pytest.mark.parametrize(
    "spelling",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y", "%Y/%m/%d", "%Y.%m.%d"),
        *("%Y%m%d", "%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%A, %B %d, %Y", "%d %B %Y", "%Y-%b-%d"),
        *("%a %d/%m/%Y", "%Y年%m月%d日", "%m/%d/%Y 12:00:00 AM", "%Y-%m-%dT00:00:00.000Z"),
        *("%Y%m%d000000", "%Y-%m-%d 00:00:00 UTC", "%a %b %d 00:00:00 %Y", '="%Y-%m-%d"'),
    ],
)
def test_date_spellings(tmp_path, spelling):
    WIDE.set_axis(DATES.strftime(spelling)).to_csv(tmp_path / "p.csv")
    assert_reads(tmp_path / "p.csv", WIDE)


@pytest.mark.parametrize(
    "dates",
    [
        *(DATES.as_unit(unit).asi8 for unit in ("s", "ms", "us", "ns")),
        DATES.as_unit("s").asi8 * np.where(np.arange(30) < 9, 1000, 10**6),
        DATES.as_unit("s").asi8.astype(float),
        (DATES - pd.Timestamp("1899-12-30")).days,
        [f"{day.month}/{day.day}/{day.year}" for day in DATES],
        [f"{day.day}. {'Dez.' if day.month == 12 else 'Jänner'} {day.year}" for day in DATES],
        [f"{day.day} {'déc.' if day.month == 12 else 'janv.'} {day.year}" for day in DATES],
    ],
)
def test_numeric_and_foreign_dates(tmp_path, dates):
    WIDE.set_axis(pd.Index(dates, name="Date")).to_csv(tmp_path / "p.csv")
    assert_reads(tmp_path / "p.csv", WIDE)


def test_epochs_before_1970(tmp_path):
    table = WIDE.set_axis(pd.date_range("1969-01-01", periods=30, freq="YS"))
    table.set_axis(pd.Index(table.index.as_unit("ms").asi8, name="Date")).to_csv(tmp_path / "p.csv")
    assert_reads(tmp_path / "p.csv", table)


@pytest.mark.parametrize(
    "columns",
    [
        {"Date": "%Y.%m.%d", "Time": "%H:%M"},
        {"<DATE>": "%Y%m%d", "<TIME>": "%H%M%S"},
        {"Datum": "%d.%m.%Y", "Uhrzeit": "%H:%M:%S"},
        {"date": "%m/%d/%Y", "time": "%H%M"},
        {"Time": "%I:%M %p", "Date": "%Y-%m-%d"},
        {"year": "%Y", "month": "%m", "day": "%d", "time": "%H:%M"},
        {"Date": "%Y-%m-%d", "Timestamp": "%Y-%m-%d %H:%M"},
        {"when": "%Y%m%d %H%M%S"},
        {"datetime": "%Y%m%d%H%M"},
    ],
)
def test_separate_dates_and_times(tmp_path, columns):
    times = pd.date_range("2024-01-25 22:00", periods=30, freq="37min")
    stamps = {name: times.strftime(spelling) for name, spelling in columns.items()}
    pd.DataFrame(stamps | WIDE.to_dict("list")).to_csv(tmp_path / "p.csv", index=False)
    assert_reads(tmp_path / "p.csv", WIDE.set_axis(times))


@pytest.mark.parametrize(
    "header",
    [
        "DATE,OPEN,HIGH,LOW,CLOSE,VOLUME",
        "Datum,Eröffnung,Hoch,Tief,Schlusskurs,Stück",
        "Date,Ouverture,Plus haut,Plus bas,Clôture,Volume",
        "Data,Otwarcie,Najwyższy,Najniższy,Zamknięcie,Wolumen",
        "Data,Apertura,Massimo,Minimo,Chiusura,Volumi",
        "Dates,PX_OPEN,PX_HIGH,PX_LOW,PX_LAST,PX_VOLUME",
        "date,1. open,2. high,3. low,4. close,5. volume",
        "Date,Open Price,High Price,Low Price,Close Price (USD),Shares",
        "Index,SPY.Open,SPY.High,SPY.Low,SPY.Close,SPY.Volume",
        "t,o,h,l,c,v",
        "Ticker,SPY,SPY,SPY,SPY,SPY\nPrice,Open,High,Low,Close,Volume\nDate,,,,,",
        "Date,Open,High,Low,Close,Volume\n,USD,USD,USD,USD,shares",
        "A title and no header",
        "",
    ],
)
def test_names_of_bars(tmp_path, header):
    (tmp_path / "SPY.csv").write_text(f"{header}\n{BARS.to_csv(header=False)}", "utf-8")
    prices = read_prices(tmp_path / "SPY.csv")
    assert prices.symbols == ("SPY",)
    for field in ("open", "high", "low", "close"):
        np.testing.assert_array_equal(getattr(prices, field)["SPY"], BARS[field.title()])


@pytest.mark.parametrize(
    "header",
    [
        ",SPY,TLT\nDates,PX_LAST,PX_LAST",
        "Price,Close,Close\nTicker,SPY,TLT\nDate,,",
        "Ticker,SPY,TLT\nDate,,",
        "Name,A stock fund,A bond fund\nCode,SPY,TLT\nCurrency,U$,U$",
        "Date,SPY,TLT\n,USD,USD",
        ",Stocks,Bonds\nDate,SPY,TLT",
        "Date,\"('Close', 'SPY')\",\"('Close', 'TLT')\"",
    ],
)
def test_several_header_rows(tmp_path, header):
    (tmp_path / "p.csv").write_text(f"{header}\n{WIDE.to_csv(header=False)}")
    assert_reads(tmp_path / "p.csv", WIDE)


def test_tables_side_by_side_keep_their_own_dates(tmp_path):
    rows = ["SPY,,,TLT,", "Date,PX_LAST,,Date,PX_LAST"]
    for at, day in enumerate(DATES):
        later = f"{DATES[at + 3]:%Y-%m-%d},{WIDE['TLT'].iloc[at + 3]}" if at < 27 else ","
        rows.append(f"{day:%Y-%m-%d},{WIDE['SPY'].iloc[at]},,{later}")
    (tmp_path / "p.csv").write_text("\n".join(rows))
    assert_reads(tmp_path / "p.csv", WIDE.assign(TLT=WIDE["TLT"].iloc[3:]))


@pytest.mark.parametrize(
    "symbols",
    [["LOW", "OPEN"], ["PX", "T"], ["7203", "0005"], ["NA", "VOL"], ["BID", "C"], ["EUR=", '"q']],
)
def test_tickers_that_look_like_other_things(tmp_path, symbols):
    table = WIDE.set_axis(symbols, axis=1)
    table.to_csv(tmp_path / "wide.csv")
    assert_reads(tmp_path / "wide.csv", table)
    LONG.replace(dict(zip(WIDE, symbols, strict=True))).to_csv(tmp_path / "long.csv")
    assert_reads(tmp_path / "long.csv", table.sort_index(axis=1))


@pytest.mark.parametrize("marker", ["", ".", "-", "null", "#N/A N/A", "n.a.", " NaN"])
def test_missing_values(tmp_path, marker):
    table = WIDE.assign(TLT=WIDE["TLT"].iloc[20:])
    table.to_csv(tmp_path / "p.csv", na_rep=marker)
    assert_reads(tmp_path / "p.csv", table)


def test_tables_in_memory():
    import polars
    import pyarrow

    stacked = pd.concat({"Close": WIDE, "Volume": WIDE * 0}, axis=1)
    tidy = LONG.reset_index()
    for table in (
        *(
            WIDE,
            LONG,
            tidy,
            LONG.set_index("Symbol", append=True),
            stacked,
            stacked.swaplevel(axis=1),
        ),
        *(pyarrow.table(tidy), polars.from_pandas(tidy), polars.from_pandas(tidy).lazy()),
        *(tidy.astype(str), tidy.astype({"Symbol": "category"}), WIDE.to_period("D")),
        tidy.rename(columns={"Symbol": "Fondsname", "Price": "Wert"}),
        {"SPY": BARS, "TLT": WIDE[["TLT"]]},
    ):
        assert_reads(table, WIDE)


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/Berlin", "Europe/London"])
def test_mixed_offsets_keep_each_bar_on_its_date(tmp_path, zone):
    dates = pd.date_range("2024-01-01", periods=30, freq="10D", tz=zone)
    WIDE.set_axis(dates).to_csv(tmp_path / "p.csv")
    assert_reads(tmp_path / "p.csv", WIDE.set_axis(dates.tz_localize(None)))
    assert read_prices(tmp_path / "p.csv").close.index.tolist() == dates.tolist()


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("every", ["15min", "h"])
def test_the_repeated_hour_is_told_by_row_order(tmp_path, step, every):
    times = pd.date_range("2024-11-03", periods=30, freq=every, tz="America/New_York")
    BARS.set_axis(times.tz_localize(None))[::step].to_csv(tmp_path / "p.csv")
    close = read_prices(tmp_path / "p.csv", timezone="America/New_York").close
    assert close.index.tolist() == times.tolist()
    assert close["p"].tolist() == CLOSE.tolist()


def test_unnamed_quotes_are_known_by_their_narrow_spread(tmp_path):
    rows = [f"EUR/USD,20240105 10:00:0{at}.5,1.101{at + 2},1.101{at},7" for at in range(5)]
    (tmp_path / "q.csv").write_text("\n".join(rows))
    prices = read_prices(tmp_path / "q.csv")
    assert (prices.bid["EUR/USD"].iloc[0], prices.ask["EUR/USD"].iloc[0]) == (1.101, 1.1012)


def test_quotes_mark_at_the_mid_and_carry_an_unchanged_side(tmp_path):
    (tmp_path / "q.csv").write_text(
        "time,ask,bid\n2024-01-05 10:00:00,12,10\n"
        "2024-01-05 10:00:00,,11\n2024-01-05 10:00:01,13,\n"
    )
    prices = read_prices(tmp_path / "q.csv")
    assert prices.close["q"].tolist() == [11, 11.5, 12]
    assert prices.bid["q"].tolist() == [10, 11, 11]

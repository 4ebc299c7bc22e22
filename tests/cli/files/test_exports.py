"""What other tools write, read with no options."""

import bz2
import gzip
import json
import lzma
import zipfile
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from tests.services.deployment import vetowatch

TIMES = pd.date_range("2026-03-14", periods=6, freq="h", name="when")
ISO, EPOCH = [f"{at:%Y-%m-%dT%H:%M:%SZ}" for at in TIMES], [int(at.timestamp()) for at in TIMES]
Y, OTHER = [20.5, 19.25, 21.0, 18.5, 22.75, 20.0], [900.0, 910.0, 905.0, 915.0, 890.0, 895.0]
ROWS, OTHER_ROWS = ([[*pair] for pair in zip(EPOCH, values, strict=True)] for values in (Y, OTHER))
FRAME = pd.DataFrame({"temp": Y}, index=TIMES)
BOTH = FRAME.assign(co2=OTHER)


def lines(pattern, values=Y, step=1):
    rows = [pattern.format(t=t, at=TIMES[t], iso=ISO[t], epoch=EPOCH[t], y=y, z=OTHER[t]) for t, y in enumerate(values)]
    return "".join(f"{row}\n" for row in rows[::step])


def objects(values=Y, **labels):
    return [{**labels, "at": at, "value": y} for at, y in zip(ISO, values, strict=True)]


def archive(members):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
            for name, content in members.items():
                file.writestr(name, content)

    return write


CSV = FRAME.to_csv().encode()
INFLUX = "#group,false,false,true,false,false,true\n#datatype,string,long,dateTime,dateTime,double,string\n"
INFLUX += "#default,_result,,,,,\n,result,table,_start,_time,_value,_field\n"

ONE_SERIES = {
    "dates under any name": "temp,logged\n" + lines("{y},{iso}", step=-1),
    "epoch under any name": "temp,stored\n" + lines("{y},{epoch}000", step=-1),
    "the finest of several dates": "exported,temp,read\n" + lines("2026-04-01,{y},{iso}", step=-1),
    "day and clock under other names": "Datum;Uhrzeit;temp\n" + lines("{at:%d.%m.%Y};{at:%H:%M};{y}", step=-1),
    "compact day and clock": "date,time,temp\n" + lines("{at:%Y%m%d},{at:%H:%M},{y}"),
    "units in the values": "time,temp\n" + lines("{iso},{y} °C"),
    "a row of units": "when,temp\n,°C\n" + lines("{iso},{y}"),
    "a row of bracketed units": "when,temp\n[UTC],[K]\n" + lines("{iso},{y}"),
    "a logger's notes": "Logger,North\nSerial,1234\nwhen,temp\n" + lines("{iso},{y}"),
    "a row of formats": "agency\twhen\ttemp\n5s\t20d\t14n\n" + lines("USGS\t{iso}\t{y}"),
    "a clock with dots": "Date;Time;temp\n" + lines("{at:%d/%m/%Y};{at:%H.%M.%S};{y}"),
    "a last column with no name": "temp,when,\n" + lines("{y},{iso},{t}"),
    "JSON rows with lists in them": json.dumps(
        {"list": [{"dt": at, "temp": y, "sky": [{"is": "clear"}]} for at, y in ROWS]}
    ),
    "comments": "# from the roof\nwhen,temp\n" + lines("{iso},{y}") + "# end of data\n",
    "a logger's counter": '"Plot Title: 7"\n"#","Date Time","temp"\n' + lines("{t},{at:%m/%d/%y %I:%M:%S %p},{y}"),
    "home assistant": "entity_id,temp,last_changed\ns.a,unavailable,2026-03-13T00:00:00Z\n" + lines("s.a,{y},{iso}"),
    "pandas with a counter": FRAME.reset_index().to_csv(),
    "pandas saved twice": FRAME.reset_index().reset_index(names="Unnamed: 0").to_csv(),
    "pandas' parquet": lambda path: FRAME[::-1].rename_axis(None).to_parquet(path),
    "parquet decimals": lambda path: parquet.write_table(
        pa.table({"at": pa.array(ISO, pa.large_string()), "temp": [Decimal(y) for y in Y], "trace": [[1]] * 6}), path
    ),
    "nested parquet": lambda path: parquet.write_table(
        pa.table({"a": [{"b": {"c": t}} for t in ISO], "temp": Y}), path
    ),
    **{
        f"pandas' JSON by {orient}": FRAME.to_json(orient=orient, date_format="iso")
        for orient in ("columns", "index", "split", "table")
    },
    "JSON array": FRAME.reset_index().to_json(orient="records", date_format="iso", indent=2),
    "JSON columns": json.dumps({"latitude": 52.5, "hourly": {"time": ISO, "temp": Y}}),
    "cloudwatch statistics": json.dumps(
        {"Label": "t", "Datapoints": [{"Timestamp": ISO[t], "temp": Y[t], "Unit": "None"} for t in (3, 0, 5, 1, 4, 2)]}
    ),
    "gzip": gzip.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zstandard": pa.compress(CSV, "zstd", asbytes=True),
    "lz4": pa.compress(CSV, "lz4", asbytes=True),
    "zip": archive({"data/t.csv": CSV, "__MACOSX/._t.csv": b"\0", "Metadata_t.csv": "a,b\nc,d\n"}),
    "a folder": {"2.csv": FRAME[:2].to_csv(), "10.csv.gz": gzip.compress(FRAME[2:].to_csv().encode()), "_SUCCESS": ""},
    "a folder out of order": {"a.csv": FRAME[3:].to_csv(), "b": FRAME[:3].to_parquet, "c.csv": "when,temp\n"},
}


@pytest.mark.parametrize("form", ONE_SERIES)
def test_one_series(read, form):
    assert read(ONE_SERIES[form]) == {"temp": ROWS}


TWO_SERIES = {
    "influxdb": INFLUX + lines(",,0,2026-01-01,{iso},{y},temp") + "\n" + INFLUX + lines(",,1,2026-01-01,{iso},{z},co2"),
    "influxdb with different tags": INFLUX
    + lines(",,0,2026-01-01,{iso},{y},temp")
    + "\n#group,false\n,result,table,host,_field,_value,_time\n"
    + lines(",,1,a,co2,{z},{iso}"),
    "influxdb 1": json.dumps(
        {
            "results": [
                {"series": [{"tags": {"of": of}, "columns": ["time", "mean"], "values": rows}]}
                for of, rows in (("temp", ROWS), ("co2", OTHER_ROWS))
            ]
        }
    ),
    "campbell": 'TOA5,Roof,CR1000,A\nTIMESTAMP,RECORD,temp,co2\nTS,RN,"Deg C",ppm\n,,Avg,Avg\n'
    + lines("{iso},{t},{y},{z}"),
    "joined, with units": "".join(
        "when,temp,co2\nUTC,°C,ppm\n" + part.to_csv(header=False) for part in (BOTH[:3], BOTH[3:])
    ),
    "a unit for each series": "what,time,value\n" + lines("temp,{iso},{y} °C\nco2,{iso},{z} ppm"),
    "home assistant's history": json.dumps([objects(Y, entity_id="temp"), objects(OTHER, entity_id="co2")]),
    "tables by name": json.dumps({"temp": objects(Y), "co2": objects(OTHER)}),
    "prometheus": json.dumps(
        {
            "data": {
                "result": [
                    {"metric": {"__name__": name}, "values": [[at, str(y)] for at, y in rows]}
                    for name, rows in (("temp", ROWS), ("co2", OTHER_ROWS))
                ]
            }
        }
    ),
    "cloudwatch in pages": "\n".join(
        json.dumps(
            {
                "MetricDataResults": [{"Id": "m", "Label": name, "Timestamps": ISO[::-1], "Values": y[::-1]}],
                "Messages": [{"Code": "Paginated"}],
            }
        )
        for name, y in (("temp", Y), ("co2", OTHER))
    ),
    "graphite": json.dumps(
        [{"target": n, "datapoints": [r[::-1] for r in rows]} for n, rows in (("temp", ROWS), ("co2", OTHER_ROWS))]
    ),
    "times across the columns": BOTH.T.to_csv(),
    "times across, then names": BOTH[::-1].T.assign(what=["temp", "co2"]).to_csv(index=False),
    "a file for each": {"temp.csv": "at,y\n" + lines("{iso},{y}"), "co2.csv": "y,at\n" + lines("{z},{iso}")},
    "a file for each column": {"a.csv": BOTH.temp.to_csv(), "b.csv": BOTH.co2.to_csv()},
    "partitions": lambda path: BOTH.melt(ignore_index=False).to_parquet(path, partition_cols=["variable"]),
}


@pytest.mark.parametrize("form", TWO_SERIES)
def test_two_series(read, form):
    assert read(TWO_SERIES[form]) == {"temp": ROWS, "co2": OTHER_ROWS}


def test_prometheus_series_are_named_as_prometheus_names_them(read):
    result = [{"metric": {"job": "j", "__name__": "up", "instance": name}, "value": [EPOCH[0], "1"]} for name in "ab"]
    answer = json.dumps({"status": "success", "data": {"resultType": "vector", "result": result}})
    assert list(read(answer)) == ['up{instance="a",job="j"}', 'up{instance="b",job="j"}']
    assert list(read(answer, "--series instance")) == ["a", "b"]


def test_the_advice_to_name_a_delimiter_works(read):
    table = "time     y\n1     20.5\n10   119.5\n"
    assert "--delimiter" in read.refusal(table)
    assert read(table, "--delimiter ' '") == {"y": [[1, 20.5], [10, 119.5]]}


def test_a_pandas_series_with_no_name(read):
    assert read(pd.Series(Y, TIMES.rename(None)).to_csv()) == {"0": ROWS}


def test_years_across_the_columns(read):
    table = "Source,WDI,\n\nUpdated,today\n# a\n# b\n"
    table += 'Country,Code,2001,2002,2003,2004,\n"Korea, Rep.",KOR,1,2,..,4,\nChad,TCD,5,6,7,8,\n'
    assert read.values(table) == {"Korea, Rep.": [1, 2, 4], "Chad": [5, 6, 7, 8]}
    assert read(table, "--series code")["TCD"][0] == [pd.Timestamp("2001").timestamp(), 5]


def test_scaled_units_are_converted(read):
    table = "took,used,hits\n950 ms,512 MiB,900\n1.5 s,1.5 GiB,1.5 K\n0,0 B,0\n2 mins,1 GiB,2 Mil\n"
    expected = {"took": [950, 1500, 0, 120_000], "used": [512, 1536, 0, 1024], "hits": [900, 1500, 0, 2e6]}
    assert read.values(table) == expected
    assert "Values were read in ms, MiB." in read.notes


@pytest.mark.parametrize("cells", [("20 °C", "68 °F"), ("12", "12O"), ("5 kW", "5")])
def test_units_that_differ_within_a_series_are_refused(read, cells):
    assert f"Line 3, column 'y': {cells[1]!r} is not in the unit" in read.refusal("y\n" + "\n".join(cells))


@pytest.mark.parametrize("word", ["Bad Input", "it's off", "-Inf", "1,5 or so", "2.5.1"])
def test_the_advice_on_a_word_among_numbers_works(read, word):
    table = f'y,z\n1.5,1\n"{word}",1\n2.5,1\n'
    advice = read.refusal(table).partition("skip such rows with ")[2].removesuffix(".")
    assert read.values(table, advice) == {"y": [1.5, 2.5]}


def test_the_advice_on_a_word_among_times_works(read):
    table = "time,y\n" + lines("{iso},{y}") + "Pending,122\n"
    assert read(table, read.advice(read.refusal(table), "--missing")) == {"y": ROWS}


@pytest.mark.parametrize("row", ["Total,,122", ",Grand Total,122", "Average:,a,20.3", "2026-03-14 Total,,122"])
@pytest.mark.parametrize("time", ["{iso}", "{epoch}"])
def test_rows_of_totals_are_passed_over_with_a_note(read, row, time):
    table = "logged,pump,y\n" + lines(time + ",a,{y}") + f"{row}\n"
    assert read(table, "--series pump") == {"a": ROWS}
    assert "1 rows of totals, the first on line 8" in read.notes


def test_without_times_only_a_last_row_is_a_total(read):
    assert read.values("week day,y\nMon,1\nTue,2\nTotal,3\n") == {"y": [1, 2]}
    assert read.values("series,y\na,1\ntotal,1\na,2\ntotal,2\n") == {"a": [1, 2], "total": [1, 2]}


def test_a_total_that_has_times_is_a_series(read):
    assert read("time,series,y\n" + lines("{iso},Total,{y}")) == {"Total": ROWS}


@pytest.mark.parametrize(
    "header",
    [
        ",North,,South,\ndate,flow,level,flow,level",
        "Report\n,North,North,South,South\ndate,flow,level,flow,level\n,l/s,m,l/s,m",
        "date,North,,South,\n,flow,level,flow,level",
        "date,North,North,South,South\n,flow,level,flow,level",
        ",North,North,South,South\n,flow,level,flow,level\nwhen,,,,",
    ],
)
def test_two_rows_of_headers_name_a_column_together(read, header):
    table = f"{header}\n" + lines("{iso},{y},{z},{z},{y}")
    assert read(table) == {"North/flow": ROWS, "North/level": OTHER_ROWS, "South/flow": OTHER_ROWS, "South/level": ROWS}
    assert read(table, "--y South/flow") == {"South/flow": OTHER_ROWS}


@pytest.mark.parametrize("word", ["n/e", "not fitted"])
def test_a_column_of_placeholders_names_no_series(read, word):
    table = "time,biomass,load\n" + lines("{iso},?,{y}").replace("?", "", 2).replace("?", word)
    table += f"2026-03-13,{word},-\n2026-03-15,,-\n"
    assert read(table)["load"] == ROWS


def test_json_with_a_new_field_in_each_row_is_read_without_them_or_refused(read):
    rows = "".join(json.dumps({"ts": EPOCH[0] + t, "load": t, f"request-{t}": 1}) + "\n" for t in range(10_000))
    assert "10,000 fields, such as 'request-0', occur in hardly any rows" in read.refusal(rows)
    assert read.values(rows, "--y load") == {"load": [*range(10_000)]}
    assert "Passed over fields that are rare or come late, such as 'request-0'" in read.notes


@pytest.mark.parametrize("code", [-200, -9999, 999.9, 65535])
@pytest.mark.parametrize("writer", ["to_csv", "to_parquet"])
def test_a_code_for_a_gap_is_pointed_out_and_the_advice_works(read, code, writer):
    content = getattr(pd.DataFrame({"y": [*Y, code, *Y]}, dtype="float32"), writer)
    assert len(read(content)["y"]) == 13
    assert read.values(content, read.advice(read.notes, "--missing")) == {"y": Y + Y}


def test_a_round_number_among_its_like_is_no_code(read):
    read("y\n" + "\n".join(map(str, range(-200, 0, 7))))
    assert "--missing" not in read.notes


def test_files_without_times_follow_one_another(read):
    assert read.values({"part-10.csv": "y\n3\n4\n", "part-2.csv": "y\n1\n2\n"}) == {"y": [1, 2, 3, 4]}


def test_a_later_file_settles_whether_the_day_comes_first(read):
    found = read({"1.csv": "date,y\n01/03/2026,1\n", "2.csv": "date,y\n14/03/2026,2\n"})
    assert found == {"y": [[EPOCH[0] - 13 * 86_400, 1], [EPOCH[0], 2]]}


def test_a_fault_in_one_of_several_files_names_it(read):
    assert "b.csv: Line 3, column 'y'" in read.refusal({"a.csv": "y\n1\n", "b.csv": "y\n2\nx\n"})


def test_a_folder_of_other_things_is_refused(read):
    assert "not mainly of tables" in read.refusal({"a.csv": CSV, "b.py": "", "c.png": ""})


def test_backtest_takes_several_files(read):
    level = [t % 3 + 20 * (t >= 45) for t in range(70)]
    frame = pd.DataFrame({"y": level}, index=pd.date_range("2026-01-01", periods=70))
    files = read.write(frame[40:].to_csv(), "late.csv"), read.write(frame[:40].to_csv(), "early.csv")
    run = vetowatch("backtest", *files, "--train", 30, "--json")
    assert json.loads(run.stdout)["onset_ts"] == "2026-02-15T00:00:00Z"


@pytest.mark.parametrize("units", [",-", ",rpm", "-,kW"])
def test_a_row_of_units_under_a_narrow_header_names_nothing(read, units):
    assert read(f"Time (UTC),y1\n{units}\n" + lines("{iso},{y}")) == {"y1": ROWS}

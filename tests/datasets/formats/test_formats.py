"""An ordinary file gives the same table as a clean one, and any other a clear error."""

import bz2
import gzip
import io
import json
import lzma
import random
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from openpyxl.worksheet.formula import ArrayFormula

from probewise.datasets.logs.digest import digest
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, assert_same, random_log, read, saved, warned

CLEAN = "scenario,box,cost\ns1,Café,1.5\ns1,b,-2\ns2,Café,3\ns2,b,4.25\n"
COSTS = [[1.5, -2], [3, 4.25]]


def zipped(text):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", text)
    return content.getvalue()


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


ORDINARY = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "cp1252 with many signs": CLEAN.replace(",", " ;").replace("5\n", "5 €\n").encode("cp1252"),
    "decomposed accent": CLEAN.replace("é", "e\u0301", 1),
    "colour codes": CLEAN.replace("Café", "\x1b[32mCafé\x1b[0m", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   ").replace("\n", " \n "),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "space before quote": CLEAN.replace(",b", ', "b"'),
    "titles": "Results, first run\n\nExported,2024-01-05\n" + CLEAN,
    "padded title": "Results,,\n,,\n" + CLEAN,
    "comment": "# scenario log, by a, b\n" + CLEAN,
    "empty rows": CLEAN.replace("s2,C", "\n  \n,,\ns2,C") + ",,\n\n",
    "bare separators": CLEAN + ",,\n , ,\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in rows": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "trailing separator in header": CLEAN.replace("\n", ",\n", 1),
    "header case": CLEAN.replace("scenario,box,cost", "Scenario , BOX,Cost"),
    "total": CLEAN + "Total,,6.75\n",
    "wide": "b,Scenario,Café\n4.25,s2,3\n-2,s1,1.5",
    "wide with index": "A title\n,Café,b\ns1,1.5,-2\ns2,3,4.25\nTotal,4.5,2.25",
    "wide with other key": "instance,Café,b\ns1,1.5,-2\ns2,3,4.25",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "json keys": '{"scenario":"s1","Café":1.5,"b":"-2"}\n\n{"Scenario":"s2","b":4.25,"Café":3}',
    "json wrapped": '{"n":2,"data":[{"scenario":"s1","Café":1.5,"b":-2},\n'
    '{"scenario":"s2","Café":3,"b":4.25}]}',
    "json columns": json.dumps({"scenario": ["s1", "s2"], "Café": [1.5, 3], "b": [-2, 4.25]}),
    "later sheet, with a margin": workbook(
        notes=[["Read me"]],
        runs=[[], [None, "scenario", "Café", "b"], [None, "s1", 1.5, "-2"], [None, "s2", 3, 4.25]],
    ),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_files_read_like_the_clean_one(tmp_path, name):
    table = read(saved(tmp_path, ORDINARY[name], "log (copy) [2].dat"))
    assert table.boxes == ("Café", "b")
    assert list(table.scenarios) == ["s1", "s2"]
    assert table.costs.tolist() == COSTS


def euros(number):
    return f"{number:,.2f} €".translate(str.maketrans(",.", ".,")) if number < INF else "Timeout"


def in_two_formats(frame, path):
    path.mkdir()
    frame[::2].to_csv(path / "a.csv", index=False)
    frame[1::2].rename(columns=str.upper).to_parquet(path / "b.parquet")
    saved(path, "Not a table", "README.txt")


WRITERS = {
    "log.csv": lambda frame, path: frame.to_csv(path),
    "log.tsv.gz": lambda frame, path: frame.to_csv(path, sep="\t", index=False, na_rep="?"),
    "german.csv": lambda frame, path: frame.assign(cost=frame["cost"].map(euros)).to_csv(
        path, sep=";", decimal=",", index=False, date_format="%d.%m.%Y %H:%M", encoding="cp1252"
    ),
    "american.txt": lambda frame, path: frame.to_csv(
        path, index=False, date_format="%m/%d/%Y %I:%M %p", encoding="utf-16", quoting=1
    ),
    "log.jsonl": lambda frame, path: path.write_text(
        "\n".join(json.dumps(row, default=str) for row in frame.to_dict("records"))
    ),
    "log.json": lambda frame, path: path.write_text(
        json.dumps(frame.to_dict("records"), default=str)
    ),
    "log.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "log.parquet": lambda frame, path: frame.astype({"box": "category"}).to_parquet(path),
    "partitioned": lambda frame, path: frame.to_parquet(path, partition_cols=["box"]),
    "mixed": in_two_formats,
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", WRITERS)
def test_a_shuffled_log_reads_back_equal_in_every_format(tmp_path, name, seed):
    frame = random_log(seed)
    shuffled = frame.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    WRITERS[name](shuffled, tmp_path / name)
    table, expected = read(tmp_path / name), read(frame)
    assert_same(table, expected)
    assert digest(table) == digest(expected)


def test_tables_in_memory_and_open_files():
    frame = random_log(0)
    views = pa.table(frame).cast(pa.table(frame).schema.set(1, pa.field("box", pa.string_view())))
    for data in (
        pa.table(frame),
        views,
        views.to_batches()[0],
        views.to_reader(),
        frame.to_dict("records"),
        frame.to_dict("list"),
        frame.convert_dtypes(),
        frame.astype(object),
        frame.set_index(["scenario", "box"]),
        io.StringIO(frame.to_csv()),
    ):
        assert_same(read(data), read(frame))


def test_a_pattern_and_a_folder_that_also_holds_the_prices(tmp_path):
    saved(tmp_path, "scenario,a\ns1,1\ns2,3\n", "logs/a.csv")
    saved(tmp_path, "scenario,b\ns1,2\ns2,4\n", "logs/b.csv")
    assert read(tmp_path / "logs/*.csv").costs.tolist() == [[1, 2], [3, 4]]
    prices = saved(tmp_path, "box,probe_cost\na,1\nb,2\n", "logs/prices.csv")
    assert read(tmp_path / "logs", probe_costs=prices).prices[0].tolist() == [1, 2]


def test_a_file_that_lacks_the_cost_column_is_not_read_as_blanks(tmp_path):
    saved(tmp_path, CLEAN, "a.csv")
    saved(tmp_path, "scenario,box,cots\ns3,b,1\n", "b.csv")
    with pytest.raises(InputError, match=r"b\.csv has no column 'cost'"):
        read(tmp_path)


@pytest.mark.parametrize(
    "text", ["0.5\t2\n1.5\t3\n", "0.5,2,\n1.5,3,\n", "Title\n0.5 2\n1.5 3\n" + "1.5 3\n" * 20]
)
def test_a_matrix_without_a_header_keeps_its_first_row(tmp_path, text):
    table = read(saved(tmp_path, text))
    assert table.boxes == ("0", "1")
    assert table.costs[:2].tolist() == [[0.5, 2], [1.5, 3]]
    assert warned(table, "--header")


def test_flags_settle_the_header(tmp_path):
    path = saved(tmp_path, "0,1\n0.5,2.5\n")
    assert len(read(path, header=False)) == 2
    assert read(path, header=True).costs.tolist() == [[0.5, 2.5]]
    columns = {"scenario_column": 0, "box_column": 1, "cost_column": 2}
    assert read(saved(tmp_path, "0,1,2\n0,2,5\n"), header=False, **columns).costs.tolist() == [
        [2, 5]
    ]
    assert read(saved(tmp_path, "x,y,z\n1,2,3\na:b\n4:5"), skip_rows=2, delimiter=":").boxes == (
        "a",
        "b",
    )


def test_a_code_page_is_named_or_asked_for(tmp_path):
    assert warned(read(saved(tmp_path, CLEAN.encode("cp1252"))), "--encoding")
    path = saved(tmp_path, CLEAN.replace("Café", "Москва").encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2 .*--encoding"):
        read(path)
    assert read(path, encoding="cp1251").boxes == ("b", "Москва")


def test_a_row_named_total_that_sums_nothing_stays(tmp_path):
    assert len(read(saved(tmp_path, "scenario,a\nx,1\ny,2\ntotal,7\n"))) == 3


def test_a_wide_column_of_remarks_is_left_out_but_one_of_failures_is_not(tmp_path):
    rows = "".join(f"s{i},1,2,checked,timeout\n" for i in range(3))
    table = read(saved(tmp_path, "scenario,a,b,note,c\n" + rows))
    assert table.boxes == ("a", "b", "c")
    assert warned(table, "'note'")


def test_a_formula_gives_its_saved_result(tmp_path):
    book = zipfile.ZipFile(io.BytesIO(workbook(a=[["scenario", "a"], ["x", "=1+1"]])))
    with zipfile.ZipFile(tmp_path / "log.xlsx", "w") as computed:
        for name in book.namelist():
            computed.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>2</v>", book.read(name)))
    assert read(tmp_path / "log.xlsx").costs.tolist() == [[2]]


def test_the_sheet_can_be_chosen(tmp_path):
    path = saved(
        tmp_path, workbook(one=[["scenario", "a"], [1, 2]], two=[["scenario", "a"], [1, 3]])
    )
    assert warned(read(path), "--sheet")
    assert read(path, sheet="two").costs.tolist() == [[3]]
    with pytest.raises(InputError, match="Did you mean 'two'"):
        read(path, sheet="twoo")


BAD = {
    "": "is empty",
    "scenario,box,cost\n": "has no rows",
    CLEAN + "\ns3,b\n": r"line 7, column 3: .*2 cells.*'s3,b'",
    CLEAN + "s3,b,1,5\n": r"line 6, column 4: .*4 cells.*'s3,b,1,5'",
    'Title\n\nscenario,box,cost\ns,"a\nb",1\n\ns,b,fast\n': r"line 7, column 'cost': 'fast'",
    'scenario,box,cost,note\ns,a,1,"open\ns,b,2,x\n': "line 2: a cell does not end",
    CLEAN.replace("cost", "cots"): r"Did you mean 'cots'.*--cost-column",
    CLEAN.replace("box", "boxx"): "Did you mean 'boxx'",
    "senario,a,b\n1,2,3\n": "Did you mean 'senario'",
    "id,a,b\n1,2,3\n": "--scenario-column 'id'",
    "task,model,score\nt,a,1\nt,b,2\n": "--box-column",
    "scenario,box,cost,cost\n1,a,2,3\n": "two columns named 'cost'",
    "scenario,a,,b\n1,2,3,4\n": "has no name",
    "scenario,box,cost\n,a,1\n": "line 2, column 'scenario': the name is blank",
    "0,1\n0.5,2.5\n": "--header or --no-header",
    "NA,007\n1.5,2\n": "--header or --no-header",
    CLEAN.replace("cost", "cost (ms)"): r"Did you mean 'cost \(ms\)'",
    "s1,0.5,2\ns2,1,3\n": "--header or --no-header",
    '{"scenario":1,"a":1}\n{"scenario":2,\n{"scenario":3}': "line 2 is not valid JSON",
    '[{"scenario":1,"a":1},{"scenario":2,"a":[1]}]': "record 2, column 'a'",
    gzip.compress(CLEAN.encode(), mtime=0)[:-9]: "cannot be unpacked",
    b"PAR1 and no more": "not a readable Parquet file",
    b"\xd0\xcf\x11\xe0": "Save it as xlsx",
    bytes(range(256)): "not text",
    workbook(a=[["scenario", "a"], [1, "=1+1"]]): "no saved result",
    workbook(a=[["scenario", "a"], [1, ArrayFormula("B2", "=2*A2")]]): "'=2.A2' has no saved",
}


@pytest.mark.parametrize(("content", "message"), BAD.items(), ids=list(BAD.values()))
def test_a_bad_file_gets_a_message_with_the_place(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as raised:
        read(saved(tmp_path, content))
    assert "log.csv" in str(raised.value)


def test_a_path_that_is_not_there(tmp_path):
    saved(tmp_path, CLEAN)
    with pytest.raises(InputError, match=r"no such file.*Did you mean 'log\.csv'"):
        read(tmp_path / "lgo.csv")
    for data in ("", "x" * 5000, "a\0b", 7, None, pd.DataFrame(), [], np.zeros((2, 2, 2))):
        with pytest.raises(InputError):
            read(data)


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(content) + 1)
        inserted = rng.choice([rng.randbytes(1), b"", *(bytes([c]) for c in b'",;\n\r\t-.e0 {[\0')])
        content[at : at + rng.choice([0, 1, 1, 9])] = inserted
    return bytes(content)


@pytest.mark.parametrize("seed", range(3))
def test_arbitrary_bytes_end_in_a_table_or_a_clear_error(tmp_path, seed):
    rng, frame = random.Random(seed), random_log(seed, 2, ("a", "b"))
    samples = [frame.to_csv(), frame.to_parquet(), frame.astype(str).to_json(orient="records")] * 8
    samples = [s if isinstance(s, bytes) else s.encode() for s in (*samples, *ORDINARY.values())]
    outcomes = set()
    for _ in range(200):
        content = damaged(rng.choice(samples), rng) if rng.random() < 0.9 else rng.randbytes(20)
        try:
            table = read(saved(tmp_path, content))
        except InputError as error:
            assert "log.csv" in str(error)
            outcomes.add("error")
        else:
            assert (table.costs > -INF).all()
            outcomes.add("table")
    assert outcomes == {"error", "table"}

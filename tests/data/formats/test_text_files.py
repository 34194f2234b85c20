import bz2
import csv
import gzip
import lzma

import pytest

from equirisk import InputError
from equirisk.data.formats import _files


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "data.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": "\t"},
        {"sep": "|"},
        {"sep": " "},
        {"sep": ";", "decimal": ","},
        {"sep": "\t", "decimal": ","},
        {"decimal": ","},
        {"lineterminator": "\r\n"},
        {"lineterminator": "\r"},
        {"index": True},
        {"index": True, "index_label": False, "sep": " "},
        {"index": True, "index_label": False, "quoting": csv.QUOTE_ALL},
    ],
    ids=str,
)
def test_dialects(frame, check, save, options):
    check(save(frame.to_csv(**{"index": False, **options})))


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: "Trial 7: time, event and group of all patients\n\n" + text,
        lambda text: "time event group\n" + text,
        lambda text: "sep=,\n" + text,
        lambda text: text.replace("\n", "\n\n,,\n"),
        lambda text: text.replace("\n", ",\n").replace("group,", "group"),
        lambda text: text.replace(",", " , "),
        lambda text: text.replace(",", "  \t "),
        lambda text: text.replace("time,event", " TIME ,E vent"),
        lambda text: text.replace(",1,", ",1.0,", 1),
        lambda text: text.replace("\n", ',"a note,\non two lines" \n'),
        lambda text: text.rstrip() + "\x1a",
    ],
)
def test_untidy_files(frame, check, save, edit):
    check(save(edit(frame.to_csv(index=False))))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_encodings(frame, check, save, encoding):
    text = frame.replace({"a": "Größe", "b": "café"}).to_csv(index=False)
    patients = check(save(text.encode(encoding)))
    assert [group.label for group in patients.groups] == ["Größe", "café"]
    assert bool(patients.notes) == (encoding == "cp1252")


def test_a_stated_encoding(frame, check, save):
    path = save(frame.replace({"a": "対照", "b": "治療"}).to_csv(index=False).encode("shift_jis"))
    assert check(path, encoding="shift_jis").groups[0].label == "対照"
    with pytest.raises(InputError, match="not valid utf-8"):
        check(path, encoding="utf-8")


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compression_and_its_limit(frame, check, save, module, monkeypatch):
    text = frame.to_csv(index=False).encode() + b"\n" * 5000
    check(save(module.compress(text)))
    with pytest.raises(InputError, match="damaged"):
        check(save(module.compress(text)[:-9]))
    monkeypatch.setattr(_files, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="after decompression"):
        check(save(module.compress(text)))


@pytest.mark.parametrize(
    ("times", "decimal", "expected"),
    [
        (["1.234,5", "987"], None, [1234.5, 987]),
        (["1,234.5", "2,000"], None, [1234.5, 2000]),
        (["1 234,5", "1,250"], None, [1234.5, 1.25]),
        (["1,234", "987"], ".", [1234, 987]),
        (["1,234", "987"], ",", [1.234, 987]),
        (["1.234", "987"], ",", [1234, 987]),
        (["1.234", "5.678"], None, [1.234, 5.678]),
        (["1e2", "3 "], None, [100, 3]),
        (["2 days", "0 days 12:00:00"], None, [2, 0.5]),
    ],
)
def test_numbers(read, save, times, decimal, expected):
    path = save(f"time;event;group\n{times[0]};0;a\n{times[1]};1;b\n")
    assert [group.time[0] for group in read(path, decimal=decimal).groups] == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("time,event,group\n", "no rows"),
        ("title\ndays,event,group\n1,0,a\n", "no column 'time'.*'days', 'event', 'group'"),
        ("a;b;c\n1;2;3\n", "columns are 'a', 'b', 'c'"),
        ("Time,TIME,event,group\n1,1,0,a\n", "matches 2 columns"),
        ("title\n\ntime,event,group\n1,0,a\n\nx,1,b\n>5,1,b\n", "not a number in lines 6, 7.*'x'"),
        ("time,event,group\n\n1,0,a\ntime,event,group\n2,0,a\n3,1,b\n", "3 group"),
        ("time,event,group\n1,0,a\n-2,1,b\n", "negative in line 3"),
        ("time,event,group\n1,0,a\ninf,1,b\n", "infinite in line 3"),
        ("time,event,group\n1,0,a\n,1,b\n2,NA,b\n", "'time' in line 3; 'event' in line 4"),
        ("time,event,group\n1,0,a\n2,1,b\nTotal\n", "missing.*line 4"),
        ("time,event,group\n1,0,a\n2,5,1,b\n", "Line 3 has 4 fields"),
        ("id,time,event,group\n1,1,5,0,a\n2,2,5,1,b\n", "Line 2 has 5 fields"),
        ("time event group\n1 0 a\n2 b\n", "Line 3 has 2 fields"),
        ('time,event,group\n1,0,a\n2,1,"b\n3,1,b\n', "line 3.*quotes"),
        ("time;event;group\n1,234;0;a\n987;1;b\n", "--decimal"),
        ("time;event;group\n1.234;0;a\n987;1;b\n", "--decimal"),
        ("time;event;group\n1.5;0;a\n2,5;1;b\n", "not a number in line 3"),
        ("time,event,group\n1,0,é\n2,1,é\n3,1,ü\n4,1,".encode() + b"\xfc", "UTF-8 but.*line 5"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 9, "not a table"),
    ],
)
def test_refusals(read, save, text, message):
    with pytest.raises(InputError, match=message):
        read(save(text))


def test_a_label_that_looks_missing_can_be_kept(read, save):
    path = save("time,event,group\n1,0,NA\n2,None,EU\n3,1,EU\n4,,EU\n")
    with pytest.raises(InputError, match="keep 'NA' as a group, use --keep-label"):
        read(path)
    patients = read(path, keep_labels=["NA", "None"], drop_incomplete=True)
    assert [group.label for group in patients.groups] == ["EU", "NA"]
    assert (patients.causes, patients.dropped_rows) == (("1", "None"), 1)

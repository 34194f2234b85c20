import datetime
import sys
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from equirisk import InputError

from support import run_r

VALUE_LABELS = {"event": {0: "alive", 1: "relapse", 3: "death", 9: "unused"}}


def test_xlsx_with_a_title_blank_rows_and_a_cover_sheet(frame, check, read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on time"])
    sheet = book.create_sheet("patients")
    rows = [["Trial 7"], [], [None, "Time", "event", "group"]]
    rows += [[None, *row] for row in frame.itertuples(index=False)]
    rows[4][1] = "0,0"  # a number typed as text
    for row in [*rows[:5], [], *rows[5:]]:
        sheet.append(row)
    book.save(path := tmp_path / "data.xlsx")
    assert "Above the header: 'Trial 7'." in check(path).notes

    book.copy_worksheet(sheet)["B4"] = "soon"
    book.save(path)
    with pytest.raises(InputError, match=r"More than one sheet.*--table"):
        read(path)
    check(path, table="patients")
    with pytest.raises(InputError, match="not a number in row 4"):
        read(path, table="patients Copy")


def test_xlsx_dates(frame, check, tmp_path):
    start = datetime.datetime(2024, 2, 1)
    frame.assign(a=start, b=start + pd.to_timedelta(frame.time, "D")).to_excel(tmp_path / "d.xlsx")
    check(tmp_path / "d.xlsx", time=("a", "b"))


def test_a_stray_far_cell_is_refused_before_reading(read, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ1000000"] = "time", 1
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(InputError, match="exceed the limit"):
        read(tmp_path / "data.xlsx")


@pytest.mark.parametrize(
    ("kind", "options"),
    [("sav", {}), ("sav", {"compress": True}), ("dta", {}), ("dta", {"version": 10})],
)
def test_value_labels_of_spss_and_stata(frame, check, tmp_path, kind, options):
    path = tmp_path / "misnamed.csv"
    getattr(pyreadstat, f"write_{kind}")(
        frame, str(path), variable_value_labels=VALUE_LABELS, **options
    )
    for code in (0, "0", "Alive"):
        patients = check(path, censored=[code])
        assert (patients.causes, patients.censored_codes) == (("relapse", "death"), ("0 (alive)",))


def test_spss_codes_declared_missing_are_missing(frame, read, tmp_path):
    pyreadstat.write_sav(frame, str(tmp_path / "d.sav"), missing_ranges={"time": [7.25]})
    with pytest.raises(InputError, match="'time' in row 5"):
        read(tmp_path / "d.sav")


def test_sas_transport(frame, check, tmp_path):
    pyreadstat.write_xport(frame, str(tmp_path / "data.xpt"))
    check(tmp_path / "data.xpt")


def test_files_written_by_r(frame, check, read, tmp_path):
    frame.to_csv(tmp_path / "in.csv", index=False)
    run_r(
        """
        d <- read.csv("in.csv")
        d$cause <- factor(d$event, c(1, 0, 3), c("relapse", "event free", "death"))
        d$entry <- as.Date("2024-02-01"); d$exit <- d$entry + d$time
        d$lapse <- as.difftime(d$time * 24, units = "hours")
        other <- data.frame(x = 1); note <- "text"
        save(d, other, note, file = "d.RData"); saveRDS(d, "d.rds", compress = "xz")
        write.table(d, "d.txt"); write.csv2(d, "d.csv")
        d$event[2] <- NA; d$group[3] <- NA; saveRDS(d, "gaps.rds")
        """,
        cwd=tmp_path,
    )
    for name in ("d.RData", "d.rds", "d.txt", "d.csv"):
        check(tmp_path / name)
    for name in ("d.RData", "d.rds"):
        check(tmp_path / name, event="cause", censored=["event free"])
        check(tmp_path / name, time=("entry", "exit"))
        check(tmp_path / name, time="lapse")
    with pytest.raises(InputError, match="No row has 0 in 'cause'"):
        read(tmp_path / "d.rds", event="cause")
    with pytest.raises(InputError, match="'event' in row 2; 'group' in row 3"):
        read(tmp_path / "gaps.rds")


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"$FL2", b"<stata_dta>", b"RDX3\nX\n"])
def test_damaged_files(read, tmp_path, start):
    (tmp_path / "data").write_bytes(start + b"\x01" * 300)
    with pytest.raises(InputError, match="Cannot read"):
        read(tmp_path / "data")


def test_zip_archives(frame, check, read, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "data.zip", "w") as archive:
        archive.writestr("export/data.csv", frame.to_csv())
        archive.writestr("__MACOSX/export/._data.csv", "junk")
    check(path)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("other.csv", "time")
    with pytest.raises(InputError, match=r"2 files.*--table"):
        read(path)
    check(path, table="export/data.csv")


def test_parquet(frame, check, read, tmp_path, monkeypatch):
    typed = frame.assign(time=pd.to_timedelta(frame.time, "D"), id=[[1]] * 7)
    typed.astype({"group": "category"}).to_parquet(tmp_path / "d.parquet")
    check(tmp_path / "d.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        read(tmp_path / "d.parquet")

"""Files that R, haven, lubridate and bit64 write, all with the patients of `frame`."""

import pytest

from equirisk import InputError

from support import run_r

SCRIPT = r"""
suppressMessages({library(haven); library(lubridate); library(bit64)})
d <- data.frame(time = c(4.5, 0, 2, 2, 7.25, 1, 3), event = c(1, 1, 3, 0, 0, 1, 0),
                group = c("b", "a", "a", "a", "b", "b", "b"))
a <- as.POSIXct("2024-03-29", tz = "Europe/Berlin"); b <- a + seconds_to_period(d$time * 86400)
names <- c(alive = 0, relapse = 1, death = 3)
plain <- transform(d, a = a, b = b, clock = hms::hms(days = time))
plain$named <- labelled(d$event, names)
write_sav(plain, "d.sav"); write_sav(plain, "d.zsav", compress = "zsav"); write_dta(plain, "d.dta")
write_xpt(plain, "d.xpt"); write_sas(plain, "d.sas7bdat")

r <- plain
r$duration <- ddays(d$time); r$period <- seconds_to_period(d$time * 86400)
r$weeks <- as.difftime(d$time / 7, units = "weeks")
r$interval <- interval(ymd("2024-01-01"), ymd("2024-01-01", tz = "UTC") + ddays(d$time))
r$lt_a <- as.POSIXlt(r$a); r$lt_b <- as.POSIXlt(r$b)
r$big <- as.integer64(d$event); r$quarters <- as.integer64(d$time * 4)
r$id <- as.integer64("9007199254740993") + 0:6
r$ranged <- labelled_spss(replace(d$event, 2, 98), na_range = c(90, 99))
r$tagged <- labelled(replace(d$event, 2, tagged_na("a")), c(refused = tagged_na("a")))
r$bytes <- as.raw(1:7); r$n <- I(as.list(1:7)); r$count <- matrix(1:14, 7); r$z <- 1i
r$remark <- "\xe9"; r$deferred <- as.character(d$event)
saveRDS(r, "d.rds"); saveRDS(list(first = 1, patients = d), "list.rds")
saveRDS(d, "text.rds", ascii = TRUE)
fit <- glm(time ~ group, data = d); f <- compiler::cmpfun(function(x) mean(x)); e <- new.env()
g <- base::lapply; package <- as.environment("package:stats"); blob <- serialize(d, NULL)
for (i in 1:1500) assign(paste0("x", i), i)
save(list = setdiff(ls(), c("d", "plain")), file = "d.RData")

shown <- transform(d, a = format(a, "%F %T", usetz = TRUE), b = format(b, "%F %T", usetz = TRUE))
shown$duration <- format(r$duration); shown$period <- as.character(r$period)
shown$remark <- 'six "'
write.table(shown, "d.txt"); write.table(shown, "d.csv", sep = ",", row.names = FALSE)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    run_r(SCRIPT, ["haven", "lubridate", "bit64"], cwd=folder)
    return folder


def test_classes_of_r(folder, check, read):
    for name in ("d.rds", "d.RData"):
        for time in (
            "duration",
            "period",
            "weeks",
            "interval",
            "clock",
            ("a", "b"),
            ("lt_a", "lt_b"),
        ):
            assert check(folder / name, time=time).time_unit == "days"
    path = folder / "d.rds"
    assert not check(path, event="big", id="id").doubts
    check(path, event="deferred")
    assert read(path, time="quarters").groups[1].time.tolist() == [18, 29, 4, 12]
    for event in ("ranged", "tagged"):
        with pytest.raises(InputError, match=f"'{event}' in row 2"):
            read(path, event=event)
    check(folder / "list.rds")
    check(folder / "text.rds")


def test_files_of_other_programs(folder, check):
    for name in ("d.sav", "d.zsav", "d.dta", "d.xpt", "d.sas7bdat"):
        check(folder / name, time=("a", "b"))
        if name != "d.dta":  # Stata has no durations
            check(folder / name, time="clock")
    for name in ("d.sav", "d.dta", "d.rds"):
        assert check(folder / name, event="named", censored="alive").causes == ("relapse", "death")


def test_text_exports(folder, check):
    for name in ("d.txt", "d.csv"):
        for time in ("time", "duration", "period", ("a", "b")):
            check(folder / name, time=time)

"""The same patients in each layout give what the slow oracle makes of their stays."""

import os
import re
import threading

import numpy as np
import pandas as pd
import pytest

import equirisk
from equirisk import InputError

import stay_oracle

pytestmark = pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")

TAU, MARGIN = 30, 0.3
WELL, ILL, DEAD = 1, 2, 3
STAYS = {"id": "id", "entry": "entry", "time": "time", "event": "event"}


def draw(seed, recovery=True, size=120):
    """Stays in whole days. Weights and the confounder are a patient's own."""
    rng, rows = np.random.default_rng(seed), []
    for patient in range(size):
        own = (patient, patient % 2, rng.uniform(0.5, 2), rng.normal())
        now, state, last = 0, WELL, min(rng.geometric(0.012), 40)
        while now < last and state != DEAD:
            end = min(now + rng.geometric(0.05), last)
            can_move = state == WELL or recovery
            event = 3 - state if can_move and rng.random() < 0.75 else DEAD
            event = event if end < last else 0
            rows.append((*own, now, end, state, event))
            now, state = end, event
    names = ["id", "arm", "weight", "x", "entry", "time", "state", "event"]
    return pd.DataFrame(rows, columns=names)


def run(table, **options):
    keys = {"group": "arm", "tau": TAU, "margins": MARGIN, "multi_state": True}
    return equirisk.analyze(table, **{**keys, **options})


def assert_as_the_oracle(ours, stays, tested=(ILL, DEAD), weighted=False, landmark=0):
    stays = stays.astype({"entry": float, "time": float})
    baseline = stays.groupby("id").x.first()
    if landmark:
        stays = stay_oracle.after_landmark(stays, landmark)
    arms = [own if weighted else own.assign(weight=1.0) for _, own in stays.groupby("arm")]
    if weighted:
        arms = stay_oracle.adjusted(arms, baseline)
    gap, p_value = stay_oracle.nonparametric(arms, 4, tested, landmark, TAU, MARGIN, "max", False)
    assert ours.statistic == pytest.approx(gap, abs=1e-9)
    assert min(ours.tests[0].p_value, 0.5) == pytest.approx(min(p_value, 0.5), 1e-5)


def long_form(stays):
    rows = [stays.assign(to=to, happened=(stays.event == to) * 1) for to in (3 - stays.state, DEAD)]
    options = {**STAYS, "event": "to", "from_": "state", "status": "happened"}
    return pd.concat(rows).drop(columns="event"), options


def visits(stays):
    first = stays.groupby("id").head(1).assign(time=0, event=WELL)
    seen = stays.assign(event=stays.event.where(stays.event > 0, stays.state))
    table = pd.concat([first, seen]).drop(columns=["entry", "state"])
    return table, {**STAYS, "entry": None, "censored": []}


def index_dates(stays):
    index = pd.Timestamp("2020-03-01") + pd.to_timedelta(stays.id, "D")
    table = stays.assign(index=index, date=index + pd.to_timedelta(stays.time, "D"))
    options = {"id": "id", "start": "index", "end": "date", "event": "event", "initial": WELL}
    return table.drop(columns=["entry", "time", "state"]), options


def values_on_first_rows(stays):
    table = stays.copy()
    table[["arm", "x", "weight"]] = stays[["arm", "x", "weight"]][~stays.id.duplicated()]
    return table, {**STAYS, "from_": "state"}


def redcap(stays):
    enrolment = stays.groupby("id").head(1)[["id", "arm", "x", "weight"]]
    forms = stays[["id", "time", "event"]].assign(redcap_repeat_instrument="follow_up")
    return pd.concat([enrolment, forms]), {**STAYS, "entry": None, "initial": WELL}


def wide(stays):
    table = stays.groupby("id").agg(arm=("arm", "first"), x=("x", "first"), last=("time", "max"))
    table["weight"] = stays.groupby("id").weight.first()
    ill_day = stays[stays.event == ILL].set_index("id").time.reindex(table.index)
    table = table.assign(ill=ill_day.notna(), ill_day=ill_day.fillna(table["last"]))
    table["dead"] = stays.groupby("id").event.last() == DEAD
    return table, {"time": ["last", "ill_day"], "event": ["dead", "ill"]}


@pytest.mark.parametrize("landmark", [0, 5])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "layout", [long_form, visits, index_dates, values_on_first_rows, redcap, wide]
)
def test_a_layout_in_any_order_of_rows(layout, weighted, landmark):
    stays = draw(landmark, recovery=layout is not wide)
    table, options = layout(stays)
    if weighted:
        options |= {"weights": "weight", "adjust": "x"}
    ours = run(table.sample(frac=1, random_state=1), **options, landmark=landmark or None)
    assert_as_the_oracle(ours, stays, weighted=weighted, landmark=landmark)


def test_the_later_of_two_moves_on_one_day_holds():
    stays = draw(2, recovery=False)
    dies = (stays.state == WELL) & (stays.event == DEAD)
    ill_first = stays.assign(event=stays.event.mask(dies, ILL))
    table = pd.concat([ill_first, stays[dies].assign(entry=stays.time)]).drop(columns="state")
    assert_as_the_oracle(run(table, **STAYS), stays)
    named = table.assign(event=table.event.map({0: "0", ILL: "ill", DEAD: "dead"}))
    with pytest.raises(InputError, match="in the order of the moves"):
        run(named[::-1], **{**STAYS, "entry": None})


def test_a_move_at_time_0_counts():
    stays = draw(3, recovery=False).astype({"entry": float, "time": float})
    at_once = (stays.id < 30) & (stays.event == ILL)
    stays.loc[at_once, "time"] = 0
    stays.loc[at_once.shift(fill_value=False), "entry"] = 0
    ours = run(stays, **STAYS, from_="state")
    assert f"{at_once.sum()} patients leave their first state at time 0." in ours.notes
    # Moved a moment after 0, the same stays are ones that the oracle takes.
    later = stays.assign(time=stays.time.mask(at_once, 1e-3))
    later.loc[at_once.shift(fill_value=False), "entry"] = 1e-3
    assert_as_the_oracle(ours, later)


def test_pooled_states_are_one_state():
    stays = draw(4)
    stage = (stays.id % 3 == 0) * 2  # illness has the codes 2 and 4
    split = stays.assign(event=stays.event.mask(stays.event == ILL, ILL + stage))
    ours = run(split.drop(columns="state"), **STAYS, initial=WELL, pool="2,4=ill")
    assert ours.causes == ("1", "ill", "3")
    assert_as_the_oracle(ours, stays)


def test_illness_or_death_is_the_first_event():
    stays = draw(5, recovery=False)
    ours = run(stays.drop(columns="state"), **STAYS, pool={"failure": [ILL, DEAD]})
    first = stays.groupby("id").head(1)
    assert_as_the_oracle(ours, first.assign(event=(first.event > 0) * 1, state=0), tested=[1])
    with pytest.raises(InputError, match="'3', which is final, as one with '2'"):
        run(draw(5), **STAYS, from_="state", pool="2,3=failure")


def test_a_column_of_states_is_noticed_under_any_name():
    stays = draw(6)
    stays = stays[(stays.id % 4 > 0) | (stays.entry > 0)].rename(columns={"state": "ward"})
    with pytest.raises(InputError, match="Add --from ward"):
        run(stays, **STAYS)
    (caveat,) = run(draw(6).rename(columns={"state": "from"}), **STAYS).warnings
    assert "never entered again" in caveat


def test_durations_beside_their_entries_are_refused():
    stays = draw(7).drop(columns="state").assign(spell=lambda d: d.time - d.entry)
    with pytest.raises(InputError, match=r"look like durations.*Use --time time"):
        run(stays, **{**STAYS, "time": "spell"})


def test_an_incomplete_patient_is_dropped_whole_and_doubted_if_the_outcome_is_why():
    stays = draw(8).drop(columns="state")
    lacking = stays.assign(time=stays.time.mask(stays.index == stays.index[stays.entry > 0][0]))
    ours = run(lacking, **STAYS, initial=WELL, drop_incomplete=True)
    whole = stays[stays.id != lacking.id[lacking.time.isna()].item()]
    assert ours.upper_bound == run(whole, **STAYS, initial=WELL).upper_bound

    of_the_dead = stays.assign(x=stays.x.mask(stays.id.isin(stays.id[stays.event == DEAD][::2])))
    with pytest.raises(InputError, match="would bias the curves") as refusal:
        run(of_the_dead, **STAYS, adjust="x")
    assert "--drop-incomplete" not in str(refusal.value)
    caveats = run(of_the_dead, **STAYS, adjust="x", drop_incomplete=True).warnings
    assert any("--drop-incomplete biases the curves" in caveat for caveat in caveats)


def test_follow_up_ends_where_a_weight_falls_to_0():
    stays = draw(9)
    is_after_a_switch = (stays.id % 5 == 0) & (stays.entry > 0)
    table = stays.assign(weight=stays.weight.mask(is_after_a_switch, 0))
    ours = run(table, **STAYS, from_="state", weights="weight", adjust="x")
    assert_as_the_oracle(ours, stays[~is_after_a_switch], weighted=True)


def test_a_confounder_on_the_enrolment_row_holds_though_it_is_measured_again():
    stays = draw(10)
    table, options = redcap(stays)
    table.loc[table.time.notna().to_numpy(), "x"] = np.linspace(-2, 2, len(stays))
    options |= {"weights": "weight", "adjust": "x", "where": "redcap_repeat_instrument=follow_up"}
    assert_as_the_oracle(run(table, **options), stays, weighted=True)


def test_a_stay_without_an_end_is_missing_and_no_row_of_other_values():
    stays = draw(11).assign(redcap_event_name="stay")
    goes_on = (stays.event == 0) & (stays.entry > 0)
    table = stays.assign(time=stays.time.mask(goes_on), event=stays.event.mask(goes_on))
    with pytest.raises(InputError, match="Values are missing: 'time'") as refusal:
        run(table, **STAYS, from_="state")
    assert "--censored" not in str(refusal.value)


def test_a_row_after_a_death_does_not_let_it_be_pooled():
    stays = draw(12)
    after = stays[stays.event == DEAD].head(1).assign(entry=lambda d: d.time, time=99, event=0)
    with pytest.raises(InputError, match="which is final"):
        run(pd.concat([stays, after]).drop(columns="state"), **STAYS, pool="2,3=failure")


def test_a_later_time_for_another_state_does_not_follow_patients_past_a_final_one():
    stays = draw(13, recovery=False)
    table, _ = wide(stays)
    table.loc[table.dead & ~table.ill, "ill_day"] = 99
    table = table.rename(columns={"dead": "end"})
    assert_as_the_oracle(run(table, time=["last", "ill_day"], event=["end", "ill"]), stays)


def test_dates_for_each_state_need_a_start():
    table, options = wide(draw(13, recovery=False))
    table["first"] = pd.Timestamp("2020-01-01")
    for name in options["time"]:
        table[name] = table["first"] + pd.to_timedelta(table[name], "D")
    with pytest.raises(InputError, match="as an --end, and that of time 0 as --start"):
        run(table, **options)
    ours = run(table, start="first", end=options["time"], event=options["event"])
    assert_as_the_oracle(ours, draw(13, recovery=False))


def test_a_first_state_on_every_row_is_doubted_until_it_is_named():
    stays = draw(14, size=240)
    stays = stays[(stays.id % 4 > 1) | (stays.entry > 0)]
    origin = stays.groupby("id").entry.transform("first")
    stays = stays.assign(entry=stays.entry - origin, time=stays.time - origin)
    table = stays.assign(ward=stays.groupby("id").state.transform("first")).drop(columns="state")
    unnamed = run(table, **STAYS)
    assert unnamed.verdict.finding == "doubtful"
    assert "Add --from ward" in unnamed.warnings[0]
    assert_as_the_oracle(run(table, **STAYS, from_="ward"), stays, tested=(WELL, ILL, DEAD))


def test_a_value_on_last_rows_is_doubted():
    stays = draw(15).drop(columns="state")
    table = stays.assign(x=stays.x.mask(stays.id.duplicated(keep="last")))
    for option in ({"adjust": "x"}, {"where": "x>-1"}):
        caveats = run(table, **STAYS, initial=WELL, **option).warnings
        assert any("'x' stands in patients' later rows" in caveat for caveat in caveats)


@pytest.mark.parametrize("where", ["entry>0", "state!=2"])
def test_a_condition_may_not_part_a_patients_stays(where):
    with pytest.raises(InputError, match="only some of the rows"):
        run(draw(16), **STAYS, from_="state", where=where)


def test_a_flag_on_some_patients_first_rows_chooses_them_whole():
    stays = draw(17)
    table = stays.assign(eligible=np.where((stays.entry == 0) & (stays.id % 5 > 0), "Y", None))
    ours = run(table, **STAYS, from_="state", where="eligible=Y")
    assert_as_the_oracle(ours, stays[stays.id % 5 > 0])


def test_visits_count_as_lost_events_only_where_they_are_moves():
    stays = draw(18)
    table, options = visits(stays.assign(x=stays.x.mask(stays.id < 6)))
    notes = run(table, **options, adjust="x", drop_incomplete=True).notes
    first, second = (stays[stays.id < 6].event > 0).groupby(stays.arm).sum()
    losses = f"3 patient(s) with {first} event(s), and group '1' loses 3 patient(s) with {second} "
    assert losses in " ".join(notes)


def test_visits_without_a_first_one():
    table, options = visits(draw(19))
    assert "none is at time 0" in run(table[table.time > 0], **options).warnings[0]
    one_lacks = table[(table.time > 0) | (table.id > 0)]
    with pytest.raises(InputError, match="--initial alive is enough"):
        run(one_lacks, **options, pool="1,2=alive")
    ours = run(one_lacks, **options, pool="1,2=alive", initial="alive")
    assert ours.upper_bound == run(table, **options, pool="1,2=alive").upper_bound


def test_the_long_form_of_competing_risks_needs_its_patients():
    stays = draw(20).groupby("id").head(1)
    table = long_form(stays)[0].rename(columns={"id": "who"})
    options = {"time": "time", "event": "to", "status": "happened", "multi_state": False}
    with pytest.raises(InputError, match="Name the column of patients with --id"):
        run(table, **options)
    ours = run(table, **options, id="who", method="nonparametric")
    assert_as_the_oracle(ours, stays.assign(state=0))


def test_newest_rows_first_are_no_durations():
    stays = draw(21, recovery=False)
    stays = stays[stays.groupby("id").event.transform("last") == DEAD].drop(columns="state")
    options = {**STAYS, "entry": None, "censored": [], "tau": 10}
    assert run(stays[::-1], **options).statistic == run(stays, **options).statistic


def test_a_tau_that_is_advised_can_be_used():
    """At day 20 a tenth of a group enter a state that one patient has been in."""
    rows = [(0, 0, 10, ILL), (0, 10, 40, 0)]
    for patient in range(1, 60):
        falls_ill = patient % 2 == 0 and patient < 8
        rows += [(patient, 0, 20, ILL), (patient, 20, 40, 0)] if falls_ill else []
        rows += [] if falls_ill else [(patient, 0, 12 + patient, 0)]
    table = pd.DataFrame(rows, columns=list(STAYS)).assign(arm=lambda d: d.id % 2)
    (caveat,) = run(table, **STAYS, tau=20).warnings
    tau = float(re.search(r"--tau (\S+) or less", caveat)[1])
    assert not run(table, **STAYS, tau=tau).warnings


def test_stays_from_a_pipe(tmp_path):
    stays = draw(22)
    os.mkfifo(pipe := tmp_path / "pipe")
    text = stays.drop(columns="state").to_csv()
    threading.Thread(target=pipe.write_text, args=(text,), daemon=True).start()
    assert_as_the_oracle(run(pipe, **STAYS, initial=WELL), stays)


@pytest.mark.parametrize("name", ["dead", "os"])
def test_one_illness_after_death_is_refused_by_its_row(name):
    table, _ = wide(draw(19, recovery=False))
    row = table.index[table.dead & table.ill][np.argmax(table["last"][table.dead & table.ill])]
    table.loc[row, "ill_day"] = table["last"][row] + 1
    table, wrong_day = table.rename(columns={"dead": name}), table.ill_day[row]
    columns = {"time": ["ill_day", "last"], "event": ["ill", name]}
    with pytest.raises(InputError, match=f"ends in '{name}' for nearly all.*label {row}"):
        run(table, **columns, tau=wrong_day)

    before = run(table, **columns, tau=20, follow_up=20)
    mended = run(table.assign(ill=table.ill.mask(table.index == row, False)), **columns, tau=20)
    np.testing.assert_allclose(before.probabilities, mended.probabilities)
    assert any("by its name is death" in caveat for caveat in before.warnings) == (name == "dead")


@pytest.mark.parametrize(("name", "n_caveats"), [("deceased donor graft", 0), ("fetal death", 1)])
def test_a_state_in_which_all_are_followed_is_no_death_whatever_its_name(name, n_caveats):
    stays = draw(22, recovery=False, size=400)
    named = stays.assign(event=stays.event.map({0: "0", ILL: name, DEAD: "gone"}))
    ours = run(named, **STAYS)
    assert (ours.verdict.finding, len(ours.warnings)) == ("shown", n_caveats)
    assert ours.statistic == pytest.approx(run(stays, **STAYS).statistic)


@pytest.mark.parametrize("own_pool", [None, "3,4=death"])
def test_the_starting_state_is_tested_by_the_pool_that_is_advised(own_pool):
    stays = draw(20, recovery=False)
    table = stays.assign(state=stays.state.mask(stays.entry == 0, 7))
    table.loc[(table.event == DEAD) & (table.id % 3 == 0), "event"] = 4
    with pytest.raises(InputError, match="in which all start") as refusal:
        run(table, **STAYS, from_="state", cause=7, pool=own_pool)
    pool, cause = re.search(r"--pool (\S+) --cause (\S+)", str(refusal.value)).groups()
    apart = run(table, **STAYS, from_="state").probabilities
    pooled = run(table, **STAYS, from_="state", pool=pool, cause=cause).probabilities
    np.testing.assert_allclose(pooled[:, 0], apart.sum(axis=1))


def test_weights_that_fall_to_0_on_a_move_get_a_caveat():
    stays = draw(21)
    table = stays.assign(weight=stays.weight.mask((stays.id % 3 == 0) & (stays.entry > 0), 0))
    ours = run(table, **STAYS, from_="state", weights="weight")
    assert any("falls to 0 as they move" in caveat for caveat in ours.warnings)

"""Any combination of options is refused by the table, or gives the right answer in any spelling.

Set EQUIRISK_COMBINATIONS to draw more of them.
"""

import os
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import equirisk
from equirisk import InputError

import stay_oracle
from parametric_oracle import Problem
from support import PROJECT

pytestmark = pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")

TAU, LANDMARK, BREAK, MARGIN, DRAWS = 30, 6, 18, 0.3, 40
BOOTSTRAPS = ["probability", "calibrated", "tost", "intensity", "per_cause"]
MANUAL = (PROJECT / "docs" / "reference" / "question.md").read_text(encoding="utf-8")


def manual_tables():
    """The cell for each feature and method, and the pairs of features that never go together."""
    tables = [block for block in MANUAL.split("\n\n") if block.startswith("| asked for")]
    (header, _, *rows), (_, _, *conflicts) = (
        [line.replace("`", "").strip("| ").split(" | ") for line in table.splitlines()]
        for table in tables
    )
    cells = {(row[0], name): cell for row in rows for name, cell in zip(header, row, strict=True)}
    return cells, {(row[0], other) for row in conflicts for other in row[1].split(", ")}


CELLS, CONFLICTS = manual_tables()


@dataclass
class Case:
    """Stays in whole days, so that events tie with one another and with every named time."""

    stays: pd.DataFrame
    options: dict
    asked: set  # in the words of the manual's table

    @classmethod
    def drawn(cls, rng):
        method = rng.choice(
            [None, "nonparametric", *BOOTSTRAPS], p=[0.25, 0.25, 0.15, 0.17, *[0.06] * 3]
        )
        # What a method cannot serve is drawn less often, so that most cases run.
        often = 0.45 if method in (None, "nonparametric") else 0.04
        usual = 0.04 if method in ("tost", "intensity", "per_cause") else 0.4
        options, asked = {"method": method}, set()

        def maybe(chance, words=None, **more):
            if is_asked := rng.random() < chance:
                options.update(more)
                asked.update([words] if words else [])
            return is_asked

        states = maybe(often, "--multi-state", multi_state=True)
        told = states and maybe(0.6, from_="from")
        starts = told and maybe(0.6)
        if states and not told:
            maybe(0.5, initial=1)
        weighted = maybe(often, "--weights", weights="weight")
        maybe(often / 1.5, "--adjust", adjust="x")
        late = maybe(max(often, 0.15))
        maybe(0.3, "--landmark", landmark=LANDMARK)
        maybe(0.15, follow_up=TAU)
        maybe(usual, "--one-sided", one_sided=True)
        maybe(usual, "--cause", cause=2)
        maybe(usual / 1.5, "--distance end", distance="end") or maybe(
            often / 1.5, "--distance mean", distance="mean"
        )
        maybe(often / 5, "--contrast", contrast="difference")
        maybe(0.15, "--reference", reference=0) or maybe(0.1, "--all-pairs", all_pairs=True)
        maybe(0.05, "--check-level", check_level=True)
        maybe(0.05, "--compare-models", compare_models=True)
        if "cause" not in options and not states:
            maybe(often / 3, "a margin for each cause", margins=[[MARGIN, MARGIN]])
        family = rng.choice(["weibull", "gompertz", "piecewise"])
        if maybe(
            0.35 if method in ("probability", "calibrated", "intensity") else 0.04,
            "--model",
            model=family,
        ):
            if family == "piecewise":
                maybe(0.5, breaks=[BREAK])
            if method == "intensity" or maybe(0.03):
                maybe(1, "--time-range", time_range=[12, TAU])
        if method in ("intensity", "per_cause"):
            options.setdefault("margins", 0.03)

        n_arms = 3 if asked & {"--reference", "--all-pairs"} else 2
        stays = draw_stays(rng, n_arms, states, starts, told, weighted, late)
        if (stays.groupby("id").entry.first() > options.get("landmark", 0)).any():
            asked.add("delayed entry")
        return cls(stays, {"margins": MARGIN, **options}, asked)

    @property
    def method(self):
        """By the rule in the manual."""
        stays_the_papers = {
            "--landmark",
            "--check-level",
            "--compare-models",
            "--time-range",
            "a margin for each cause",
        }
        is_the_papers = "--model" in self.asked or self.asked <= stays_the_papers
        return self.options["method"] or ("probability" if is_the_papers else "nonparametric")

    def is_refused(self, also=()):
        asked = self.asked | set(also)
        allowed = {"yes", "with --model"} if "--model" in asked else {"yes"}
        has_conflict = any({first, second} <= asked for first, second in CONFLICTS)
        return has_conflict or any(CELLS[words, self.method] not in allowed for words in asked)

    def analyses(self, stays=None, unit=1, **changes):
        """One for each pair of arms, with times in another unit if that is given."""
        options = {"tau": TAU, **self.options, **changes}
        for name in options.keys() & {"tau", "landmark", "follow_up", "breaks", "time_range"}:
            options[name] = np.multiply(options[name], unit).tolist()
        if self.method in ("intensity", "per_cause"):
            options["margins"] = np.divide(options["margins"], unit).tolist()
        stays = self.stays if stays is None else stays
        columns = {name: name for name in ("time", "event", "entry", "id")}
        result = equirisk.analyze(stays, **columns, group="arm", bootstrap=DRAWS, rng=1, **options)
        return getattr(result, "comparisons", [result])


def draw_stays(rng, n_arms, states, starts, told, weighted, late):
    """Well (1), ill (2) and dead (3); or two competing causes. Rows also end without an event."""
    rows = []
    for patient in range(45 * n_arms):
        state = rng.choice([1, 2], p=[0.7, 0.3]) if starts else int(states)
        now = rng.integers(1, 13) if late and rng.random() < 0.3 else 0
        if now and told:
            state = rng.choice([1, 2], p=[0.7, 0.3])
        last = now + 1 + min(rng.geometric(0.012), 40)
        while now < last:
            end = min(now + rng.geometric(0.05), last)
            event = rng.choice([0, 3 - state, 3], p=[0.3, 0.55, 0.15]) if states else rng.choice(3)
            event = event if end < last else 0
            weight = rng.uniform(0.5, 2) if weighted else 1.0
            rows.append((patient, patient % n_arms, now, end, state, event, weight, rng.normal()))
            if event == 3 or (event and not states):
                break
            now, state = end, event or state
    names = ["id", "arm", "entry", "time", "from", "event", "weight", "x"]
    return pd.DataFrame(rows, columns=names).astype({"entry": float, "time": float})


def as_the_oracle_takes_them(case):
    """Return each arm's stays in the window, and the states that are tested."""
    options, stays = case.options, case.stays.assign(state=case.stays["from"])
    tested = [1, 2]
    if "multi_state" in options:
        has_several_starts = stays.groupby("id").state.first().nunique() > 1
        is_unnamed = "from_" not in options and "initial" not in options
        if is_unnamed:  # those who recover enter a state that is not the one they started in
            moved = (
                (stays.event > 0)
                .groupby(stays.id)
                .shift(fill_value=False)
                .groupby(stays.id)
                .cummax()
            )
            stays["state"] = stays.state.where(moved, 0)
        tested = [1, 2, 3] if has_several_starts or is_unnamed else [2, 3]
    if "follow_up" in options:
        stays = stays[stays.entry < TAU]
        stays = stays.assign(
            event=stays.event * (stays.time <= TAU), time=stays.time.clip(upper=TAU)
        )
    if "landmark" in options:
        stays = stay_oracle.after_landmark(stays, LANDMARK)
    arms = [own for _, own in stays.groupby("arm")]
    if "adjust" in options:
        arms = stay_oracle.adjusted(arms, case.stays.groupby("id").x.first())
    return arms, [2] if "cause" in options else tested


def fitted_distance(case, pair, tested):
    """From maximum likelihood fits by a general optimiser, on a grid of times."""
    options, origin = case.options, case.options.get("landmark", 0)
    length, groups = TAU - origin, []
    for stays in pair:
        patients = stays.groupby("id").agg({"entry": "first", "time": "last", "event": "last"})
        time, entry = ((patients[name].to_numpy() - origin) / length for name in ("time", "entry"))
        groups.append((time, patients.event.to_numpy(), entry))
    breaks = [(BREAK - origin) / length] if "breaks" in options else [1 / 3, 2 / 3, 1]
    problem = Problem([options.get("model", "constant")] * 2, breaks, groups)
    fit = np.concatenate([cause.fit() for cause in problem.causes])
    scale = "intensity" if case.method in ("intensity", "per_cause") else "probability"
    first = (options["time_range"][0] - origin) / length if "time_range" in options else 1e-9
    grid = first + (1 - first) * np.linspace(0, 1, 61) ** 2  # a peak near the start is narrow
    times = [1] if options.get("distance") == "end" else [*grid, *breaks]
    excess = partial(problem.difference, fit, scale=scale)
    gaps = -np.array(
        [excess(cause - 1, time) for cause in tested for time in times if time >= first]
    )
    unit = length if scale == "intensity" else 1
    return (gaps if "one_sided" in options else np.abs(gaps)).max() / unit


def assert_agrees_with_the_oracle(case, analyses):
    arms, tested = as_the_oracle_takes_them(case)
    pairs = (
        combinations(arms, 2)
        if "all_pairs" in case.options
        else [(arms[0], arm) for arm in arms[1:]]
    )
    options = case.options
    for ours, pair in zip(analyses, pairs, strict=True):
        assert ours.method == case.method
        side = options.get("distance", "max"), "one_sided" in options
        origin = options.get("landmark", 0)
        gap, p_value = stay_oracle.nonparametric(pair, 4, tested, origin, TAU, MARGIN, *side)
        assert ours.aalen_johansen.gap == pytest.approx(gap, abs=1e-9)
        if case.method == "nonparametric":
            assert ours.statistic == pytest.approx(gap, abs=1e-9)
            # Beyond the margin, where p is above 0.5, the oracle looks at more steps than we do.
            assert min(ours.tests[0].p_value, 0.5) == pytest.approx(min(p_value, 0.5), 1e-5, 1e-9)
        else:  # the oracle's grid may miss a peak by this much
            assert ours.statistic == pytest.approx(fitted_distance(case, pair, tested), 0.01, 2e-4)


def other_spellings(case, rng):
    """Yield a name, the unit of time, and the analyses of the same question put another way."""
    stays = case.stays
    if "weights" not in case.options and not case.is_refused(also=["--weights"]):
        yield "weights of 1", 1, case.analyses(weights="weight", method=case.method)
    middle = stays.entry + (stays.time - stays.entry) * rng.uniform(0.1, 0.9, len(stays))
    # The patients keep their order, by which a bootstrap deals out its random numbers.
    halves = pd.concat([stays.assign(entry=middle), stays.assign(time=middle, event=0)])
    yield "split rows", 1, case.analyses(halves)
    years = stays.assign(entry=stays.entry / 365.25, time=stays.time / 365.25)
    yield "years", 1 / 365.25, case.analyses(years, 1 / 365.25)
    tenths = stays.assign(entry=stays.entry / 10, time=stays.time / 10)
    single = tenths.assign(time=tenths.time.where(stays.id % 3 == 0, tenths.time.astype("float32")))
    yield "single precision", 0.1, case.analyses(single, 0.1)


@pytest.mark.parametrize("seed", range(int(os.environ.get("EQUIRISK_COMBINATIONS", "50"))))
def test_a_random_combination(seed):
    rng = np.random.default_rng(seed)
    case = Case.drawn(rng)
    if case.is_refused():
        with pytest.raises(InputError, match=r"does not (take|go with)"):
            case.analyses()
        return
    analyses = case.analyses()
    assert_agrees_with_the_oracle(case, analyses)
    case.options.pop("check_level", None)  # it is slow, and changes none of what is compared
    for name, unit, others in other_spellings(case, rng):
        for ours, other in zip(analyses, others, strict=True):
            per_time = unit if ours.scale == "intensity" else 1
            assert other.statistic * per_time == pytest.approx(ours.statistic, 1e-4, 1e-8), name
            bounds = [analysis.upper_bound or 1 for analysis in (ours, other)]
            assert bounds[1] == pytest.approx(bounds[0], 1e-4, 1e-8), name
            assert other.tests[0].p_value == pytest.approx(ours.tests[0].p_value, 1e-3, 1e-9), name

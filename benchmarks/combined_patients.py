"""Patients with several states, starting states, weights and delayed entry, in any combination.

Patients are of three kinds, whose hazards differ by a factor. The process is therefore not Markov
unless `markov` is set, and whatever makes the kinds' shares differ is a confounder.
"""

import numpy as np
import pandas as pd
from scipy import linalg

TAU = 90
WELL, ILL, DEAD = 1, 2, 3
KINDS = np.array([-1, 0, 1])
POPULATION = np.array([0.35, 0.3, 0.35])
SAMPLED = np.array([[0.2, 0.3, 0.5], [0.5, 0.3, 0.2]])  # in each group, with a `selection`
ILL_AT_START = (0.2, 0.26)  # in each group, with `starts`
LAST_ENTRY = 45
# The share of each group that is followed from time 0. The others enter at a uniform time.
FROM_TIME_0 = {"none": (1, 1), "equal": (0.4, 0.4), "first": (0.4, 1), "second": (1, 0.4)}
VISIT, STAYING = 30, np.array([0.9, 0.7, 0.5])  # who goes on after the visit, with "changing"


def rates(group, kind, states, markov):
    """From well, ill and dead to each. Without `states`, illness and death are competing risks."""
    falling_ill = (0.008, 0.014)[group] if states else (0.003, 0.005)[group]
    from_ill = [0.01, 0, 0.008] if states else [0, 0, 0]
    factor = 1.0 if markov else 1.8**kind
    return factor * np.array([[0, falling_ill, 0.002], from_ill, [0, 0, 0]])


def patients(n1, n2, *, rng, states, starts=False, selection="none", entry="none", markov=False):
    """A row for each stay.

    `selection` is "sampled" where the kinds' shares differ from the population's, so that weights
    or adjustment are needed, and "changing" where some kinds leave more often at a visit.
    """
    groups = []
    for group, size in enumerate((n1, n2)):
        shares = SAMPLED[group] if selection == "sampled" else POPULATION
        stays = _stays(rng, 3 * size, group, shares, states, starts, markov)
        entered = rng.uniform(0, LAST_ENTRY, 3 * size)
        entered[rng.random(3 * size) < FROM_TIME_0[entry][group]] = 0
        stays["entry"] = np.maximum(stays["entry"], entered[stays["id"]])
        seen = stays["time"] > stays["entry"]
        seen &= stays["id"] <= np.unique(stays["id"][seen])[size - 1]
        stays = {name: values[seen] for name, values in stays.items()}
        stays["weight"] = (POPULATION / shares)[stays["kind"] + 1]
        if selection == "changing":
            stays = _thinned_at_visit(rng, stays)
        stays["id"] = stays["id"] + 3 * n1 * group
        groups.append(stays | {"group": np.full(len(stays["id"]), group + 1)})
    table = pd.DataFrame({name: np.concatenate([g[name] for g in groups]) for name in groups[0]})
    if not states:  # the causes are then 1 and 2, and all start in a state without a code
        table = table.assign(event=np.maximum(table.event - 1, 0), state=0)
    return table


def _stays(rng, size, group, shares, states, starts, markov):
    kind = rng.choice(KINDS, size, p=shares)
    by_kind = np.array([rates(group, k, states, markov) for k in KINDS])
    state = np.where(rng.random(size) < ILL_AT_START[group] * starts, ILL, WELL)
    patient, time, rows = np.arange(size), np.zeros(size), []
    while len(patient):
        own = by_kind[kind[patient] + 1, state - 1]
        with np.errstate(divide="ignore"):
            latent = rng.standard_exponential(own.shape) / own
        end, following = time + latent.min(axis=1), latent.argmin(axis=1) + 1
        rows.append((patient, kind[patient], time, end, state, following))
        goes_on = (following != DEAD) & (end <= TAU) & states
        patient, state, time = patient[goes_on], following[goes_on], end[goes_on]
    names = ["id", "kind", "entry", "time", "state", "event"]
    return dict(zip(names, map(np.concatenate, zip(*rows, strict=True)), strict=True))


def _thinned_at_visit(rng, stays):
    """Those who go on stand for those who leave: inverse probability of censoring weights."""
    chance = STAYING[stays["kind"] + 1]
    goes_on = rng.random(stays["id"].max() + 1)[stays["id"]] < chance
    before = stays | {
        "time": np.minimum(stays["time"], VISIT),
        "event": stays["event"] * (stays["time"] <= VISIT),
    }
    after = stays | {"entry": np.maximum(stays["entry"], VISIT), "weight": 1 / chance}
    is_before, is_after = stays["entry"] < VISIT, (stays["time"] > VISIT) & goes_on
    return {name: np.append(before[name][is_before], after[name][is_after]) for name in stays}


def with_copies(n1, n2, *, rng, **options):
    """Half of the patients stand there twice, as reused controls do. The copies are a cluster."""
    table = patients(n1, n2, rng=rng, **options)
    table = table.assign(cluster=table.id)
    copies = table[table.id % 2 == 0]
    return pd.concat([table, copies.assign(id=copies.id + table.id.max() + 1)])


def true_gaps(
    landmark=0, *, states, starts=False, entry="none", markov=False, as_ratio=False, **others
):
    """The second group's excess probability of illness in the population, by each distance.

    After a landmark, the population is those who have been seen by then, and without an event.
    """
    times = np.linspace(landmark, TAU, 721)
    curves = []
    for group in (0, 1):
        start = np.array([1 - ILL_AT_START[group] * starts, ILL_AT_START[group] * starts, 0])
        from_0 = FROM_TIME_0[entry][group]
        late = (np.arange(200) + 0.5) / 200 * landmark
        entries = [(0, from_0), *((t, (1 - from_0) * landmark / LAST_ENTRY / 200) for t in late)]
        curve, total = 0, 0
        for kind, share in zip(KINDS, POPULATION, strict=True):
            moving = rates(group, kind, states, markov)
            leaving = moving.sum(axis=1)
            generator = moving - np.diag(leaving)
            at_landmark = sum(
                mass * start @ linalg.expm(generator * t) * np.exp(-leaving * (landmark - t))
                for t, mass in entries
            )
            at_landmark = share * at_landmark * (leaving > 0)
            later = [at_landmark @ linalg.expm(generator * (t - landmark)) for t in times]
            curve, total = curve + np.array(later)[:, ILL - 1], total + at_landmark.sum()
        curves.append(curve / total)
    if as_ratio:
        return {"end": float(curves[1][-1] / curves[0][-1])}
    excess = curves[1] - curves[0]
    mean = np.trapezoid(excess, times) / (TAU - landmark)
    return {"max": float(np.abs(excess).max()), "end": float(excess[-1]), "mean": float(mean)}


def three_arms(n1, n2, *, rng, markov=False):
    """Competing risks in arms whose kinds differ. The third arm is as the first, but for that.

    It stands in group 1 of a job. Over all three arms, the kinds have the population's shares.
    """
    arms = []
    for arm, shares in enumerate([SAMPLED[0], SAMPLED[1], POPULATION]):
        stays = _stays(rng, (n1, n2, n1)[arm], arm % 2, shares, False, False, markov)
        arms.append(pd.DataFrame(stays).assign(arm=arm, group=arm % 2 + 1))
    table = pd.concat(arms, ignore_index=True)
    return table.assign(event=table.event - 1)[["time", "event", "group", "arm", "kind"]]


def against_first_arm(patients, *, margin, tau, alpha, rng, **options):
    """The test of `analyze` that every arm is no worse than the first, as a method of a job."""
    import warnings

    import equirisk

    columns = {"time": "time", "event": "event", "group": "arm", "reference": 0}
    question = {"tau": tau, "alpha": alpha, "margins": margin, "cause": 1, "one_sided": True}
    with warnings.catch_warnings(action="ignore"):
        arms = equirisk.analyze(patients, **columns, **question, rng=rng, **options)
    return {"p_value": arms.p_values[0]}


def verdict(patients, *, margin, tau, alpha, rng, **options):
    """The p-value of non-inferiority at tau, but 1 where the verdict doubts a rejection."""
    import warnings

    import equirisk

    columns = {"time": "time", "event": "event", "group": "group", "groups": [1, 2]}
    question = {"tau": tau, "alpha": alpha, "margins": margin, "cause": 1, "one_sided": True}
    with warnings.catch_warnings(action="ignore"):
        analysis = equirisk.analyze(patients, **columns, **question, distance="end", **options)
    return {"p_value": 1.0 if analysis.verdict.finding == "doubtful" else analysis.tests[0].p_value}

"""The steps of a plan, in order: the truth, the trials, the search, the checks and the answer."""

from dataclasses import replace

from equirisk._errors import InputError
from equirisk._pool import Connect
from equirisk.core._limits import check_time
from equirisk.planning._checks import check
from equirisk.planning._conclude import conclude, variant_of
from equirisk.planning._constant_hazards import stated_truth
from equirisk.planning._own_generator import generated_truth
from equirisk.planning._plan import Plan, Variant
from equirisk.planning._request import Request
from equirisk.planning._search import Search
from equirisk.planning._simulator import Simulator
from equirisk.planning._trial import HopelessError, Trial
from equirisk.planning._truth import Truth
from equirisk.study.run._runner import Progress


def make_plan(request: Request, connect: Connect, progress: Progress) -> Plan:
    """Whatever can be refused is refused before a cluster starts."""
    request = replace(request, tau=check_time("tau", request.tau))
    own, *others = request.variants()
    truth = _truth(own)
    trial = _trial(own, truth)
    other_trials = [_trial_or_problem(other, truth) for other in others]
    with connect() as pool:
        simulator = Simulator(pool, progress)
        simulator.expect([trial, *(other for other in other_trials if isinstance(other, Trial))])
        found = Search(simulator, trial).run()
        checks = check(simulator, own, trial, found)
        variants = [variant_of(own, trial, found)] if others else []
        for other, other_trial in zip(others, other_trials, strict=True):
            variants.append(_variant(simulator, other, other_trial))
    return conclude(own, trial, found, checks, variants, sorted(simulator.warnings))


def _truth(request: Request) -> Truth:
    given = (request.intensities, request.probabilities, request.pilot, request.generator)
    if sum(source is not None for source in given) != 1:
        raise InputError(
            "Give either the groups' intensities or their probabilities at tau, or pilot data, or "
            "a generator."
        )
    if request.pilot is not None:
        from equirisk.planning._read_pilot import read_pilot  # pandas is slow to import

        return read_pilot(request)
    if request.reading:
        raise InputError(
            f"{next(iter(request.reading))} is no argument of a plan without pilot data."
        )
    return stated_truth(request) if request.generator is None else generated_truth(request)


def _trial(request: Request, truth: Truth) -> Trial:
    trial = Trial.of(request, truth)
    trial.refuse_unless_similar()
    return trial


def _trial_or_problem(request: Request, truth: Truth) -> Trial | HopelessError:
    try:
        return _trial(request, truth)
    except HopelessError as problem:
        return problem


def _variant(simulator: Simulator, request: Request, trial: Trial | HopelessError) -> Variant:
    if isinstance(trial, HopelessError):
        return Variant(assumptions=request.varied, problem=str(trial))
    try:
        return variant_of(request, trial, Search(simulator, trial).run())
    except HopelessError as problem:
        return Variant(assumptions=request.varied, problem=str(problem))

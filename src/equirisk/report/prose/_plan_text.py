"""A plan as paragraphs and tables."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from equirisk._tables import Block, Table
from equirisk.core._options import option_text
from equirisk.report.prose._numbers import joined, margin_text, outcome_text, percent_text

if TYPE_CHECKING:
    from equirisk.planning._plan import Plan, Variant

_TITLES = {
    "margin": "Margin",
    "control_risk": "Control risk",
    "true_difference": "True difference",
    "true_ratio": "True ratio",
    "dropout": "Drop-out",
}


def describe(plan: "Plan") -> list[Block]:
    return [
        question(plan),
        answer(plan),
        *(f"Caveat: {caveat}" for caveat in plan.caveats),
        *filter(None, ["\n".join(plan.notes)]),
        *expectations(plan),
        *variants(plan),
        curve(plan),
    ]


def question(plan: "Plan") -> str:
    options = dict(plan.options)
    for name in options.keys() & {"cause", "benefit", "initial"}:
        numbers = options[name] if isinstance(options[name], list) else [options[name]]
        options[name] = [_causes(plan)[number - 1] for number in numbers]
    listed = "".join(f"{name} = {option_text(value)}, " for name, value in options.items())
    return (
        f"Plan for the {plan.method} test: margin {margin_text(plan.margin)}, true distance "
        f"{round(plan.true_distance, 8):z.4g}, tau = {plan.tau:g}, censoring {plan.censoring}, "
        f"{listed}alpha = {plan.alpha:g}, seed {plan.seed}"
    )


def answer(plan: "Plan") -> str:
    goal = "Sample size"
    if plan.target_power:
        goal = f"Smallest sample size for power {plan.target_power:g}"
    lower, upper = plan.power_interval
    lines = [
        f"{goal}: {sizes_text(plan.sample_size)} patients ({sum(plan.sample_size):,} in all).",
        f"Simulated power: {plan.power:.3f} (95% interval {lower:.3f} to {upper:.3f}, "
        f"{plan.replicates:,} replicates).",
    ]
    if plan.untestable is not None:
        lines.append(
            f"Untestable trials, which count as failures: {percent_text(plan.untestable)}."
        )
    if level := plan.type_one_error:
        lines.append(
            f"Simulated type I error: {level.rate:.3f} (95% interval {level.lower:.3f} to "
            f"{level.upper:.3f}, {level.replicates:,} replicates), with {on_the_margin(plan)}."
        )
    return "\n".join(lines)


def on_the_margin(plan: "Plan") -> str:
    """The truth under which the type I error was simulated."""
    level = plan.type_one_error
    assert level is not None
    moved, cause = plan.groups.index(level.group), plan.causes.index(level.cause)
    other = plan.groups.index(level.against)
    risk, others_risk = (percent_text(level.risks[group][cause]) for group in (moved, other))
    return (
        f"the probability of {outcome_text(level.cause, _noun(plan))} in group {level.group} "
        f"moved to {risk}, against {others_risk} in group {plan.groups[other]}"
    )


def sizes_text(sizes: Sequence[int]) -> str:
    return joined([f"{size:,}" for size in sizes])


def expectations(plan: "Plan") -> list[Table]:
    groups = plan.groups or [str(number + 1) for number in range(len(plan.sample_size))]
    of_groups: dict[str, tuple[Any, str]] = {
        "Patients": (plan.sample_size, ","),
        "Clusters": (plan.clusters, ","),
        "Still at risk at tau": (plan.at_risk_at_tau, ",.1f"),
    }
    known = {name: column for name, column in of_groups.items() if column[0] is not None}
    rows = [
        [group, *(format(values[g], form) for values, form in known.values())]
        for g, group in enumerate(groups)
    ]
    return [Table(["Group", *known], rows), _events(plan, groups)]


def _events(plan: "Plan", groups: Sequence[str]) -> Table:
    by_tau = "From landmark to tau" if plan.options.get("landmark") else "Expected by tau"
    columns: dict[str, tuple[Any, str]] = {
        "Probability at tau": (plan.risks, ".4f"),
        "Intensity": (plan.intensities, ".4g"),
        by_tau: (plan.events_by_tau, ",.1f"),
        "Expected in all": (plan.expected_events, ",.1f"),
    }
    cells = {
        name: [format(value, form) for of_group in values for value in of_group]
        for name, (values, form) in columns.items()
        if values is not None
    }
    if cells.get(by_tau) == cells["Expected in all"]:
        del cells["Expected in all"]
    labels = [(group, cause) for group in groups for cause in _causes(plan)]
    rows = [[*label, *row] for label, *row in zip(labels, *cells.values(), strict=True)]
    return Table(["Group", _noun(plan).title(), *cells], rows, 2, "Events")


def variants(plan: "Plan") -> Iterator[Block]:
    if not plan.variants:
        return
    varied, rows, problems = list(plan.variants[0].assumptions), [], []
    for variant in plan.variants:
        row = [_value_text(variant.assumptions[name]) for name in varied]
        if variant.sample_size is None:
            row += ["-"] * 5
            problems.append(f"{variant_text(variant).capitalize()}: {variant.problem}")
        else:
            assert variant.true_distance is not None
            row += [
                f"{round(variant.true_distance, 8):z.4g}",
                sizes_text(variant.sample_size),
                f"{sum(variant.sample_size):,}",
                f"{variant.power:.3f}",
                percent_text(variant.untestable or 0),
            ]
        rows.append(row)
    header = [*map(_TITLES.__getitem__, varied), "Distance", "Patients", "In all", "Power"]
    caption = "What the answer depends on (the first row is the plan above)"
    yield Table([*header, "Untestable"], rows, len(varied), caption)
    if problems:
        yield "\n".join(problems)


def variant_text(variant: "Variant", names: Sequence[str] | None = None) -> str:
    """Its values of these assumptions; by default, of all that were varied."""
    names = list(variant.assumptions) if names is None else names
    return ", ".join(f"{_TITLES[n].lower()} {_value_text(variant.assumptions[n])}" for n in names)


def curve(plan: "Plan") -> Table:
    rows = [
        [
            f"{point.n1:,}",
            f"{point.n2:,}",
            f"{point.power:.3f}",
            f"{point.lower:.3f} to {point.upper:.3f}",
            percent_text(point.untestable),
        ]
        for point in plan.curve
    ]
    first, second, *_ = plan.groups or ("1", "2")
    header = [f"Group {first}", f"Group {second}", "Power", "95% interval", "Untestable"]
    return Table(header, rows, 0, "Power curve")


def _value_text(value: Any) -> str:
    return "as assumed" if value is None else option_text(value)


def _causes(plan: "Plan") -> list[str]:
    return plan.causes or [str(number + 1) for number in range(len(plan.expected_events[0]))]


def _noun(plan: "Plan") -> str:
    return "state" if plan.options.get("multi_state") else "cause"

"""Describe one replayed replicate."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from equirisk._tables import Table, printable
from equirisk.core._data import Sample
from equirisk.core._outcome import Outcome
from equirisk.core._types import Floats

if TYPE_CHECKING:
    from equirisk.study.run._replay import MethodReplay, Replay

_QUANTILES = (0, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 1)


def replay_text(replay: "Replay") -> str:
    sample, title = replay.sample, f"Replicate {replay.replicate} of {replay.cell}"
    methods = [_method_text(name, method) for name, method in replay.methods.items()]
    if sample is None:
        return "\n\n".join([title, *methods])
    causes = [f"Cause {cause + 1}" for cause in range(sample.events.shape[1])]
    data = [
        [str(group + 1), str(size), *(f"{count:.0f}" for count in events), f"{exposure:.8g}"]
        for group, (size, events, exposure) in enumerate(
            zip(_patients(sample), sample.events[..., 0], sample.exposure[:, 0], strict=True)
        )
    ]
    fits = _fit_rows("estimate", sample.rates)
    for name, method in replay.methods.items():
        if method.in_full.null_rates is not None:
            fits += _fit_rows(f"null fit of {name}", method.in_full.null_rates)
    return "\n\n".join(
        [
            title,
            Table(["Group", "Patients", *causes, "Time at risk"], data, 1, "Events").as_text(),
            Table(["Fit", "Group", *causes], fits, 2, "Intensities").as_text(),
            *methods,
        ]
    )


def _patients(sample: Sample) -> Sequence[int]:
    """A generator may return several rows for a patient."""
    if sample.tables is None or "id" not in sample.tables[0]:
        return sample.sizes
    columns = sample.tables[0]
    return [len(np.unique(columns["id"][columns["group"] == group])) for group in (1, 2)]


def _fit_rows(name: str, rates: Floats) -> list[list[str]]:
    return [[name, str(g + 1), *(f"{rate:.6g}" for rate in rates[g, :, 0])] for g in (0, 1)]


def _method_text(name: str, method: "MethodReplay") -> str:
    stored, full = method.as_in_study, method.in_full
    lines = [f"{name}, margin {', '.join(f'{m:.6g}' for m in np.ravel(method.procedure.margin))}"]
    lines += [f"  warning from {printable(line)}" for line in stored.warnings.get(0, ())]
    if stored.failures:
        return "\n".join([*lines, f"  failed: {stored.failures[0].details}"])
    if not np.isnan(stored.statistic.item()):
        lines.append(f"  statistic: {stored.statistic.item():.6g}")
    lines.append(f"  in the study: {_decision(stored)}")
    lines += [f"  {key}: {values.item():.6g}" for key, values in stored.numbers.items()]
    if stored.untestable is not None and stored.untestable.item():
        lines.append("  untestable: a group has too few at risk before tau")
    if stored.draws.item() != full.draws.item():
        lines.append(f"  without early stopping: {_decision(full)}")
    if full.cause_p_values is not None:
        lines.append("  p by cause: " + ", ".join(f"{p:.4g}" for p in full.cause_p_values[:, 0]))
    if full.bootstrap_statistics is not None:
        values = np.quantile(full.bootstrap_statistics[0], _QUANTILES)
        spread = ", ".join(f"{q:.0%} {v:.4g}" for q, v in zip(_QUANTILES, values, strict=True))
        lines += [f"  critical value: {method.critical_value:.6g}", f"  bootstrap: {spread}"]
    return "\n".join(lines)


def _decision(outcome: Outcome) -> str:
    verdict = "rejected" if outcome.rejected.item() else "not rejected"
    draws = f" from {outcome.draws.item()} draws" if outcome.draws.item() else ""
    return f"p = {outcome.p_value.item():.4g}{draws}, {verdict}"

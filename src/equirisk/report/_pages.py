"""Self-contained HTML pages for a study, a plan and one data set."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from equirisk._errors import InputError
from equirisk._output import writable_path, write_text
from equirisk._tables import Block, Table, blocks_as_html
from equirisk._version import __version__
from equirisk.report._figure_frame import FigureOptions
from equirisk.report._style import embedded_png, save_figure
from equirisk.report._style import figure_format as check_format
from equirisk.report.prose import _plan_text

if TYPE_CHECKING:
    import xarray as xr

    from equirisk.analysis.results._analysis import Analysis
    from equirisk.analysis.results._arms import Arms
    from equirisk.planning._plan import Plan


@dataclass(frozen=True)
class _Section:
    title: str
    blocks: Sequence[Block] = ()
    figures: Sequence[tuple[str, str, Figure]] = ()  # file name, description, figure
    code: str = ""
    folded: bool = False


def write_report(
    result: "xr.Dataset | Analysis | Arms | Plan",
    path: str | os.PathLike[str],
    *,
    figures: str | os.PathLike[str] | None = None,
    figure_format: str = "pdf",
    title: str | None = None,
    size: tuple[float, float] | None = None,
    ticks: Sequence[float] | None = None,
) -> None:
    """Write one HTML page that needs no network.

    Parameters
    ----------
    result
        A study's Dataset, an `Analysis`, `Arms` or a `Plan`.
    path
        The page, whose name ends in ".html".
    figures, figure_format
        A folder in which to save each figure too, as "pdf", "png" or "svg".
    title, size, ticks
        For an analysis: the title of the page, and the size and ticks of `plot_analysis`.

    Examples
    --------
    >>> a = equirisk.GroupSummary(n=213, events=[17, 18, 6], exposure=17121)
    >>> b = equirisk.GroupSummary(n=482, events=[29, 60, 31], exposure=36489)
    >>> analysis = equirisk.analyze_summaries(a, b, tau=90, margin=0.1, seed=1)
    >>> equirisk.write_report(analysis, "readmissions.html")
    """
    write_page(result, path, FigureOptions.of(title, size, ticks), figures, figure_format)


def check_page_name(path: str | os.PathLike[str]) -> None:
    name = Path(path)
    if name.suffix.lower() not in ("", ".html", ".htm"):
        raise InputError(
            f"A report is an HTML page, so {name.name} would not open. End the name in .html."
        )


def write_page(
    result: Any,
    path: str | os.PathLike[str],
    options: FigureOptions,
    figures: str | os.PathLike[str] | None = None,
    figure_format: str = "pdf",
    command: str | None = None,
) -> None:
    check_page_name(path)
    output = writable_path(path)
    if figures is not None:
        check_format(Path(f"figure.{figure_format}"))
        try:
            Path(figures).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {figures}: {error.strerror}.") from None
    is_plan = hasattr(type(result), "protocol")
    lead, caveats = "", []
    if hasattr(type(result), "to_frame") and not is_plan:
        compared = "two groups" if len(result._pairs) == 1 else "several arms"
        title = options.title or f"{result._pairs[0]._estimand.side.claim}: {compared}"
        lead, caveats = result.verdict.text, result.verdict.caveats
        sections = [
            *_analysis_sections(result, options),
            *_record(result, command, result._pairs[0]._file),
        ]
    elif options != FigureOptions():
        raise InputError("title, size and ticks are for an analysis. Leave them out.")
    elif is_plan:
        title, lead, caveats = "Sample size", _plan_text.answer(result), result.caveats
        sections = [*_plan_sections(result), *_record(result, command)]
    else:
        title, sections = "Simulation study", list(_study_sections(result))

    environment = Environment(loader=PackageLoader("equirisk.report", "."), autoescape=True)
    environment.filters["blocks"] = blocks_as_html
    environment.filters["png"] = embedded_png
    page = environment.get_template("page.html.jinja")
    write_text(output, page.render(title=title, lead=lead, caveats=caveats, sections=sections))
    if figures is not None:
        for name, _, figure in (item for section in sections for item in section.figures):
            save_figure(figure, Path(figures, f"{name}.{figure_format}"))


def _analysis_sections(result: "Analysis | Arms", options: FigureOptions) -> Iterator[_Section]:
    from equirisk.report._analysis_figure import draw_p_value_curve
    from equirisk.report.prose._arms import details_of_arms, tipping_of_arms
    from equirisk.report.prose._description import bound_blocks, describe, details
    from equirisk.report.prose._paragraph import methods_and_results
    from equirisk.report.prose._risk_tables import risk_tables

    pairs, is_one_pair = result._pairs, not hasattr(result, "comparisons")
    methods, results, references = methods_and_results(result)
    yield _Section("Methods", [methods])
    yield _Section("Results", [results, *tipping_of_arms(pairs), *risk_tables(pairs)])
    yield _Section("Figures", figures=list(_analysis_figures(result, options)))
    if references:
        yield _Section("References", references)
    if is_one_pair:
        one = pairs[0]
        caption = "The p-value at each margin."
        curve = [("p_values", caption, draw_p_value_curve(one))] if one.curve else []
        yield _Section("Details", [*bound_blocks(one), *details(one)], curve)
        return
    yield _Section("Details", details_of_arms(result))  # type: ignore[arg-type]
    for number, pair in enumerate(pairs, 1):
        name = " and ".join(str(group.label) for group in pair.groups)
        _, caption, figure = next(_analysis_figures(pair, options))
        yield _Section(name, describe(pair), [(f"pair_{number}", caption, figure)], folded=True)


def _analysis_figures(
    result: "Analysis | Arms", options: FigureOptions
) -> Iterator[tuple[str, str, Figure]]:
    """The page has the verdict, so the figures need no heading."""
    from equirisk.report._analysis_figure import draw_analysis
    from equirisk.report._forest_plot import draw_forest

    one, bare = result._pairs[0], replace(options, title="")
    estimand = one._estimand
    caption = (
        f"Each group's probability of each tested {estimand.noun} over time, and below it the "
        f"{estimand.contrast.name} between the groups, against the margin."
    )
    name = "arms" if hasattr(result, "comparisons") else "analysis"
    yield name, caption, draw_analysis(result, bare, p_values=False)
    if one.aalen_johansen is not None:
        caption = f"Each {estimand.contrast.name} with its interval, against the margin."
        yield "forest", caption, draw_forest(result, replace(bare, size=None))


def _plan_sections(plan: "Plan") -> Iterator[_Section]:
    from equirisk.report._plan_figure import draw_plan
    from equirisk.report.prose._paragraph import works_cited

    yield _Section("For the protocol", [plan.protocol])
    caption = "Simulated power with 95% intervals. Large markers show the answers."
    figure = ("power", caption, draw_plan(plan, with_heading=False))
    yield _Section("Power", [*_plan_text.variants(plan), _plan_text.curve(plan)], [figure])
    yield _Section("What to expect", _plan_text.expectations(plan))
    yield _Section("Details", [_plan_text.question(plan), *plan.notes])
    if references := works_cited(plan.protocol):
        yield _Section("References", references)


def _record(
    result: Any, command: str | None, file: tuple[str, str] | None = None
) -> Iterator[_Section]:
    """`file` is the name of the data's file, and its checksum."""
    name, checksum = file or (None, None)
    record = {
        "File": name,
        "SHA-256": checksum,
        "Date": datetime.now(UTC).isoformat(timespec="seconds"),
        "Command": command,
    }
    yield _Section("Record", ["\n".join(f"{k}: {text}" for k, text in record.items() if text)])
    yield _Section(
        "All numbers",
        code=json.dumps(result.to_dict(), indent=1, ensure_ascii=False),
        folded=True,
    )
    yield _software(
        {"equirisk": __version__, **{n: version(n) for n in ("numpy", "scipy", "pandas")}}
    )


def _study_sections(result: "xr.Dataset") -> Iterator[_Section]:
    from equirisk.report import _study_figures as draw
    from equirisk.report import _study_tables as tables
    from equirisk.report._study_messages import failure_tables, warning_tables
    from equirisk.report._sweep_figure import methods_compared, pairs_of_options, plot_sweep
    from equirisk.report._zip_plot import methods_with_intervals, plot_zip
    from equirisk.study.results._grid import labels, stored_job, whole_grid

    result = whole_grid(result)
    job = stored_job(result)
    yield _Section(
        "Design",
        [tables.design_text(result), tables.hazard_table(job), tables.scenario_table(result)],
    )
    yield _Section("Rejection rates", [*tables.rate_tables(result), *failure_tables(result)])
    if warned := warning_tables(result, every_cell=True):
        yield _Section("Warnings", warned)
    if measures := tables.performance_tables(result):
        zips = [
            (f"zip_{number}", f"Zip plot of {method}", plot_zip(result, method=method))
            for number, method in enumerate(methods_with_intervals(result), 1)
        ]
        yield _Section("Estimates", measures, zips)
    power, growth = [], []
    for number, method in enumerate(labels(result, "method"), 1):
        power.append(
            (
                f"power_{number}",
                f"Rejection rate of {method} across scenarios",
                draw.plot_power(result, method=method),
            )
        )
        growth.append(
            (
                f"sample_size_{number}",
                f"Power of {method} against sample size",
                draw.plot_sample_size(result, method=method),
            )
        )
    yield _Section("Power", ["Bands and bars are 95% Wilson intervals."], power + growth)
    options = [
        (f"sweep_{number}", f"Rejection rate against {x} by {by}", plot_sweep(result, x=x, by=by))
        for number, (x, by) in enumerate(pairs_of_options(result), 1)
    ]
    if options:
        yield _Section("Options against one another", figures=options)
    if result.sizes["method"] > 1:
        figure = ("methods", "The methods compared across scenarios", methods_compared(result))
        yield _Section("Methods compared", figures=[figure])
        yield _Section("Paired differences", tables.difference_tables(result), folded=True)
    yield _Section(
        "Level", tables.level_blocks(result), [("level", "Type I error", draw.plot_level(result))]
    )
    yield _Section(
        "Whole grid", figures=[("nested_loop", "Nested-loop plot", draw.plot_nested_loop(result))]
    )
    yield _Section("Expected events", [tables.cell_table(result)], folded=True)
    yield _Section("Job", code=json.dumps(job, indent=1, ensure_ascii=False), folded=True)
    yield _software(json.loads(result.attrs["versions"]), f"Computed {result.attrs['date']} with:")
    for run in json.loads(result.attrs.get("earlier_versions", "[]")):
        when = f" by {run['date']}" if run.get("date") else " earlier"
        yield _software(run["versions"], f"Part of it was computed{when} with:", "Earlier versions")


def _software(
    versions: dict[str, str], caption: str = "Software.", title: str = "Versions"
) -> _Section:
    return _Section(title, [Table(["Software", "Version"], list(versions.items()), 2, caption)])

"""What the commands print. Results go to standard output; notes and progress go to standard error."""

import json
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Any

_SKIPPED_SHOWN = 5


def show(document: Any, as_json: bool, lines: Iterable[tuple[str, str]]) -> None:
    """Print the document as JSON, or else the labelled lines."""
    if as_json:
        print(json.dumps(document, indent=2, allow_nan=False))
        return
    rows = list(lines)
    width = max((len(label) for label, _ in rows), default=0)
    for label, text in rows:
        print(encodable(f"{label:<{width}}  {text}"))


def encodable(text: str) -> str:
    """Escape what is not printable, and what the encoding of standard output lacks, such as a currency's sign."""
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def printable(text: str) -> str:
    """Escape the control characters in users' names, which must not reach a terminal as commands."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a label at the left of each row, and its figures aligned to the right."""
    lines = [[encodable(text) for text in row] for row in (header, *rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    for label, *figures in lines:
        print(label.ljust(first), *map(str.rjust, figures, widths), sep="  ")


def quoted(argument: str) -> str:
    """Quote an argument of a command that the user is advised to type."""
    return subprocess.list2cmdline([argument]) if sys.platform == "win32" else shlex.quote(argument)


def warn(notes: Iterable[str | None]) -> None:
    for note in filter(None, notes):
        print(printable(f"note: {note}"), file=sys.stderr)


def skipped_notes(trace: str | None, skipped: Sequence[tuple[int, str]]) -> list[str]:
    notes = [f"{trace}, line {line}: skipped, {reason}" for line, reason in skipped[:_SKIPPED_SHOWN]]
    if len(skipped) > _SKIPPED_SHOWN:
        notes.append(f"{trace}: {len(skipped):,} rows are skipped in all; a run lists them in skipped.csv")
    return notes


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    """Show progress. Meanwhile a user's method prints to standard error, so that `--json` stays one document."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = (BarColumn(), MofNCompleteColumn(), unit, TimeRemainingColumn(elapsed_when_finished=True))
    bar = Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())
    # Some releases of rich print a blank line on leaving a bar that is disabled.
    with redirect_stdout(sys.stderr), nullcontext() if bar.disable else bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def figure(value: float | None, form: str, unit: str = "") -> str:
    return "unknown" if value is None else f"{value:z{form}}{unit}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def by_reason(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in counts.items())


def cost_line(result: Mapping[str, Any], currency: str) -> tuple[str, str]:
    total, generation, travel = (figure(result[key], ",.2f") for key in ("cost", "generation_cost", "travel_cost"))
    return "Cost", f"{total} {currency} = generation {generation} + travel {travel}"


def bill_line(result: Mapping[str, Any]) -> tuple[str, str]:
    bill, energy, demand = (figure(result[field], ",.2f") for field in ("bill", "energy_bill", "demand_bill"))
    return "Bill", f"{bill} {result['currency']} = energy {energy} + demand charge {demand}"


def travel_line(result: Mapping[str, Any], currency: str) -> tuple[str, str]:
    return "Cost", f"{result['travel_cost']:,.2f} {currency} of travel; with no [tariff], there is no bill"


def _wait_lines(summary: Mapping[str, Any], currency: str) -> Iterator[tuple[str, str]]:
    mean_min, answer_s = summary["mean_wait_min"], summary["mean_answer_s"]
    yield (
        "Wait",
        f"{mean_min:.1f} min on average from request to swap; 95% within {summary['p95_wait_min']:.1f} min",
    )
    parts = [f"answer {answer_s:.1f} s" if answer_s < 60 else f"answer {answer_s / 60:.1f} min"]
    if summary["mean_queue_min"] is None:
        at_station_min = mean_min - answer_s / 60 - summary["mean_drive_min"]
        parts += [f"drive {summary['mean_drive_min']:.1f} min", f"queue and swap {at_station_min:.1f} min"]
    else:
        parts += [f"{part} {summary[f'mean_{part}_min']:.1f} min" for part in ("drive", "queue", "swap")]
    yield "", " + ".join(parts)
    if summary["time_cost_per_h"]:
        rate = f"{summary['time_cost_per_h']:g} {currency} an hour"
        yield "", f"{summary['time_cost']:,.2f} {currency} of drivers' time, at {rate}"
    if (share := summary["interval_wait_share"] or 0) > 0.5:
        yield "", f'{share:.0%} of the wait is for the next interval; scheduler.answer = "at_once" removes that'


def _bill_lines(summary: Mapping[str, Any], currency: str) -> Iterator[tuple[str, str]]:
    stock, travel, net = (figure(summary[field], ",.2f") for field in ("stored_cost", "travel_cost", "net_cost"))
    yield bill_line(summary)
    if summary["cost_per_swap"] is not None:
        swaps = counted(summary["served"], "swap")
        yield "A swap", f"{summary['cost_per_swap']:z,.3f} {currency} = (bill + stock used up {stock}) / {swaps}"
    if summary["net_cost"] is not None:
        yield "Cost", f"{net} {currency} net = bill + stock used up {stock} + travel {travel}"


def _generation_lines(summary: Mapping[str, Any], currency: str) -> Iterator[tuple[str, str]]:
    """A run that answers at once leads with its net cost, since its `cost` prices power that it may not draw."""
    label, total = cost_line(summary, currency)
    net = []
    if (cost := summary["net_cost"]) is not None:
        net.append(f"{cost:z,.2f} {currency} net of the feeder's own load and of the energy left in stock")
    at_ceilings = f"{total}, if every station drew its whole ceiling"
    first, *rest = [*net, at_ceilings] if summary["answer"] == "at_once" else [total, *net]
    yield label, first
    yield from (("", text) for text in rest)


def _grid_lines(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    lowest = f"lowest voltage {figure(summary['min_voltage_pu'], '.4f', ' p.u.')}"
    if unchecked := summary["unchecked_intervals"]:
        lowest = f"unknown in {counted(unchecked, 'interval')}, where the solver failed; otherwise {lowest}"
    elif summary["generation_cost"] is None:
        lowest = "the voltage collapsed"
    broken = counted(summary["voltage_violations"], "interval")
    yield "Grid", f"{lowest}; voltage limits broken in {broken}"
    if summary["first_breach"]:
        yield "", f"first in {summary['first_breach']}"
    if alone := summary.get("background_violations"):
        yield "", f"that leaves out what the feeder breaks with no EV at all, in {counted(alone, 'interval')}"
    if summary["curtailed_intervals"]:
        yield "", f"charging was curtailed in {counted(summary['curtailed_intervals'], 'interval')}"


def summary_lines(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    from sim.records.summary import currency_of, has_grid, has_tariff

    currency = currency_of(summary)
    share = f" ({summary['service_rate']:.1%})" if summary["requests"] else ""
    yield "Served", f"{summary['served']:,} of {counted(summary['requests'], 'request')}{share}"
    if summary["unserved"]:
        yield "Not served", by_reason(summary["unserved_by_reason"])
    if "run_ended" in summary["unserved_by_reason"]:
        yield "", "`run ended`: asked after the last interval opened; a larger time.intervals takes them in"
    if summary["skipped_rows"]:
        yield "Skipped", f"{counted(summary['skipped_rows'], 'row')} of the trace, listed in skipped.csv"
    if summary["served"]:
        yield from _wait_lines(summary, currency)
    if has_tariff(summary):
        yield from _bill_lines(summary, currency)
    elif has_grid(summary):
        yield from _generation_lines(summary, currency)
    else:
        yield travel_line(summary, currency)
    if summary["time_cost_per_h"] and summary["net_cost"] is not None:
        yield "", f"{summary['net_cost_with_time']:z,.2f} {currency} net, with drivers' time"
    if has_grid(summary):
        yield from _grid_lines(summary)
    certified = f", {summary['certified_share']:.0%} of them certified" if summary["certified_share"] else ""
    rounds = f"{summary['mean_rounds']:.1f} rounds on average"
    method = summary["method"]
    if summary["answer"] == "at_once":
        method, rounds = (
            f"{method}, answering at once",
            f"{summary['mean_rounds']:.2g} rounds of negotiation in each",
        )
    yield "Scheduler", f"{method}: {counted(summary['intervals'], 'interval')}, {rounds}{certified}"
    if voided := summary.get("contradicted_intervals"):
        yield "", f"EVs contradicted themselves in {counted(voided, 'interval')}, so nothing is certified there"
    if summary["first_refusal"]:
        yield (
            "",
            f"{counted(summary['refused_intervals'], 'schedule')} refused, first in {summary['first_refusal']}",
        )
    if summary["first_failure"]:
        failed = counted(summary["failed_intervals"], "interval")
        yield "Solver", f"failed in {failed}, first in {summary['first_failure']}"

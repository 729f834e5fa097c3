"""The command that checks a recorded run: `audit`."""

import typer

from gridswap._cli import terminal
from gridswap._cli.options import Json, RunFolder

app = typer.Typer()

_SHOWN_PER_CHECK = 10


@app.command()
def audit(folder: RunFolder, as_json: Json = False) -> None:
    """Check a recorded run against the invariants, from its folder alone. Exits with 1 on a violation."""
    import sim.audit

    result = sim.audit.audit(folder)
    terminal.warn(result.notes)
    checked = (
        f"{result.intervals:,} intervals, {result.requests:,} requests, {result.commits:,} commits, "
        f"{result.power_flows:,} power flows"
    )
    lines = [("Checked", checked)]
    for check, promise in sim.audit.CHECKS.items():
        count = result.counts.get(check, 0)
        passed = "n/a" if check in result.not_applicable else "ok"
        lines.append((f"{count:,} FAILED" if count else passed, f"{check}: {promise}"))
        listed = [violation for violation in result.violations if violation.check == check][:_SHOWN_PER_CHECK]
        lines += [("", f"  {str(violation).removeprefix(f'{check}: ')}") for violation in listed]
        if count > len(listed):
            lines.append(("", f"  and {count - len(listed):,} more"))
    total = sum(result.counts.values())
    verdict = "clean" if result.clean else f"{total:,} violation{'s' * (total > 1)}"
    lines.append(("Verdict", verdict if result.finished else f"{verdict}, as far as the log goes"))
    terminal.show(result.document(), as_json, lines)
    if not result.clean:
        raise typer.Exit(1)

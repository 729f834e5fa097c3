"""The `paper` command."""

from typing import Annotated, Any

import typer

from gridswap._cli import terminal
from gridswap._cli.options import Force, Json, Out

app = typer.Typer()


@app.command()
def paper(
    out: Out = None,
    seed: Annotated[int, typer.Option(min=0, help="Draws the EVs' positions.")] = 1,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Compute the paper's results again, and redraw its figures."""
    from sim.paper import reproduce
    from sim.records.folder import unused

    out = out or unused("paper")
    document = reproduce(out, seed, force=force)
    lines = [
        (f"{case} {method}", f"{_cost(found)} in {found['rounds']} rounds; EVs {found['station_counts']}")
        for case, figures in document["cases"].items()
        for method, found in figures["methods"].items()
    ]
    residual = max(abs(row["residual"]) for row in document["exactness"])
    lines.append(("Exactness", f"the largest residual on the printed lines is {residual:.1e} MVA^2"))
    for name, found in document["nearest_against_optimal"].items():
        lowest_pu = min(found["voltage_pu"].values())
        lines.append((f"300 EVs, {name}", f"{_cost(found)}; voltage down to {lowest_pu:.3f} p.u."))
    terminal.show(document, as_json, [*lines, ("Results", str(out))])


def _cost(figures: dict[str, Any]) -> str:
    remark = " (but it served fewer)" if figures["cheaper_by_serving_fewer"] else ""
    return f"{figures['cost']:.4f} ${remark}"

"""``kelvolt sweep``"""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from kelvolt.cli.display import print_summary, print_table
from kelvolt.cli.shared import Quiet, Scheduler, Settings, Threads, Workers


def command(
    subject: Annotated[
        Path | None, Argument(help="A case or a study; the example town without one.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="OPTION=A,B,...",
            help="Values to try for an option of dispatch or size, or for a dotted key of"
            " study.toml. May be repeated.  [default with the example: flow=variable,constant]",
        ),
    ] = None,
    settings: Settings = None,
    out: Annotated[Path, Option(help="Folder for sweep.csv and each result.")] = Path("sweep"),
    workers: Workers = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Run a dispatch or a study for every combination of some options."""
    from kelvolt.daily import sweep
    from kelvolt.daily.policies import parse_setting, parse_settings, parse_value
    from kelvolt.dispatch.output.summary import gap_text

    def show(row: dict[str, Any], done: int, total: int) -> None:
        print(f"{done}/{total}  {row['status']}", file=sys.stderr)

    def cell(value: Any) -> str:
        if value is None or value != value:
            return "-"
        return f"{value:,.{7 if abs(value) > 1e4 else 4}g}" if isinstance(value, float) else value

    values: dict[str, list[Any]] = {}
    for name, text in map(parse_setting, vary or ([] if subject else ["flow=variable,constant"])):
        values.setdefault(name, []).extend(map(parse_value, text.split(",")))
    table = sweep(
        subject,
        values,
        out=out,
        workers=workers,
        scheduler=scheduler,
        progress=None if quiet else show,
        **parse_settings(settings, threads=threads),
    )
    shown = table.drop(columns=["reason", "lower_bound"], errors="ignore")
    gaps = [name for name in ("gap", "gap_found") if name in shown]
    shown[gaps] = shown[gaps].map(gap_text, na_action="ignore")
    print_table(shown.map(cell))
    failed = table[table["status"] == "failed"]
    notes = [f"Run {row.run} failed. {row.reason}" for row in failed.itertuples()]
    print_summary("", [("Written to", str(out))], notes)
    if len(failed) == len(table):
        raise Exit(3)

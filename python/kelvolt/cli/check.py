"""``kelvolt check``"""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from kelvolt.errors import InputWarning


def command(
    case: Annotated[
        Path, typer.Argument(help="A case folder or Excel workbook, or a study's folder.")
    ],
) -> None:
    """List every fault and doubtful value of a case, without solving it.

    Each is named by file, row and column. The exit status is 2 if there are faults; warnings
    alone leave it 0.
    """
    from kelvolt.cli.display import print_summary
    from kelvolt.dispatch.preflight import check
    from kelvolt.schema.sheet import count

    if (case / "study.toml").exists():
        from kelvolt.sizing import read_study
        from kelvolt.sizing.api import refuse_unusable

        with warnings.catch_warnings(action="ignore", category=InputWarning):
            study = read_study(case)
        refuse_unusable(study)
        print(f"{study.name}: a {study.kind} study with 0 faults")
        for warning in study.warnings:
            print(f"Warning: {warning}")
        return
    findings = check(case)
    tally = f"{count(len(findings.faults), 'fault')}, {count(len(findings.warnings), 'warning')}"
    if findings.case is None:
        print(f"{findings}\n{tally}", file=sys.stderr)
        raise typer.Exit(2)
    print_summary(f"{findings.case.name}: {tally}", findings.case.outline().items())
    if findings.warnings:
        print(findings)

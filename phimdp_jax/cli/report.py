"""`phimdp report`."""

from pathlib import Path
from typing import Annotated

import typer

from phimdp_jax.support.escaping import printable


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a sweep or a run.")],
) -> None:
    """Write one HTML page that compares the results, and its figures as files."""
    from phimdp_jax.reports.study import read_study
    from phimdp_jax.reports.tables import summary_text

    study = read_study(folder)

    from phimdp_jax.reports.page import FIGURES, write_report

    page = write_report(study)
    print(summary_text(study))
    print(printable(f"The report is {page}, and its figures are in {folder / FIGURES}."))

"""`phimdp report`."""

from pathlib import Path
from typing import Annotated

import typer

from phimdp_jax.support.escaping import printable


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder of a run, fit or sweep.")
    ],
) -> None:
    """Write one HTML page that compares the results, and its figures as files."""
    from phimdp_jax.reports.fitted import is_fitted, write_fitted_report
    from phimdp_jax.reports.page import FIGURES, write_report
    from phimdp_jax.reports.study import read_study
    from phimdp_jax.reports.tables import summary_text

    if is_fitted(folder):
        page, worth = write_fitted_report(folder)
        print(*map(printable, worth), sep="\n")
    else:
        page = write_report(study := read_study(folder))
        print(summary_text(study))
    print(printable(f"The report is {page}, and its figures are in {folder / FIGURES}."))

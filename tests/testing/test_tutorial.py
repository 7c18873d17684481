"""docs/tutorial.md, followed to the letter in an empty folder."""

import csv
import re
from pathlib import Path

import pytest

from tests.testing.installing import shell

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"
BLOCK = re.compile(
    r"(?:^`(?P<file>[\w.]+)`:\n\n)?^```(?P<language>\w+)\n(?P<body>.*?)^```", re.M | re.S
)


@pytest.mark.slow
def test_it_leads_to_a_comparison_plot(tmp_path):
    text, run, folder = (
        TUTORIAL.read_text(encoding="utf-8"),
        shell(tmp_path / "site"),
        tmp_path / "new",
    )
    folder.mkdir()
    printed = {}
    for block in BLOCK.finditer(text):
        if block["file"]:
            (folder / block["file"]).write_text(block["body"], encoding="utf-8")
        else:
            assert block["language"] == "sh"
            printed |= {line: run(line, folder) for line in block["body"].splitlines()}

    assert re.search(r"bic +The Bayesian information criterion", printed["phimdp list"])
    assert "1 passed" in printed["pytest"]
    promised = re.findall(r"`(comparison/[^`]+)`", text)
    assert len(promised) == 3
    assert all((folder / name).stat().st_size > 1_000 for name in promised)
    assert "bic" in (folder / "comparison" / "report.html").read_text(encoding="utf-8")
    rows = list(csv.DictReader((folder / "comparison" / "results.csv").read_text().splitlines()))
    assert {row["cost.name"] for row in rows} == {"alpha-beta", "bic"}
    assert max(float(row["gain"]) for row in rows if row["cost.name"] == "bic") > 1  # it learns

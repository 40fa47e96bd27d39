import re
import shutil
from pathlib import Path

import pytest

from tests.docs.pages import ROOT, assert_quoted, examples, follow, text_of


def test_the_readme_quotes_what_the_demo_prints(cli):
    [quote] = examples("README.md", "text")
    printed = " ".join(cli("demo", "--no-tracking").stdout.split())
    assert " ".join(quote.split()) in printed
    assert "No clear difference from Weitzman's rule" in printed


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_examples_run_as_typed(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page == "README.md":  # Its reader is in a clone.
        Path("datasets").mkdir()
        shutil.copy(ROOT / "datasets" / "demo.csv", "datasets")
    assert any("JFK-" in (output or "") for output in follow(page))
    assert Path("results/report.html").exists()


def test_a_quote_that_was_not_printed_is_caught():
    assert_quoted("Saves 3 a search.\n\nDone.", "Saves   3 a\nsearch. More. Done.")
    for wrong in "Saves 4 a search.", "Done.\nSaves 3":
        with pytest.raises(AssertionError):
            assert_quoted(wrong, "Saves 3 a search. Done.")


@pytest.mark.parametrize("page", ["README.md", "CONTRIBUTING.md"])
def test_links_from_outside_the_site_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text_of(page))
    assert links
    for path, anchor in links:
        assert (ROOT / path).exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path).lower(), re.MULTILINE)
            assert anchor.replace("-", " ") in headings, (path, anchor)

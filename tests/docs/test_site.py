from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_every_page_is_in_the_navigation():
    """Zensical checks links and anchors, but not this."""
    navigation = (ROOT / "mkdocs.yml").read_text().split()
    pages = [*ROOT.glob("docs/*.md"), *ROOT.glob("docs/*/*.md")]
    listed = {word.strip(",") for word in navigation}
    assert pages and not {page.relative_to(ROOT / "docs").as_posix() for page in pages} - listed

import re
import runpy
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]


def test_the_reference_is_what_make_docs_writes():
    for path, text in runpy.run_path(str(ROOT / "docs" / "reference.py"))["pages"]().items():
        assert path.read_text("utf-8") == text


def test_every_link_and_every_named_source_file_exists():
    def anchors(path):
        titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    missing = []
    for page in PAGES:
        text = page.read_text("utf-8")
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                missing.append((page.name, name, anchor))
        named = re.findall(r"`((?:db|deploy|flows|pipeline|trufas)/[\w./]*)`", text)
        missing += [(page.name, each) for each in named if not (ROOT / each).exists()]
    assert missing == []

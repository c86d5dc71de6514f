from urllib.parse import urlsplit

import pytest

from tests.support.manual import INDEX, PAGES, README, anchors, links, name_of


def broken_links(page):
    def resolves(link):
        target = page.parent / link.path if link.path else page
        return target.exists() and (
            not link.fragment or link.fragment in anchors(target.read_text())
        )

    relative = [link for link in map(urlsplit, set(links(page.read_text()))) if not link.scheme]
    return sorted(link.geturl() for link in relative if not resolves(link))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_relative_link_resolves(page):
    assert broken_links(page) == []


def test_a_missing_file_or_heading_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# An `odd` one's\n\n[a](#an-odd-ones) [b](page.md#gone) ![c](gone.png)\n")
    assert broken_links(page) == ["gone.png", "page.md#gone"]


def test_the_index_lists_every_page_once():
    listed = sorted(INDEX.parent / link for link in links(INDEX.read_text()))
    assert listed == [page for page in PAGES if page not in (README, INDEX)]


def test_the_readme_links_to_the_index():
    assert name_of(INDEX) in links(README.read_text())

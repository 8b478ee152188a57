from bench.performance import DOCS, page, readme


def test_the_page_is_what_the_benchmark_writes():
    assert (DOCS / "performance.md").read_text() == page()


def test_the_readme_has_the_headline_rows():
    assert readme() == DOCS.with_name("README.md").read_text()

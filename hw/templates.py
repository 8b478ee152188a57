"""Filling in the templates of the files that go beside a core."""

from collections.abc import Mapping
from importlib.resources import files

#: Each file opens with this, so that a later export knows it may replace the file.
MARK = "Written by unspeck verilog. SPDX-License-Identifier: BSD-2-Clause"


def filled(package: str, name: str, words: Mapping[str, object], has: Mapping[str, object]) -> str:
    """A Jinja template, with `${word}` and `//@if` in place of the braces that Verilog uses."""
    from jinja2 import StrictUndefined, Template  # slow to import

    template = Template(
        files(package).joinpath(name).read_text(),
        variable_start_string="${",
        variable_end_string="}",
        line_statement_prefix="//@",
        undefined=StrictUndefined,
    )
    return template.render(words, mark=MARK, has=has).rstrip() + "\n"

"""Filling in the templates of the files that go beside a core."""

import re
from collections.abc import Mapping
from importlib.resources import files

#: Each file opens with this, so that a later export knows it may replace the file.
MARK = "Written by unspeck verilog. SPDX-License-Identifier: BSD-2-Clause"
_OPTIONAL = re.compile(r"//@if (.*)\n((?s:.*?))//@end\n")


def filled(package: str, name: str, words: Mapping[str, object], has: Mapping[str, object]) -> str:
    """`@word@` is replaced. Lines from `//@if a and b`, or `a or b`, to `//@end` are optional."""

    def kept(part: re.Match[str]) -> str:
        join = all if " and " in part[1] else any
        return part[2] if join(has[word] for word in part[1].split()[::2]) else ""

    text = _OPTIONAL.sub(kept, files(package).joinpath(name).read_text())
    words = {"mark": MARK, **words}
    return re.sub(r"@(\w+)@", lambda found: str(words[found[1]]), text).rstrip() + "\n"

"""The recovery table, as docs/recovery.md prints it."""

from lsopt.core.ending import Reason
from lsopt.driver.recovery.table import FAILURES, OPENINGS, SETBACKS, TABLE

_GROUPS = (OPENINGS, "presolve, or a failure"), (FAILURES, "a failure"), (SETBACKS, "a setback")


def markdown_table() -> str:
    lines = ["| After | If | The next attempt is |", "|---|---|---|"]
    for row in TABLE:
        mark = " (a retry)" if row.is_retry else ""
        lines.append(f"| {_in_words(row.after)} | {row.condition} | {row.name}{mark} |")
    return "\n".join(lines) + "\n"


def _in_words(reasons: frozenset[Reason]) -> str:
    words = []
    for group, name in _GROUPS:
        if group <= reasons:
            words.append(name)
            reasons -= group
    words += [reason.words for reason in Reason if reason in reasons]
    text = "; ".join(words)
    return text[0].upper() + text[1:]

"""What ``yangsaf stats`` prints and writes."""

import json
import math
from collections.abc import Iterator

from ..corpus.oddities import Measures
from ..corpus.statistics import MOMENTS, Corpus, Summary, top_folder
from ..files.errors import printable

# Digits after the point, where they are not 1.
DIGITS = {"files": 0, "hours": 3, "voiced_share": 3, "log_f0_mean": 4, "log_f0_std": 4}


def as_text(corpus: Corpus) -> str:
    rows = {"(all)": corpus.whole} | (corpus.folders if len(corpus.folders) > 1 else {})
    table = [["folder", *corpus.whole.values]]
    for name, (values, _) in rows.items():
        cells = (f"{x:.{DIGITS.get(key, 1)}f}" for key, x in values.items())
        table.append([printable(name), *cells])
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    lines = ["  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in table]
    odd = [printable(f"  {x.name}: {'; '.join(x.reasons)}") for x in corpus.entries if x.reasons]
    count = f"{len(odd)} of {len(corpus.entries)} files worth a look{':' * bool(odd)}"
    return "\n".join([*lines, "", count, *odd])


def as_json(corpus: Corpus) -> str:
    """JSON has no NaN, so that is ``null``."""

    def known(summary: Summary) -> dict[str, object]:
        return {key: None if math.isnan(x) else x for key, x in summary.values.items()}

    folders = {name: known(summary) for name, summary in corpus.folders.items()}
    odd = {entry.name: entry.reasons for entry in corpus.entries if entry.reasons}
    return json.dumps(known(corpus.whole) | {"folders": folders, "worth_a_look": odd})


def as_rows(corpus: Corpus) -> Iterator[list[object]]:
    yield ["name", "folder", *Measures._fields, *MOMENTS, "reasons"]
    for name, measures, moments, reasons in corpus.entries:
        numbers = (x if isinstance(x, int) else float(f"{x:.6g}") for x in (*measures, *moments))
        yield [name, top_folder(name), *numbers, "; ".join(reasons)]

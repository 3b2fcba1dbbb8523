"""One known table, written in random dialects, comes back whole or is refused."""

import csv
import io
import random
from datetime import datetime, timedelta

import numpy as np

from netem import InputError

NAMES = ("Büro", "hall", "roof")
TIMES = [datetime(2024, 3, 10, 6) + timedelta(hours=6 * step) for step in range(16)]
VALUES = np.random.default_rng(0).normal([1000, 0, 25_000], [30, 4, 900], (16, 3)).round(3)
DATE_FORMS = (
    *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M"),
    *("%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M", "%b %d, %Y %H:%M", "%Y%m%d%H%M%S", "%d.%m.%y %H:%M"),
)
TITLES = ("Site log", "Exported 2024-04-02, 09:15", "# logger 7; firmware 1.2", "Serial: 1234", "")


def written(rng):
    """Return the bytes of the table in a random dialect, the options, and the values it holds."""
    separator = rng.choice(",;\t| ")
    decimal = rng.choice(".,")
    thousands = rng.choice(["", "", " ", "\xa0", "'", "," if decimal == "." else "."])
    digits = rng.choice([0, 1, 2, 3])
    if thousands == "." and separator != ";":
        # Alone, 1.004 is also how most programs write three decimals, so no reader can tell.
        digits = max(1, digits)
    date_form = rng.choice(DATE_FORMS)
    marks = str.maketrans({",": thousands, ".": decimal})
    cells = [[f"{value:,.{digits}f}".translate(marks) for value in row] for row in VALUES]
    stamps = [time.strftime(date_form) for time in TIMES]
    if rng.random() < 0.5:
        options = {}
        rows = [
            ["time", *NAMES],
            *([stamp, *row] for stamp, row in zip(stamps, cells, strict=True)),
        ]
    else:
        options = {"sensor": "room"}
        rows = [["time", "room", "level"]]
        for stamp, row in zip(stamps, cells, strict=True):
            rows += [[stamp, name, cell] for name, cell in zip(NAMES, row, strict=True)]
    newline = rng.choice(["\n", "\r\n"])
    text = io.StringIO()
    text.writelines(title + newline for title in rng.sample(TITLES, rng.randrange(4)))
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=newline).writerows(rows)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    values = [[float(f"{value:.{digits}f}") for value in row] for row in VALUES]
    return text.getvalue().encode(encoding), options, values


def test_a_table_in_any_dialect_comes_back_or_is_refused(read):
    trials = 60
    refused = 0
    misread = []
    for seed in range(trials):
        data, options, values = written(random.Random(seed))
        try:
            log = read(data, **options)
        except InputError:
            refused += 1
            continue
        if log.sensors != NAMES or log.values.tolist() != values:
            misread.append((seed, data[:200]))
    assert misread == []
    # Refusing everything would be safe, and useless.
    assert refused < trials / 5

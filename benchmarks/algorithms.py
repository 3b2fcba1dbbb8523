"""Prints the table in docs/nodes.md: every node algorithm, on two kinds of link."""

import math
from concurrent.futures import ThreadPoolExecutor

from harness import launch

from nodes.algorithms import ALGORITHMS

STEPS = 500
NODES = 10


def columns(link: str) -> list[str]:
    names = [word for name in ALGORITHMS for word in ("--algorithm", name)]
    summary = launch(
        "ring", "--clock", "inline", "--steps", STEPS, "--link", link, "--base", "none", *names
    )
    central = summary["reference"]["central_mse"]

    def cells(row: dict[str, float]) -> str:
        ratio = (row["mse"] or math.inf) / central
        error = f"{ratio:.3f}" if ratio < 10 else f"{ratio:,.0f}" if ratio < 1e9 else "diverges"
        nees = "" if row["nees"] is None else f"{row['nees']:.2f}"
        return f"{error} | {nees} | {row['bytes'] / STEPS / NODES:,.0f}"

    return [cells(row) for row in summary["estimators"].values()]


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        perfect, bursty = pool.map(columns, ["none", "loss gemodel 10% 40%"])
    print("| Algorithm | Perfect | NEES | Bytes | Bursty | NEES | Bytes |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, left, right in zip(ALGORITHMS, perfect, bursty, strict=True):
        print(f"| `{name}` | {left} | {right} |")

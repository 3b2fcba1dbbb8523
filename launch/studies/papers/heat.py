"""Antoniazzi and Bortolomiol, sections VII and VIII: filters on a ring of heat."""

from matplotlib.figure import Figure

from launch.results.figures import style
from launch.scenario.presets import heat
from launch.studies.papers.experiment import Case, Outcome, Paper


def _cases() -> list[Case]:
    def case(title: str, names: list[str], *, rounds: int, steps: int, runs: int) -> Case:
        scenario = {"steps": steps, "network": {"rounds": rounds}, "estimators": {"nodes": names}}
        return Case(title, heat(10) | scenario, runs=runs, settling=steps // 3)

    biased = ["consensus-estimates", "consensus-vector"]
    one_vector = ["local", "column-gain", "own-gain"]
    reduced = ["reduced-order", "reduced-order-dici"]
    return [
        case("One round: a steady bias", biased, rounds=1, steps=90, runs=4),
        case("Sixty rounds: it is gone", biased, rounds=60, steps=30, runs=3),
        case("One round, and one vector a packet", one_vector, rounds=1, steps=150, runs=12),
        case("Three states a sensor, five rounds", reduced, rounds=5, steps=60, runs=4),
    ]


def _draw(outcomes: list[Outcome]) -> Figure:
    figure, panels = style.panels(len(outcomes))
    pens = style.pens(name for outcome in outcomes for name in outcome.errors)
    for outcome, axes in zip(outcomes, panels, strict=True):
        outcome.draw_errors(axes, pens)
        style.log_scale(axes)
    style.legend(figure)
    return figure


PAPER = Paper("Consensus and model decomposition on the heat ring", _cases, _draw)

"""Antoniazzi and Bortolomiol, sections VII and VIII: filters on a ring of heat."""

from matplotlib.figure import Figure

from launch.results.figures import style
from launch.scenario.presets import heat
from launch.studies.papers.experiment import Case, Outcome, Paper


def _cases() -> list[Case]:
    def case(title: str, rounds: int, names: list[str], steps: int, runs: int) -> Case:
        scenario = {"steps": steps, "network": {"rounds": rounds}, "estimators": {"nodes": names}}
        return Case(title, heat(10) | scenario, runs, settling=steps // 3)

    biased = ["consensus-estimates", "consensus-vector"]
    return [
        case("One round: a steady bias", 1, biased, 90, 4),
        case("Sixty rounds: it is gone", 60, biased, 30, 3),
        case(
            "One round, and one vector a packet", 1, ["local", "column-gain", "own-gain"], 150, 12
        ),
        case(
            "Three states a sensor, five rounds", 5, ["reduced-order", "reduced-order-dici"], 60, 4
        ),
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

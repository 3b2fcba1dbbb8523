"""The conditions of the table in `corrections` that depend on how a link's spec is read."""

from collections.abc import Callable, Sequence

from launch.system.builder import SystemBuilder
from launch.system.faults.parse import Fault
from netem import LinkModel
from netem.impairments.trace import Trace
from netem.spec import SEED_IGNORED


def with_a_pasted_seed(builder: SystemBuilder, faults: Sequence[Fault]) -> int | None:
    return _if_any_link(builder, faults, lambda model: SEED_IGNORED in model.notes)


def with_a_misread_trace(builder: SystemBuilder, faults: Sequence[Fault]) -> int | None:
    def is_misread(model: LinkModel) -> bool:
        trace = model.impairments.get("trace")
        return isinstance(trace, Trace) and trace.revised

    return _if_any_link(builder, faults, is_misread)


def _if_any_link(
    builder: SystemBuilder, faults: Sequence[Fault], is_affected: Callable[[LinkModel], bool]
) -> int | None:
    """Return step 0 even for a link that a fault brings, since it shapes the run's setting."""
    later = builder.fault_schedule(faults).models.values()
    models = [*builder.links.values(), *(model for models in later for model in models)]
    return 0 if any(map(is_affected, models)) else None

"""What a step asks of each source, depot and segment."""

from collections import defaultdict

from pipesched._domain.case import Case
from pipesched._domain.parts import Depot, Segment, Source
from pipesched._domain.plan import Plan, Step, routed

Asset = Segment | Source | Depot


def name_of(asset: Asset) -> str:
    return asset.name if isinstance(asset, Segment) else asset.station


def loads(case: Case, step: Step) -> dict[Asset, float]:
    """The volume through each asset that works in the step."""
    step = routed(case, Plan(case.start, (step,))).steps[0]
    volumes: dict[Asset, float] = defaultdict(float)
    fed = [(row.segment or "", row.volume) for row in step.injections]
    for name, volume in fed + [(row.destination, row.volume) for row in step.passes]:
        if name in case.segments:
            volumes[case.segments[name]] += volume
    for ends, rows in ((case.sources, step.injections), (case.depots, step.deliveries)):
        for row in (row for row in rows if row.station in ends):
            volumes[ends[row.station]] += row.volume
    return {asset: volume for asset, volume in volumes.items() if volume > case.tolerance}

"""The whole model."""

from pyomo.environ import ConcreteModel

from pipesched._model.highs import Model
from pipesched._reference import products, runs, segments, sizes, tracking
from pipesched._reference.instance import Instance

# These rows still hold when all the runs of an interval are added up into one.
TOTALS = (
    runs.add_runs,
    tracking.add_flows,
    products.add_products,
    runs.add_rates,
    products.add_supply_and_demand,
    segments.add_passages,
    segments.add_product_order,
    segments.add_interfaces,
    sizes.add_least_batches,
    sizes.add_greatest_batches,
    sizes.add_greatest_deliveries,
    products.add_costs,
)
SEQUENCE = (
    runs.add_injections,
    tracking.add_positions,
    tracking.add_reach_of_sources,
    tracking.add_reach_of_depots,
    sizes.add_least_deliveries,
)


def full_model(instance: Instance) -> Model:
    """All variables and constraints, and the cost `z`. The caller sets the objective."""
    model = ConcreteModel("paper")
    for part in (*TOTALS, *SEQUENCE):
        part(model, instance)
    return model


def relaxed_model(instance: Instance) -> Model:
    """One run for each interval stands for any number, so no full model of these batches costs less."""
    model = ConcreteModel("paper, totals only")
    for part in TOTALS:
        part(model, instance)
    for k, e in zip(instance.runs, instance.events, strict=True):
        model.b[k, e].setlb(1)
    return model

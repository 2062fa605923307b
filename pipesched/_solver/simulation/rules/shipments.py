"""Shipments: each load is read from its track, and what passes its route's limit for the day is priced."""

from pipesched._solver.simulation.controls import read
from pipesched._solver.simulation.layout import Controls, Ledger, compiled


@compiled
def book_loads(ledger: Ledger, controls: Controls) -> tuple[float, float]:
    """Enter the shipments in the accounts. Gives their cost, and the breach of the routes' limits."""
    entries, cost, breach, carried = ledger.entries, 0.0, 0.0, 0.0
    for load in ledger.loads:
        entries[load.origin, load.leaves].sent = 0.0
        entries[load.destination, load.arrives].received = entries[load.destination, load.usable].usable = 0.0
    for number in range(len(ledger.loads)):
        load = ledger.loads[number]
        volume = read(controls, load.track, load.departs)[0]
        carried = carried + volume if number and ledger.loads[number - 1].trip == load.trip else volume
        cost, breach = cost + volume * load.price, breach + max(0.0, min(volume, carried - load.most))
        entries[load.origin, load.leaves].sent += volume
        entries[load.destination, load.arrives].received += volume
        entries[load.destination, load.usable].usable += volume
    return cost, breach

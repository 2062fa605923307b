"""`pipesched incident`: report, change, close or list the incidents that bind a line's plans."""

import argparse

from pipesched._cli import options

_FIELDS = (
    "action",
    "id",
    "kind",
    "asset",
    "start",
    "end",
    "max_rate",
    "product",
    "volume",
    "penalty",
    "reason",
)


def register(subparsers: options.Subparsers) -> None:
    text = "report, change, close or list incidents, and replan the plan in force around them"
    parser = subparsers.add_parser("incident", help=text, description=text)
    actions = parser.add_subparsers(title="actions", dest="action", metavar="ACTION", required=True)

    def action(name: str, text: str) -> argparse.ArgumentParser:
        return actions.add_parser(name, help=text, description=text, allow_abbrev=False)

    opening = action("open", "report an outage, a lost supply or a sudden order")
    changing = action("change", "extend an incident, or change what is given")
    closing = action("close", "end an incident; one that has not begun, or an order, is cancelled")
    for each in (opening, changing, closing):
        options.add_case(each)
        if each is not opening:
            each.add_argument("id", metavar="ID", help="as `incident list` shows it")
    opening.add_argument("--kind", choices=("outage", "lost_supply", "sudden_order"), default="outage")
    for each in (opening, changing):
        _add_fields(each, new=each is opening)
    closing.add_argument("--at", dest="end", metavar="TIME", help="when it ended; by default now")
    for each in (opening, changing, closing):
        each.add_argument("--reason", metavar="TEXT", help="goes into the mail and the report")
        options.add_out(each)
        options.add_search(each)
        options.add_store(each, required=True)
        options.add_now(each)
        options.add_send(each)
        each.set_defaults(run=run)

    listing = action("list", "list a line's incidents, the oldest first")
    options.add_store(listing, required=True)
    options.add_line(listing)
    options.add_now(listing)
    listing.set_defaults(run=show)


def run(args: argparse.Namespace) -> int:
    settings = options.settings_for(args)

    from pipesched._cli.replanning import replan_and_print
    from pipesched._files import check_writable
    from pipesched._stages.incident import report_incident
    from pipesched._stages.overrides import in_a_hurry
    from pipesched._store import Store

    if args.time_limit is None:
        settings = in_a_hurry(settings)
    store = Store.existing(args.store)
    check_writable(args.out)
    form = {key: getattr(args, key, None) for key in _FIELDS}
    asked = report_incident(args.case, settings, store, form, now=options.now_for(args, settings.timezone))
    assert asked
    replan_and_print(asked, args)
    return 0


def show(args: argparse.Namespace) -> int:
    from pipesched._replan.wording import incident_line
    from pipesched._store import Store

    store = Store.existing(args.store)
    line = options.line_for(args, store)
    timezone = store.record(line).result.case.timezone if store.in_force(line) else "UTC"
    now = options.now_for(args, timezone)
    lines = [incident_line(incident, timezone, now) for incident in store.incidents(line)]
    print(*lines or [f"{line} has no incidents."], sep="\n")
    return 0


def _add_fields(parser: argparse.ArgumentParser, *, new: bool) -> None:
    parser.add_argument("--asset", metavar="NAME", required=new, help="the station or segment")
    parser.add_argument(
        "--at", dest="start", metavar="TIME", help="when it starts" + "; by default now" * new
    )
    parser.add_argument(
        "--until", dest="end", metavar="TIME", help="when it ends, or 'further notice'; an order's due time"
    )
    parser.add_argument(
        "--max-rate",
        type=options.non_negative_number,
        metavar="RATE",
        help="what is left in an outage, per hour",
    )
    parser.add_argument("--product", metavar="NAME", help="what is lost or ordered")
    parser.add_argument("--volume", type=options.positive_number, help="how much is lost or ordered")
    parser.add_argument(
        "--penalty", type=options.non_negative_number, help="for each unit of an order not met"
    )

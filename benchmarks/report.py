"""Times the documents of the largest examples, and holds them to their limits.

python -m benchmarks.report
"""

from email.policy import SMTP
from pathlib import Path
from time import perf_counter, process_time

from pipesched._ingest import read_case
from pipesched._planfile import plan_from_json
from pipesched._replay import name_batches, replay
from pipesched._report import Publication, compose_mail, render_report, render_workbook

ROOT = Path(__file__).parents[1]
MOST_SECONDS, MOST_REPORT_BYTES, MOST_BODY_BYTES = 10.0, 5_000_000, 80_000
# Each plan with the share of it that is kept. Half a plan leaves shortages to explain.
PLANS = (("paper-maintenance.best", 1.0), ("month.best", 1.0), ("large.cyclic", 1.0), ("large.cyclic", 0.5))


def publication(name: str, share: float = 1.0) -> Publication:
    case, path = read_case(ROOT / "examples" / name.partition(".")[0]), ROOT / "tests/plans" / f"{name}.json"
    plan = plan_from_json(path.read_text("utf-8"), path.name).on_clock(case.start)
    plan = name_batches(case, plan.until(share * case.horizon))
    return Publication(case, plan, replay(case, plan), made_at=case.start)


def measure(name: str, share: float) -> bool:
    shown = publication(name, share)
    began, cpu = perf_counter(), process_time()
    report, workbook = render_report(shown), render_workbook(shown)
    mail = compose_mail(shown, report=report, workbook=workbook)
    whole = len(mail.as_bytes(policy=SMTP))
    seconds, cpu = perf_counter() - began, process_time() - cpu
    html = mail.get_body(("html",))
    assert html is not None
    size, body = len(report.encode()), len(html.as_bytes(policy=SMTP))
    within = seconds < MOST_SECONDS and size < MOST_REPORT_BYTES and body < MOST_BODY_BYTES
    sizes = "".join(f"{figure / 1000:13,.0f}" for figure in (size, len(workbook), body, whole))
    title = name if share == 1 else f"{name}, {share:.0%} of it"
    times = f"{len(shown.plan.steps):6}{seconds:9.1f}{cpu:7.1f}"
    print(f"{title:26}{times}{sizes}{'' if within else '  over a limit'}")
    return within


def main() -> int:
    sizes = "".join(f"{name:>13}" for name in ("report KB", "workbook KB", "body KB", "mail KB"))
    print(f"{'plan':26}{'steps':>6}{'seconds':>9}{'CPU':>7}{sizes}")
    results = [measure(*plan) for plan in PLANS]
    return 0 if all(results) else 1


if __name__ == "__main__":
    raise SystemExit(main())

import json

import pytest
import trustme

from tests.support.mailbox import Mailbox, attachments_of, free_port, guarded_mailbox, text_of
from tests.support.small_line import BAD_DEMAND, BEST_COST, PLANNER, write_line
from tests.support.tasks import perform, tasks_of
from tests.support.web import serving

NIGHTLY = "pipesched_nightly"


def test_a_run_with_no_logical_date_ends_in_the_planners_mailbox(site, small_line, mailbox):
    run = site.run(NIGHTLY)

    assert run.state == "success", run.log
    assert run.tasks_that("skipped") == ["tell_failure[0]"]
    [entry] = site.store.history("North line")
    assert (entry.kind, entry.status, entry.cost) == ("nightly", "in force", pytest.approx(BEST_COST))
    [mail] = mailbox.mails_to(PLANNER)
    assert "North line" in mail["Subject"] and "310" in text_of(mail)
    report = site.store.folder / "runs" / entry.run / "report.html"
    assert attachments_of(mail)["report.html"].splitlines() == report.read_text().splitlines()


def test_bad_data_stops_its_own_line_before_the_solver_and_no_other(site, small_line, mailbox):
    west = write_line(site.cases / "west", mail='to = "west@example.com"')
    old = perform(tasks_of(west, "last night"), last="keep").store.record("West line")
    (west / "demand.csv").write_text(BAD_DEMAND)

    run = site.run(NIGHTLY)

    assert (run.state, run.tasks_that("failed")) == ("failed", ["tell_failure[1]", "validate[1]"])
    assert (run.tries["validate[1]"], run.tries["solve[1]"]) == (1, 0)
    assert site.store.record("West line") == old
    [failure], [plan] = mailbox.mails_to("west@example.com"), mailbox.mails_to(PLANNER)
    assert "no plan" in failure["Subject"].lower() and "no plan" not in plan["Subject"].lower()
    for words in ("demand.csv", "row 2", "nowhere", "plan 1"):
        assert words in text_of(failure).lower()


def test_a_mail_server_that_is_down_is_retried_and_the_run_ends_red(site, small_line):
    site.environment["AIRFLOW_CONN_PIPESCHED_SMTP"] = f"smtp://127.0.0.1:{free_port()}"

    run = site.run(NIGHTLY)

    assert (run.state, run.tasks["mail[0]"], run.tries["mail[0]"]) == ("failed", "failed", 3)
    assert "cannot be reached" in run.log
    assert site.store.in_force("North line").version == 1


@pytest.mark.cluster
@pytest.mark.filterwarnings("ignore:Session.login_data")
def test_the_connection_gives_starttls_and_a_login_that_no_log_shows(site, small_line, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with guarded_mailbox(authority, "site", "p@ss/word") as mailbox:
        connection = {"conn_type": "smtp", "host": "127.0.0.1", "port": mailbox.port}
        connection |= {
            "login": "site",
            "password": "p@ss/word",
            "extra": {"ca_file": str(tmp_path / "ca.pem")},
        }
        site.environment["AIRFLOW_CONN_PIPESCHED_SMTP"] = json.dumps(connection)

        run = site.run(NIGHTLY)

    assert run.state == "success", run.log
    assert len(mailbox.mails_to(PLANNER)) == 1 and "p@ss/word" not in run.log


@pytest.fixture
def catcher(site):
    """As in docker-compose.yml."""
    with Mailbox() as catcher:
        site.environment |= catcher.environment | {"PIPESCHED_SMTP_CATCHER": "127.0.0.1"}
        yield catcher


def test_a_source_and_a_connection_that_fail_at_first_are_tried_again(site, small_line, mailbox, catcher):
    with serving((503, {}, b""), (200, {}, (small_line / "demand.csv").read_bytes())) as source:
        write_line(small_line, more=f'[inputs.demand]\nurl = "{source.url}"\nattempts = 1')

        run = site.run(NIGHTLY, fault=("secrets", 2))

    assert (run.state, run.tries["pull[0]"], run.tries["mail[0]"]) == ("success", 2, 2), run.log
    assert (len(mailbox.mails_to(PLANNER)), catcher.deliveries) == (1, [])


@pytest.mark.parametrize(
    ("named", "was_used", "fault", "words"),
    [
        ("", False, None, None),
        ('connection = "pipesched_smtp"', False, None, "which [mail] names"),
        ("", True, None, "which earlier mail went through"),
        ("", False, ("api", 99), "Airflow does not give the connection"),
    ],
)
def test_only_a_site_with_no_connection_mails_the_catcher(site, catcher, named, was_used, fault, words):
    """The mail is that of a failure, which is the quickest."""
    write_line(site.cases / "north", mail=f'to = "{PLANNER}"\n{named}', segments="")
    if was_used:
        site.run(NIGHTLY)
    del site.environment["AIRFLOW_CONN_PIPESCHED_SMTP"]

    run = site.run(NIGHTLY, fault=fault)

    assert (len(catcher.deliveries), run.tries["tell_failure[0]"]) == ((0, 3) if words else (1, 1)), run.log
    assert (words or "mail catcher only") in run.log


def test_a_backfill_stores_and_mails_nothing(site, small_line, mailbox):
    run = site.run(NIGHTLY, backfill=True)

    assert (run.state, run.tasks_that("success"), run.tries["pull"]) == ("success", ["lines"], 0)
    assert (site.store.lines(), mailbox.deliveries) == ([], [])


@pytest.mark.parametrize(
    ("conf", "words"), [({"lien": "north"}, "lien"), ({"line": "south"}, "one of: north")]
)
def test_a_misspelt_key_or_line_ends_red(site, small_line, conf, words):
    run = site.run(NIGHTLY, conf)

    assert (run.state, run.tasks["lines"]) == ("failed", "failed")
    assert words in run.log


def test_a_folder_of_cases_that_is_gone_is_told_to_the_last_planners(site, mailbox):
    line = write_line(site.cases / "mount" / "north")
    perform(tasks_of(line), last="keep").store.folder.rename(site.cases / "store")
    line.parent.rename(site.cases / "unmounted")
    site.environment["PIPESCHED_CASES"] = str(line.parent)

    assert site.run(NIGHTLY).state == "failed"
    assert "is not a folder" in text_of(mailbox.mails_to(PLANNER)[0])


def test_a_line_that_lost_its_settings_or_shares_a_name_is_not_planned(site, small_line):
    (write_line(site.cases / "bare") / "pipesched.toml").unlink()
    (write_line(site.cases / "copy") / "pipesched.toml").write_text(
        (small_line / "pipesched.toml").read_text()
    )

    run = site.run(NIGHTLY)

    assert [run.tasks[f"pull[{line}]"] for line in range(3)] == ["failed"] * 3
    assert "pipesched.toml: is missing" in run.log and "both named 'North line'" in run.log


@pytest.mark.parametrize("cron", ["0 4 * * *", "30 2 * * *"])
@pytest.mark.parametrize("day", ["2027-03-27", "2027-10-30"])
def test_one_run_a_night_while_the_clocks_change(site, cron, day):
    write_line(site.cases / "north", top='timezone = "Europe/Berlin"', more=f'[schedule]\ncron = "{cron}"')

    runs = site.describe(since=f"{day}T00:00:00+00:00")[NIGHTLY]["next_runs"]

    assert [int(run[8:10]) for run in runs] in ([27, 28, 29], [30, 31, 1])
    if cron == "0 4 * * *":
        assert [run[11:13] for run in runs] == (["03", "02", "02"] if "-03-" in day else ["02", "03", "03"])


def test_each_schedule_has_its_dag_and_solving_has_its_queue(site, small_line):
    write_line(site.cases / "south", more='[schedule]\ncron = "0 22 * * *"')
    site.environment |= {"PIPESCHED_STORE_QUEUE": "near", "PIPESCHED_SOLVE_QUEUE": "far"}

    dags = site.describe()

    assert dags[NIGHTLY]["next_runs"][0].startswith("2027-01-01T04:00")
    assert dags[f"{NIGHTLY}_south"]["next_runs"][0].startswith("2027-01-01T22:00")
    assert not dags[f"{NIGHTLY}_south"]["starts_paused"]
    for dag in dags.values():
        assert {task: queue for task, queue in dag["queues"].items() if queue != "near"} == {"solve": "far"}

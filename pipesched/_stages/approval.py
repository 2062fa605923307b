"""What an approver is shown of a plan that waits."""

from email import message_from_bytes
from email.message import EmailMessage
from email.policy import SMTP
from pathlib import Path

from pipesched._stages.publish import Documents, letter
from pipesched._store import Record


def question(record: Record) -> str:
    return f"Put plan {record.version} of {' '.join(record.run.line.split())} in force?"


def summary(work: Path) -> str:
    """Where the report is, and the mail that the planners would get, as text."""
    message = message_from_bytes((work / "mail.eml").read_bytes(), policy=SMTP)
    text = message.get_body(("plain",))
    return f"Report: {work / 'report.html'}\n\n{text.get_content() if text else ''}"


def request_for(record: Record, work: Path, link: str) -> Documents:
    """Its text gives no orders, so that nobody runs the line by a plan that is not in force."""
    schedule = record.run.settings.schedule
    message = EmailMessage()
    message["Subject"] = f"Approval needed: {question(record)}"
    message.set_content(
        f"Plan {record.version} is not in force yet. Its report is attached.\n\n"
        f"Approve or reject it in Airflow within {schedule.approval_hours:g} hours:\n{link}\n"
    )
    report = (work / "report.html").read_text("utf-8")
    message.add_attachment(report, subtype="html", filename="proposal.html", cte="base64")
    return letter(record.run, "approval", message, schedule.approvers)

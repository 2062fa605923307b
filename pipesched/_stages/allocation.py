"""Pulls and validates a case, and shares it out among its shippers without planning it."""

from pathlib import Path

from pipesched._domain.allocation import Allocation
from pipesched._domain.case import Case
from pipesched._domain.errors import PipeschedError
from pipesched._files import check_writable, write_files
from pipesched._mail import server_from_environment
from pipesched._shippers import allocate
from pipesched._stages.inputs import pull, validate
from pipesched._stages.post import Post
from pipesched._stages.publish import shipper_documents
from pipesched._store import Run


def make_allocation(run: Run, *, out: Path | None, send: bool = False) -> tuple[Case, Allocation]:
    """Writes the table and the shippers' mails to `out`."""
    post = Post(server_from_environment(), out / "outbox") if send and out else None
    if out:
        check_writable(out)
    inputs = validate(run, pull(run), None)
    allocation = inputs.allocation or allocate(inputs.case, inputs.snapshot, run.settings.shippers)
    if not any(row.shipper for row in allocation.allotments):
        raise PipeschedError("No demand in the horizon names a shipper. Add the column shipper to demand.")
    if out:
        documents = shipper_documents(run, inputs.case, allocation)
        write_files(out, documents)
        if post:
            post.send(run, documents)
    return inputs.case, allocation

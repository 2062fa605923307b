"""Edits a workbook's Batches sheet as a planner would, and reads what comes of it with no files."""

from dataclasses import replace
from io import BytesIO

from openpyxl import load_workbook

from pipesched._replay import name_batches, replay
from pipesched._report import Publication, batches_from_workbook, render_workbook
from tests.support.cases import make_plan, step

# S pumps B, C, B, C, B, C: 100 of each, ten hours apiece. M takes half of each B, and E all else.
ALTERNATING = make_plan(
    step(0, 10, "S B 100", "E A 100"),
    step(10, 20, "S C 100", "M B 50, E A 50"),
    step(20, 25, "S B 50", "E A 50"),
    step(25, 30, "S B 50", "E B 50"),
    step(30, 35, "S C 50", "M B 50"),
    step(35, 40, "S C 50", "E C 50"),
    step(40, 45, "S B 50", "E C 50"),
    step(45, 50, "S B 50", "E B 50"),
    step(50, 55, "S C 50", "M B 50"),
    step(55, 60, "S C 50", "E C 50"),
)


class BatchesSheet:
    """Rows go by batch id, and columns by the start of their heading."""

    def __init__(self, content):
        self._book = load_workbook(BytesIO(content))
        self.page = self._book["Batches"]

    @classmethod
    def of(cls, case, plan):
        plan = name_batches(case, plan)
        played = replay(case, plan)
        return cls(render_workbook(Publication(case, replace(plan, cost=played.cost), played, case.start)))

    @property
    def ids(self):
        return [cell.value for cell in self.page["A"][1:]]

    def cell(self, batch, heading):
        return self.page.cell(self.ids.index(batch) + 2, self._column(heading))

    def set(self, batch, heading, value):
        self.cell(batch, heading).value = value
        return self

    def delete(self, batch):
        self.page.delete_rows(self.ids.index(batch) + 2)
        return self

    def add(self, after, **cells):
        self.page.insert_rows(row := self.ids.index(after) + 3)
        for heading, value in cells.items():
            self.page.cell(row, self._column(heading), value)
        return self

    def move(self, batch, after):
        values = [cell.value for cell in self.page[self.ids.index(batch) + 2]]
        self.delete(batch).page.insert_rows(row := self.ids.index(after) + 3)
        for column, value in enumerate(values, start=1):
            self.page.cell(row, column, value)
        return self

    def content(self):
        self._book.save(content := BytesIO())
        return content.getvalue()

    def save(self, path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.content())
        return path

    def read(self, case):
        return batches_from_workbook(self.content(), "plan.xlsx", case)

    def _column(self, heading):
        return next(cell.column for cell in self.page[1] if cell.value.startswith(heading))

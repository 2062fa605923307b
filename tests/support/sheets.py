"""Edits a workbook's Batches sheet as a planner would, and reads what comes of it with no files."""

from dataclasses import replace
from io import BytesIO

from openpyxl import load_workbook

from pipesched._replay import name_batches, replay
from pipesched._report import Publication, batches_from_workbook, render_workbook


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

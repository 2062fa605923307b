"""The Airflow DAG pipesched_edit. docs/batches.md says how to use it."""

from pipesched.airflow import edit_dag

dag = edit_dag()

"""The DAGs, for a DAG file to call. docs/airflow.md says how to set them up."""

from pipesched.airflow._dags import edit_dag, incident_dag, nightly_dags, study_dag

__all__ = ["edit_dag", "incident_dag", "nightly_dags", "study_dag"]

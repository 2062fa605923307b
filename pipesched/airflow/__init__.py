"""The DAGs, for a DAG file to call. docs/airflow.md says how to set them up."""

from pipesched.airflow._edit import edit_dag
from pipesched.airflow._incident import incident_dag
from pipesched.airflow._nightly import nightly_dags
from pipesched.airflow._study import study_dag

__all__ = ["edit_dag", "incident_dag", "nightly_dags", "study_dag"]

"""Starts Airflow on one machine, and sets up the Compose cluster."""


def loopback() -> str:
    """For Airflow's `hostname_callable`. The machine's own name may stand for an outside address."""
    return "127.0.0.1"

# Airflow with Celery workers. docs/deployment.md has the details.
#
#   docker compose up --build --detach --scale solver=2
#   docker compose run --rm setup        prints the login
#
# tests/cluster runs these commands, settings, mounts and health checks as plain processes.

x-image: &image
  image: pipesched:local
  pull_policy: never

x-logging: &logging
  driver: json-file
  options: {max-size: 10m, max-file: "3"}

x-settings: &settings
  AIRFLOW_HOME: /srv/airflow
  AIRFLOW_CONFIG: /srv/secrets/airflow.cfg  # database, broker and keys
  AIRFLOW__API__BASE_URL: http://127.0.0.1:${PIPESCHED_PORT:-8080}
  AIRFLOW__API__HOST: 0.0.0.0  # inside the container
  AIRFLOW__API__INSTANCE_NAME: pipesched
  AIRFLOW__API__PORT: "8080"
  AIRFLOW__CELERY__WORKER_CONCURRENCY: ${PIPESCHED_TASKS_PER_WORKER:-2}
  AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION: "false"
  AIRFLOW__CORE__DAGS_FOLDER: /srv/dags
  AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://api-server:8080/execution/
  AIRFLOW__CORE__EXECUTOR: CeleryExecutor
  AIRFLOW__CORE__LOAD_EXAMPLES: "false"
  AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE: /srv/secrets/passwords.json
  AIRFLOW__LOGGING__BASE_LOG_FOLDER: /srv/logs
  AIRFLOW__LOGGING__DAG_PROCESSOR_CHILD_PROCESS_LOG_DIRECTORY: /srv/logs/dag_processor
  # Airflow fails a task that was queued this long three times, and a study's scenarios queue for few slots.
  AIRFLOW__SCHEDULER__TASK_QUEUED_TIMEOUT: ${PIPESCHED_QUEUED_SECONDS:-21600}
  # After so many silent seconds, a lost worker's task is tried again elsewhere.
  AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT: "120"
  PIPESCHED_CASES: /srv/cases
  PIPESCHED_RUNS: /srv/runs
  PIPESCHED_STORE: /srv/store
  PIPESCHED_SOLVE_QUEUE: solve
  PIPESCHED_STUDY_QUEUE: study

x-mounts:
  - &secrets secrets:/srv/secrets:ro
  - &cases ${PIPESCHED_CASES:-example}:/srv/cases:ro
  - &logs logs:/srv/logs
  - &runs runs:/srv/runs

x-server: &server
  <<: *image
  init: true
  restart: unless-stopped
  logging: *logging
  environment: *settings
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

x-check: &check
  interval: 30s
  timeout: 30s
  retries: 4
  start_period: 2m

x-celery: &celery
  <<: *server
  stop_grace_period: 5m  # a search under way is finished first
  depends_on:
    api-server: {condition: service_healthy}
  healthcheck:
    <<: *check
    interval: 1m
    test:
      - CMD-SHELL
      - celery --app airflow.providers.celery.executors.celery_executor.app inspect ping --timeout 10 --destination "celery@$$HOSTNAME"

services:
  # Makes passwords and keys at the first start, and keeps them from then on.
  setup:
    <<: *image
    pull_policy: build
    build: .
    command: >-
      python -m pipesched._deploy.compose --secrets /srv/secrets --example /srv/cases
      --postgres postgres:5432 --redis redis:6379
    volumes:
      - secrets:/srv/secrets
      - example:/srv/cases

  postgres:
    image: postgres:15-bookworm
    restart: unless-stopped
    logging: *logging
    environment:
      POSTGRES_USER: airflow
      POSTGRES_PASSWORD_FILE: /srv/secrets/postgres
    volumes:
      - *secrets
      - postgres:/var/lib/postgresql/data
    depends_on: &after-setup
      setup: {condition: service_completed_successfully}
    healthcheck:
      <<: *check
      interval: 5s
      # Over TCP, which stays closed while the image sets the database up.
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, airflow]

  redis:
    image: redis:7.2-bookworm
    restart: unless-stopped
    logging: *logging
    command: redis-server /srv/secrets/redis.conf --bind 0.0.0.0 --port 6379 --dir /data --appendonly yes
    volumes:
      - *secrets
      - redis:/data
    depends_on: *after-setup
    healthcheck:
      <<: *check
      interval: 5s
      test: [CMD-SHELL, 'REDISCLI_AUTH=$$(cat /srv/secrets/redis) redis-cli -p 6379 ping | grep PONG']

  # Catches all mail until the Airflow connection pipesched_smtp names a real server.
  mail:
    image: axllent/mailpit:v1.27
    restart: unless-stopped
    logging: *logging
    environment:
      MP_DATABASE: /data/mailpit.db
    ports:
      - 127.0.0.1:${PIPESCHED_MAIL_PORT:-8025}:8025
    volumes:
      - mail:/data
    healthcheck:
      <<: *check
      test: [CMD, /mailpit, readyz]

  migrate:
    <<: *image
    command: airflow db migrate
    environment: *settings
    volumes: [*secrets, *logs]
    depends_on:
      postgres: {condition: service_healthy}

  api-server:
    <<: *server
    command: airflow api-server
    ports:
      - 127.0.0.1:${PIPESCHED_PORT:-8080}:8080
    volumes:
      - secrets:/srv/secrets  # Airflow opens the password file for writing
      - *logs
    healthcheck:
      <<: *check
      interval: 10s
      test:
        - CMD
        - python
        - -c
        - from urllib.request import urlopen; urlopen("http://127.0.0.1:8080/api/v2/monitor/health")

  scheduler:
    <<: *server
    command: airflow scheduler
    volumes: [*secrets, *logs]
    healthcheck:
      <<: *check
      interval: 1m
      test: [CMD, airflow, jobs, check, --job-type, SchedulerJob, --local]

  dag-processor:
    <<: *server
    command: airflow dag-processor
    volumes: [*secrets, *logs, *cases, "runs:/srv/runs:ro"]
    healthcheck:
      <<: *check
      interval: 1m
      test: [CMD, airflow, jobs, check, --job-type, DagProcessorJob, --local]

  # Reads the sources, keeps the store and sends the mail. It takes no scenario of a study, so an
  # incident never waits behind one.
  worker:
    <<: *celery
    command: airflow celery worker --queues default,solve
    environment:
      <<: *settings
      PIPESCHED_SMTP_CATCHER: mail  # what goes to this host is not recorded as delivered
      PIPESCHED_SMTP_HOST: mail
      PIPESCHED_SMTP_PORT: "1025"
      PIPESCHED_SMTP_SECURITY: none
    volumes: [*secrets, *logs, *cases, *runs, "store:/srv/store"]

  # Only solves, and needs no store. Scale this one.
  solver:
    <<: *celery
    command: airflow celery worker --queues solve,study
    volumes: [*secrets, *logs, *cases, *runs]

volumes:
  example:
  logs:
  mail:
  postgres:
  redis:
  runs:
  secrets:
  store:

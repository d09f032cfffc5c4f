# PostgreSQL, a Prefect server, Dask and the weekly service. docs/scaling.md says how to start them.
# Put POSTGRES_PASSWORD and PREFECT_PASSWORD in .env, in letters and digits. There are no defaults.
name: trufas

# One image for all but PostgreSQL: Dask and Prefect each need the same version on both sides.
x-image: &image
  build: .
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-prefect-client: &prefect-client
  PREFECT_API_URL: http://prefect:4200/api
  PREFECT_API_AUTH_STRING: trufas:${PREFECT_PASSWORD:?Set PREFECT_PASSWORD in .env}

x-patience: &patience
  interval: 10s
  timeout: 8s
  retries: 3
  start_period: 120s

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    shm_size: 256mb
    # Each Dask worker holds two connections.
    command: ["postgres", "-c", "max_connections=200", "-c", "jit=off"]
    environment:
      POSTGRES_USER: trufas
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
      POSTGRES_INITDB_ARGS: --data-checksums
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      <<: *patience
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "trufas"]

  prefect:
    <<: *image
    entrypoint: ["prefect"]
    command: ["server", "start", "--host", "0.0.0.0", "--port", "4200"]
    environment:
      PREFECT_SERVER_API_AUTH_STRING: trufas:${PREFECT_PASSWORD:?Set PREFECT_PASSWORD in .env}
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /tmp/prefect-ui
      PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE: "200"
      PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE: "200"
      PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL: "1"
    ports:
      - 127.0.0.1:4200:4200
    volumes:
      - prefect:/var/lib/trufas/prefect
    healthcheck:
      <<: *patience
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]

  # Dask runs the code of whoever reaches it, so none of its ports is published.
  dask-scheduler:
    <<: *image
    entrypoint: ["dask"]
    command: ["scheduler", "--port", "8786", "--no-dashboard", "--dashboard-address", ":8787"]
    healthcheck:
      <<: *patience
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8787/health')"]

  # One core each. `docker compose up --detach --scale dask-worker=8` makes more.
  dask-worker:
    <<: *image
    entrypoint: ["dask"]
    command: ["worker", "tcp://dask-scheduler:8786", "--nthreads", "1", "--no-dashboard", "--dashboard-address", ":8788"]
    environment: *prefect-client
    volumes:
      - kernels:/var/lib/trufas/kernels
      - ./inbox:/var/lib/trufas/inbox:ro
    deploy:
      replicas: 2
    healthcheck:
      <<: *patience
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8788/health')"]
    depends_on:
      dask-scheduler:
        condition: service_healthy

  trufas:
    <<: *image
    stop_grace_period: 30s
    # Any TRUFAS_* setting can go in there too.
    env_file: .env
    environment:
      <<: *prefect-client
      TRUFAS_DATABASE_URL: postgresql://trufas:${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}@postgres/trufas
      TRUFAS_RUN__DASK: tcp://dask-scheduler:8786
      TRUFAS_CONSOLE__HOST: 0.0.0.0
      TRUFAS_LOG_FORMAT: json
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - home:/var/lib/trufas
      - ./inbox:/var/lib/trufas/inbox:ro
      - ./outbox:/var/lib/trufas/outbox
    healthcheck:
      <<: *patience
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]
    depends_on:
      postgres:
        condition: service_healthy
      prefect:
        condition: service_healthy
      dask-worker:
        condition: service_healthy

volumes:
  home:
  kernels:
  postgres:
  prefect:

# PostgreSQL, a Prefect server and the weekly service. Put POSTGRES_PASSWORD and PREFECT_PASSWORD in .env,
# in letters and digits, and deliveries in ./inbox/FIELD.
name: trufas

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: trufas
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "trufas"]
      interval: 5s
      retries: 20

  # From our own image, so that the server and its client are one version.
  prefect:
    build: .
    restart: unless-stopped
    entrypoint: ["prefect"]
    command: ["server", "start", "--host", "0.0.0.0", "--port", "4200"]
    environment:
      DO_NOT_TRACK: "1"
      PREFECT_HOME: /var/lib/trufas/prefect
      PREFECT_SERVER_ANALYTICS_ENABLED: "false"
      PREFECT_SERVER_API_AUTH_STRING: trufas:${PREFECT_PASSWORD:?Set PREFECT_PASSWORD in .env}
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /tmp/prefect-ui
      PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE: "200"
      PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE: "200"
      PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL: "1"
    ports:
      - 127.0.0.1:4200:4200
    volumes:
      - prefect:/var/lib/trufas
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 30

  trufas:
    build: .
    restart: unless-stopped
    init: true
    environment:
      TRUFAS_DATABASE_URL: postgresql://trufas:${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}@postgres/trufas
      TRUFAS_SCHEDULE__CRON: ${TRUFAS_CRON:-0 6 * * 1}
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: trufas:${PREFECT_PASSWORD:?Set PREFECT_PASSWORD in .env}
    volumes:
      - home:/var/lib/trufas
      - ./inbox:/var/lib/trufas/inbox
    depends_on:
      postgres:
        condition: service_healthy
      prefect:
        condition: service_healthy

volumes:
  home:
  postgres:
  prefect:

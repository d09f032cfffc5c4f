FROM python:3.11-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/trufas \
    && /opt/trufas/bin/pip install --no-cache-dir --constraint requirements.lock ".[dask]"

FROM python:3.11-slim
COPY --from=build /opt/trufas /opt/trufas
# A new volume takes its owner from the folder that it covers.
RUN useradd --uid 1000 --create-home trufas \
    && cd /var/lib \
    && install -d -o trufas -g trufas trufas trufas/inbox trufas/outbox trufas/kernels trufas/prefect
# The installed package is read-only to this user, so compiled kernels are cached in the home.
ENV PATH=/opt/trufas/bin:$PATH \
    TRUFAS_HOME=/var/lib/trufas \
    NUMBA_CACHE_DIR=/var/lib/trufas/kernels \
    PREFECT_HOME=/var/lib/trufas/prefect \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    DO_NOT_TRACK=1 \
    PYTHONUNBUFFERED=1
USER 1000:1000
WORKDIR /var/lib/trufas
EXPOSE 8000
ENTRYPOINT ["trufas"]
CMD ["serve"]

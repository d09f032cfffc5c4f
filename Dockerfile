FROM python:3.11-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/trufas \
    && /opt/trufas/bin/pip install --no-cache-dir --constraint requirements.lock ".[dask]"

FROM python:3.11-slim
COPY --from=build /opt/trufas /opt/trufas
RUN useradd --uid 1000 --create-home trufas \
    && install -d -o trufas -g trufas /var/lib/trufas /var/lib/trufas/inbox
# The installed package is read-only to this user, so compiled kernels are cached in the home.
ENV PATH=/opt/trufas/bin:$PATH \
    TRUFAS_HOME=/var/lib/trufas \
    NUMBA_CACHE_DIR=/var/lib/trufas/kernels \
    PYTHONUNBUFFERED=1
USER trufas
WORKDIR /var/lib/trufas
VOLUME /var/lib/trufas
ENTRYPOINT ["trufas"]
CMD ["serve"]

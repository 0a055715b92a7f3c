# From the repository's root:
#   docker build -f deploy/Dockerfile --target cpu -t cluster-pdlp:cpu .
#   docker build -f deploy/Dockerfile --target cuda -t cluster-pdlp:cuda .
# The kernels are compiled for the processor that builds the image: see docs/reference/deployment.md.

FROM python:3.12-slim-bookworm AS cpu-base

FROM nvidia/cuda:12.8.1-base-ubuntu24.04 AS cuda-base
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3-venv \
    && rm -rf /var/lib/apt/lists/*

FROM cpu-base AS source
COPY pyproject.toml LICENSE README.md /src/
COPY cluster_pdlp /src/cluster_pdlp
COPY configs /app/configs
COPY deploy/install.sh deploy/nightly.sh /app/

FROM cuda-base AS cuda
COPY --from=source /app /app
RUN --mount=from=source,source=/src,target=/src /app/install.sh dask,cuda12
ENV PATH=/opt/venv/bin:$PATH RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=off
ENV NUMBA_CACHE_DIR=/var/cache/cluster-pdlp
USER 10001
WORKDIR /app
RUN cluster-pdlp compile
CMD ["cluster-pdlp", "--help"]

FROM cpu-base AS cpu
COPY --from=source /app /app
RUN --mount=from=source,source=/src,target=/src /app/install.sh dask
ENV PATH=/opt/venv/bin:$PATH RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=off
ENV NUMBA_CACHE_DIR=/var/cache/cluster-pdlp
USER 10001
WORKDIR /app
RUN cluster-pdlp compile
CMD ["cluster-pdlp", "--help"]

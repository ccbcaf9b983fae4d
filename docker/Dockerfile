# From the repository's root: docker build -f docker/Dockerfile -t agm-twin .
FROM python:3.13-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/agm-twin && /opt/agm-twin/bin/pip install --no-cache-dir ".[live]"

FROM python:3.13-slim
COPY --from=build /opt/agm-twin /opt/agm-twin
RUN useradd --uid 10001 --create-home twin && install -d -o twin /data
ENV PATH="/opt/agm-twin/bin:$PATH" \
    NUMBA_CACHE_DIR=/home/twin/numba \
    PYTHONUNBUFFERED=1
USER 10001
WORKDIR /data
# A short run proves the install, and compiles the kernels once for all containers.
RUN agm-twin run town --days 1 -o warm-up && rm -r warm-up
ENTRYPOINT ["agm-twin"]
CMD ["--help"]

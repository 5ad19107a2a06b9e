# For a Python objective that needs packages, or files too large to travel. The build context is their folder:
#   docker build -f deploy/python.Dockerfile -t curve-fit examples/curve-fit
ARG PS2O_IMAGE=ps2o
ARG PYTHON_IMAGE=python:3-slim-bookworm

FROM ${PS2O_IMAGE} AS ps2o

FROM ${PYTHON_IMAGE}
COPY --from=ps2o /usr/local/bin/ps2o /usr/local/bin/ps2o
COPY --from=ps2o --chown=65532:65532 /data /data
# Workers look for the objective's files in their working directory.
WORKDIR /model
COPY . .
RUN if [ -f requirements.txt ]; then pip install --no-cache-dir -r requirements.txt; fi
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/ps2o"]

# The worker image for Flink and Dataflow. From the root of the repository:
#   docker build --file deploy/beam/Dockerfile --tag "$IMAGE" .
# Launch with the same versions of Python, Beam and evoreserve.
FROM apache/beam_python3.11_sdk:2.78.0 AS beam

FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
# Dataflow's workers need Beam's own `gcp` extra.
RUN python -m venv /opt/evoreserve \
    && /opt/evoreserve/bin/pip install --no-cache-dir --constraint requirements.lock \
        ".[beam,kafka,s3]" "apache-beam[gcp]==2.78.0"
# Away from the sources, so that the installed package is the one whose kernels are compiled.
WORKDIR /
# Code for one named processor: no worker compiles it again, and all of them give the same bytes.
ARG CPU=generic
ENV NUMBA_CPU_NAME=${CPU} NUMBA_CPU_FEATURES=""
RUN /opt/evoreserve/bin/python /source/deploy/compile_kernels.py

FROM python:3.11-slim-bookworm
ARG CPU=generic
COPY --from=beam /opt/apache/beam /opt/apache/beam
COPY --from=build /opt/evoreserve /opt/evoreserve
# Without the last variable, Beam makes an environment of its own, which lacks evoreserve.
ENV PATH=/opt/evoreserve/bin:$PATH \
    NUMBA_CPU_NAME=${CPU} \
    NUMBA_CPU_FEATURES="" \
    RUN_PYTHON_SDK_IN_DEFAULT_ENVIRONMENT=1
ENTRYPOINT ["/opt/apache/beam/boot"]

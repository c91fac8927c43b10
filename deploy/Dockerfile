# From the root of the repository:  docker build --file deploy/Dockerfile --tag evoreserve:0.2.0 .
FROM python:3.11-slim-bookworm AS build
ARG EXTRAS=kafka,s3
WORKDIR /source
COPY . .
RUN python -m venv /opt/evoreserve \
    && /opt/evoreserve/bin/pip install --no-cache-dir --constraint requirements.lock ".[${EXTRAS}]"
# Away from the sources, so that the installed package is the one whose kernels are compiled.
WORKDIR /
# Code for one named processor, or it would be compiled again on any machine unlike the builder.
ARG CPU=generic
ENV NUMBA_CPU_NAME=${CPU} NUMBA_CPU_FEATURES=""
RUN /opt/evoreserve/bin/python /source/deploy/compile_kernels.py

FROM python:3.11-slim-bookworm
ARG CPU=generic
COPY --from=build /opt/evoreserve /opt/evoreserve
RUN useradd --uid 10001 --no-create-home evoreserve && install --directory --owner 10001 --group 10001 /data
ENV PATH=/opt/evoreserve/bin:$PATH \
    PYTHONDONTWRITEBYTECODE=1 \
    NUMBA_CPU_NAME=${CPU} \
    NUMBA_CPU_FEATURES="" \
    EVORESERVE_STORE=/data/store
# The root may be read-only. /data holds the store, and /tmp a copy of the compiled kernels.
VOLUME ["/data", "/tmp"]
USER 10001:10001
WORKDIR /data
EXPOSE 8080
HEALTHCHECK --start-period=120s \
    CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:8080/readyz', timeout=5)"]
ENTRYPOINT ["evoreserve"]
# This address needs EVORESERVE_TOKEN or --token-file.
CMD ["serve", "--host", "0.0.0.0", "--port", "8080"]

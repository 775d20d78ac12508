ARG PYTHON_IMAGE=python:3.13.9-slim-trixie

FROM ${PYTHON_IMAGE} AS build
ARG EXTRAS=avro,aws,protobuf
COPY . /src
RUN python -m venv /opt/offramp && /opt/offramp/bin/pip install --no-cache-dir "/src[${EXTRAS}]"
# For any processor of this architecture, as a kernel is used only on the kind that it was made for.
ENV NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/opt/offramp/kernels
RUN /opt/offramp/bin/python -m offramp.engine.warm_up && /opt/offramp/bin/python -c \
    "import polars; from offramp.connector.ingest.files.read.numbering import Numbering; \
    Numbering().add(polars.int_range(9999, eager=True).cast(str))"

FROM ${PYTHON_IMAGE}
COPY --from=build /opt/offramp /opt/offramp
COPY deploy/entrypoint.sh /usr/local/bin/offramp
ENV NUMBA_CPU_NAME=generic \
    NUMBA_CACHE_DIR=/tmp/kernels \
    HOME=/tmp \
    USER=offramp \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /tmp
EXPOSE 9464 8081
ENTRYPOINT ["offramp"]
CMD ["run"]

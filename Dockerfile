ARG PYTHON_IMAGE=python:3.13.9-slim-trixie

FROM ${PYTHON_IMAGE} AS build
COPY . /src
RUN python -m venv /opt/offramp && /opt/offramp/bin/pip install --no-cache-dir /src

FROM ${PYTHON_IMAGE}
RUN useradd --uid 10001 --create-home offramp \
    && install -d -o offramp -g offramp /var/cache/offramp
COPY --from=build /opt/offramp /opt/offramp
# numba compiles for the processor it finds at the first start, and cannot write to /opt.
ENV PATH=/opt/offramp/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/offramp/numba \
    MPLCONFIGDIR=/var/cache/offramp/matplotlib \
    PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/offramp
EXPOSE 9464
ENTRYPOINT ["offramp"]
CMD ["run"]

ARG BASE=docker.io/library/debian:bookworm-slim

FROM $BASE AS build
RUN apt-get update && apt-get install -y --no-install-recommends python3-venv
COPY pyproject.toml constraints.txt README.md /source/
COPY streamer /source/streamer
COPY tools/supported.py /source/tools/
RUN python3 /source/tools/supported.py && python3 -m venv /opt/streamer \
    && /opt/streamer/bin/pip install --no-cache-dir --only-binary :all: --constraint /source/constraints.txt /source

FROM $BASE
RUN apt-get update && apt-get install -y --no-install-recommends python3 ca-certificates libsrt1.5-gnutls \
    fontconfig fonts-dejavu-core libfribidi0 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --groups video --create-home --home-dir /var/lib/streamer streamer
COPY --from=build /opt/streamer /opt/streamer
ENV PATH=/opt/streamer/bin:$PATH \
    STATE_DIRECTORY=/var/lib/streamer \
    STREAMER_CACHE_DIR=/var/lib/streamer/cache \
    STREAMER_IN_CONTAINER=1 \
    STREAMER_HEALTH_URL=http://127.0.0.1:8080/healthz
USER 10001
WORKDIR /var/lib/streamer
VOLUME /var/lib/streamer
EXPOSE 8080 8554
# The first start compiles the kernels for the machine that it runs on.
HEALTHCHECK --start-period=10m --timeout=10s CMD ["python3", "-c", "import os, ssl, urllib.request as web; web.urlopen(os.environ['STREAMER_HEALTH_URL'], context=ssl._create_unverified_context())"]
ENTRYPOINT ["streamer"]
CMD ["run", "--network"]

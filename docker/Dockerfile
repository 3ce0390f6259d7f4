# Build from the top of the checkout:  docker build -f docker/Dockerfile -t spiceyield .

FROM debian:bookworm-slim AS build

# The release fixes the versions; Debian withdraws a pinned revision at each security update.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3-venv \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /src
COPY requirements.lock ./
RUN python3 -m venv /opt/spiceyield \
    && /opt/spiceyield/bin/pip install --no-cache-dir --requirement requirements.lock

# pip stays, since `spiceyield pdk install` fetches with it.
COPY . ./
RUN /opt/spiceyield/bin/pip install --no-cache-dir --no-deps . \
    && /opt/spiceyield/bin/pip check

FROM debian:bookworm-slim

# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates libngspice0 ngspice python3 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 designer \
    && install --directory --owner designer --group designer /work

COPY --from=build /opt/spiceyield /opt/spiceyield
ENV PATH=/opt/spiceyield/bin:$PATH LANG=C.UTF-8

USER 1000:1000
WORKDIR /work
ENTRYPOINT ["spiceyield"]
CMD ["--help"]

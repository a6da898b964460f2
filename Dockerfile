# PAZZ in a container, set up as on any Debian 12. See "In a container" in docs/install.md.
ARG BASE=docker.io/library/debian:12
FROM $BASE

COPY . /opt/pazz
RUN /opt/pazz/reproduce setup && apt-get clean
ENV PATH=/opt/pazz/.venv/bin:$PATH LC_ALL=C.UTF-8

# A run writes results/ and figures/ into the folder that is mounted here.
WORKDIR /work
ENTRYPOINT ["/opt/pazz/workflows/container-entry"]
CMD ["quick"]

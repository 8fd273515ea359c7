# From the project's root:  docker build -f packaging/Dockerfile -t xtreenet .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked && strip target/release/xtreenet

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -r /var/lib/apt/lists \
    && install -d -o 65532 -g 65532 -m 700 /data
COPY --from=build /src/target/release/xtreenet /usr/local/bin/
USER 65532:65532
# These addresses are not loopback, so the router starts only with clients and TLS, or with --insecure.
ENV XTREENET_DATA=/data XTREENET_HTTP=0.0.0.0:7380 XTREENET_LISTEN=0.0.0.0:7381
VOLUME /data
EXPOSE 7380 7381
ENTRYPOINT ["xtreenet"]
CMD ["serve"]

# A media node. docs/deploy.md says how to run it. test/interop/docker.test.js follows these steps without
# Docker, and fails on an instruction that it does not know.

FROM rust:1-slim-bookworm AS rust

# This image has the C toolchain.
FROM node:22-bookworm AS build
COPY --from=rust /usr/local/cargo /usr/local/cargo
COPY --from=rust /usr/local/rustup /usr/local/rustup
ENV CARGO_HOME=/usr/local/cargo RUSTUP_HOME=/usr/local/rustup PATH=/usr/local/cargo/bin:$PATH
WORKDIR /src
COPY package.json package-lock.json ./
RUN npm ci --include=dev --ignore-scripts
COPY Cargo.toml Cargo.lock tsconfig.json LICENSE NOTICE.md ./
COPY .cargo .cargo
COPY scripts scripts
COPY crates crates
COPY lib lib
RUN npm run build
COPY examples examples
RUN node_modules/.bin/tsc -p examples/tsconfig.image.json
RUN npm ci --omit=dev --ignore-scripts && mkdir media

FROM node:22-bookworm-slim
WORKDIR /app
COPY --from=build /src/package.json /src/LICENSE /src/NOTICE.md ./
COPY --from=build /src/node_modules node_modules
COPY --from=build /src/native native
COPY --from=build /src/dist dist
COPY --from=build /src/programs programs
COPY --from=build --chown=1000:1000 /src/media /var/lib/rtpmesh
ENV NODE_ENV=production MEDIAROOT=/var/lib/rtpmesh
# By number, so that Kubernetes can tell that it is not root.
USER 1000:1000
# There is no EXPOSE: publishing thousands of UDP ports one by one is slow, so use the host's network.
HEALTHCHECK --interval=10s --timeout=5s --start-period=15s CMD ["node", "programs/healthcheck.js"]
# No shell, so that SIGTERM reaches the node.
ENTRYPOINT ["node", "programs/simplenode.js"]
CMD ["10000", "19999"]

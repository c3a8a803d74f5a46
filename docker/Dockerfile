# From the repository's root: docker build -f docker/Dockerfile -t kvfs .
FROM node:22-bookworm-slim AS build
WORKDIR /opt/kvfs
COPY package.json package-lock.json tsconfig.json ./
# fuse-native ships its binary, so nothing needs a compiler.
RUN npm ci --ignore-scripts --include=dev
COPY src src
COPY bin bin
RUN npm run build && npm prune --omit=dev --ignore-scripts && rm -r src bin/dev

FROM node:22-bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends fuse3 tini && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/kvfs /opt/kvfs
RUN ln -s /opt/kvfs/bin/kvfs.js /usr/local/bin/kvfs
# Enough for sync and edit. A container that mounts runs as root.
USER 65532:65532
# tini collects the processes that an --on-change command leaves behind.
ENTRYPOINT ["tini", "--", "kvfs"]
CMD ["--help"]

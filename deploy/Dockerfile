# Build from the repository's root: docker build -f deploy/Dockerfile -t muster-agent:0.1.0 .
# For the image that also runs Python checks, add --target python and tag it 0.1.0-python.
# scripts/check-image.mjs runs these steps without Docker, so a RUN step other than apt's may use relative paths only.

FROM node:24-slim AS build
WORKDIR /build
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY scripts/build.mjs scripts/bundle.mjs scripts/bundle-page.mjs scripts/
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund
RUN mkdir bin state && ln -s ../dist/cli/main.js bin/muster

# Datadog writes its integrations for Python 3.13, which is the one that Debian 13 has.
FROM node:24-trixie-slim AS python
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates python3-venv && rm -r /var/lib/apt/lists/*
WORKDIR /opt/muster
COPY deploy/requirements.txt ./
RUN python3 -m venv python && python/bin/pip install --no-cache-dir --requirement requirements.txt
COPY package.json LICENSE ./
COPY --from=build /build/node_modules node_modules
COPY --from=build /build/dist dist
COPY --from=build /build/bin bin
COPY --from=build --chown=1000:1000 /build/state /var/lib/muster
# Muster takes the first python3 in PATH.
ENV PATH=/opt/muster/bin:/opt/muster/python/bin:$PATH NODE_ENV=production MUSTER_STATE_DIR=/var/lib/muster
VOLUME ["/var/lib/muster", "/tmp"]
WORKDIR /etc/muster
USER 1000:1000
EXPOSE 5005
ENTRYPOINT ["muster"]
CMD ["start"]

# The last stage is the default target.
FROM node:24-slim
WORKDIR /opt/muster
COPY package.json LICENSE ./
COPY --from=build /build/node_modules node_modules
COPY --from=build /build/dist dist
COPY --from=build /build/bin bin
COPY --from=build --chown=1000:1000 /build/state /var/lib/muster
ENV PATH=/opt/muster/bin:$PATH NODE_ENV=production MUSTER_STATE_DIR=/var/lib/muster
# Muster writes to these two folders only, so the root can be read-only.
VOLUME ["/var/lib/muster", "/tmp"]
WORKDIR /etc/muster
USER 1000:1000
EXPOSE 5005
ENTRYPOINT ["muster"]
CMD ["start"]

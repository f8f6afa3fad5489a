FROM node:22-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
COPY clients/typescript/package.json clients/typescript/
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:22-slim
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/bin bin
COPY --from=build /app/dist dist
# Inside the container only: what the outside can reach is set by the published port.
ENV SIDER_HOST=0.0.0.0 SIDER_DIR=/data PATH=/app/bin:$PATH
RUN install -d -o node -g node -m 700 /data
VOLUME /data
# The user node, as a number, because Kubernetes refuses a name under runAsNonRoot.
USER 1000:1000
EXPOSE 7963 7964 7965
HEALTHCHECK --interval=5s --timeout=5s --start-period=5m CMD ["sider", "health"]
ENTRYPOINT ["sider"]
CMD ["serve"]

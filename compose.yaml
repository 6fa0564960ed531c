# Postgres, NATS, a server, an agent, three nodes and a gateway, on one host.
# Run deploy/docker/make-secrets first; see docs/install.md.
name: ballast

x-ballast: &ballast
  build: .
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  environment:
    PGPASSFILE: /run/secrets/pgpass

services:
  postgres:
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: ballast
      POSTGRES_PASSWORD_FILE: /run/secrets/postgres-password
    secrets: [postgres-password]
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=ballast]
      interval: 5s
      retries: 24

  nats:
    image: nats:2-alpine
    restart: unless-stopped
    command: [nats-server, --config=/run/secrets/nats.conf, --jetstream, --store_dir=/data, --http_port=8222]
    secrets: [nats.conf]
    volumes: ["nats:/data"]
    healthcheck:
      test: [CMD, wget, -qO-, "http://127.0.0.1:8222/healthz"]
      interval: 5s
      retries: 24

  server:
    <<: *ballast
    command:
      - ballast
      - serve
      - --listen=0.0.0.0:7460
      - --token-file=/run/secrets/token
      - --postgres=postgres://ballast@postgres:5432/ballast
      - --nats=nats://nats:4222
      - --nats-credentials-file=/run/secrets/server.json
    secrets: [token, pgpass, server.json]
    volumes: ["server:/var/lib/ballast"]
    ports: ["127.0.0.1:7460:7460"]
    depends_on:
      postgres: {condition: service_healthy}
      nats: {condition: service_healthy}
    healthcheck:
      test: [CMD, wget, -qO-, "http://127.0.0.1:7460/readyz"]
      interval: 10s

  # This agent measures the host. Each node and the gateway has one built in.
  agent:
    <<: *ballast
    command:
      - ballast-agent
      - --node=host
      - --nats=nats://nats:4222
      - --nats-credentials-file=/run/secrets/agent.json
    secrets: [agent.json]
    volumes: ["agent:/var/lib/ballast"]

  node1:
    <<: *ballast
    command:
      - ballast
      - node
      - --name=node1
      - --dir=/var/lib/ballast/node
      - --listen=0.0.0.0:7420
      - --advertise=node1
      - --secret-file=/run/secrets/store-secret
      - --nats=nats://nats:4222
      - --nats-credentials-file=/run/secrets/node1.json
    secrets: [store-secret, node1.json]
    volumes: ["node1:/var/lib/ballast"]

  node2:
    <<: *ballast
    command:
      - ballast
      - node
      - --name=node2
      - --dir=/var/lib/ballast/node
      - --listen=0.0.0.0:7420
      - --advertise=node2
      - --join=node1:7420
      - --secret-file=/run/secrets/store-secret
      - --nats=nats://nats:4222
      - --nats-credentials-file=/run/secrets/node2.json
    secrets: [store-secret, node2.json]
    volumes: ["node2:/var/lib/ballast"]
    depends_on: [node1]

  node3:
    <<: *ballast
    command:
      - ballast
      - node
      - --name=node3
      - --dir=/var/lib/ballast/node
      - --listen=0.0.0.0:7420
      - --advertise=node3
      - --join=node1:7420
      - --secret-file=/run/secrets/store-secret
      - --nats=nats://nats:4222
      - --nats-credentials-file=/run/secrets/node3.json
    secrets: [store-secret, node3.json]
    volumes: ["node3:/var/lib/ballast"]
    depends_on: [node1]

  gateway:
    <<: *ballast
    command:
      - ballast
      - gateway
      - --name=gateway
      - --listen=0.0.0.0:7480
      - --keys-file=/run/secrets/s3-keys
      - --join=node1:7420,node2:7420,node3:7420
      - --secret-file=/run/secrets/store-secret
      - --postgres=postgres://ballast@postgres:5432/ballast
      - --nats=nats://nats:4222
      - --nats-credentials-file=/run/secrets/gateway.json
    secrets: [s3-keys, store-secret, pgpass, gateway.json]
    volumes: ["gateway:/var/lib/ballast"]
    ports: ["127.0.0.1:7480:7480"]
    depends_on:
      postgres: {condition: service_healthy}
      node2: {condition: service_started}
      node3: {condition: service_started}

volumes:
  postgres:
  nats:
  server:
  agent:
  node1:
  node2:
  node3:
  gateway:

secrets:
  postgres-password: {file: deploy/docker/secrets/postgres-password}
  pgpass: {file: deploy/docker/secrets/pgpass}
  nats.conf: {file: deploy/docker/secrets/nats.conf}
  server.json: {file: deploy/docker/secrets/server.json}
  agent.json: {file: deploy/docker/secrets/agent.json}
  node1.json: {file: deploy/docker/secrets/node1.json}
  node2.json: {file: deploy/docker/secrets/node2.json}
  node3.json: {file: deploy/docker/secrets/node3.json}
  gateway.json: {file: deploy/docker/secrets/gateway.json}
  token: {file: deploy/docker/secrets/token}
  store-secret: {file: deploy/docker/secrets/store-secret}
  s3-keys: {file: deploy/docker/secrets/s3-keys}

# Shared by the services ballast-server, ballast-agent, ballast-node and ballast-gateway.
# As it stands, they listen on loopback only and policies are only observed.
#
# Every key:  /usr/share/doc/ballast/docs/configuration.md
# Check it:   sudo -u ballast ballast doctor --config /etc/ballast/ballast.yaml
#
# Anyone can read this file. Keep each secret in its own, of owner root:ballast and mode 640.

server:
  dir: /var/lib/ballast/server
  # listen: 0.0.0.0:7460
  # token_file: /etc/ballast/token
  # nats_listen: 0.0.0.0:4222
  # Several servers need this and nats.url, in place of nats_listen.
  # postgres: postgres://ballast@db.example.com/ballast

nats:
  # url: nats://ballast.example.com:4222
  # Only on a server, since whoever has the token can set policies.
  # token_file: /etc/ballast/nats-token
  # From "ballast credentials"; see docs/install.md if this host runs several services.
  # credentials_file: /etc/ballast/credentials.json

model:
  # preset: ceph

agent:
  dir: /var/lib/ballast/agent
  # scrape:
  #   - {url: "http://127.0.0.1:9283/metrics", preset: ceph}

store:
  # join: [a.example.com:7420]
  # secret_file: /etc/ballast/secret

node:
  dir: /var/lib/ballast/node
  # listen: a.example.com:7420

# The gateway needs store.join and keys_file.
gateway:
  dir: /var/lib/ballast/gateway
  # keys_file: /etc/ballast/s3-keys

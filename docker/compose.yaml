# Consul and Vault in development mode, mounted below docker/mnt on a Linux host. Nothing is kept.
#   mkdir -p docker/mnt && KVFS_UID=$(id -u) docker compose -f docker/compose.yaml up --build
name: kvfs

x-kvfs: &kvfs
  build: { context: .., dockerfile: docker/Dockerfile }
  user: '0'
  cap_add: [SYS_ADMIN]
  devices: [/dev/fuse]
  security_opt: ['apparmor:unconfined']
  # kvfs exits 1 until its store answers.
  restart: on-failure
  volumes:
    - { type: bind, source: ./mnt, target: /mnt, bind: { propagation: rshared } }

services:
  consul:
    image: hashicorp/consul:1.20
    command: [agent, -dev, -client, 0.0.0.0]

  vault:
    image: hashicorp/vault:1.18
    cap_add: [IPC_LOCK]
    environment: { VAULT_DEV_ROOT_TOKEN_ID: demo }

  kvfs-consul:
    <<: *kvfs
    depends_on: [consul]
    command: [mount, /mnt/consul, --mkdir, --allow-other]
    environment:
      CONSUL_HTTP_ADDR: consul:8500
      KVFS_UID: ${KVFS_UID:-1000}

  kvfs-vault:
    <<: *kvfs
    depends_on: [vault]
    command: [mount, /mnt/vault, --mkdir, --allow-other, --backend=vault]
    environment:
      VAULT_ADDR: http://vault:8200
      VAULT_TOKEN: demo
      KVFS_UID: ${KVFS_UID:-1000}

# One machine's worth of everything. Every port is published on the loopback address only.
#
#   docker compose up --build --scale worker=2

x-vetowatch: &vetowatch
  build: .
  volumes:
    - ./vetowatch.toml:/etc/vetowatch.toml:ro
  environment: &settings
    VETOWATCH_CONFIG: /etc/vetowatch.toml
    VETOWATCH_KAFKA__BOOTSTRAP: kafka:19092
    VETOWATCH_DATABASE__URL: postgresql://vetowatch:${POSTGRES_PASSWORD:-vetowatch}@postgres/vetowatch

services:
  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    ports:
      - 127.0.0.1:9092:9092
    volumes:
      - kafka:/var/lib/kafka/data
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_NUM_PARTITIONS: 6
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 20s
      retries: 12

  topic:
    image: apache/kafka:4.1.2
    command:
      [/opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --create, --if-not-exists, --topic, observations]
    depends_on:
      kafka: { condition: service_healthy }

  postgres:
    image: postgres:17
    restart: unless-stopped
    command: [postgres, -c, shared_buffers=512MB, -c, max_wal_size=4GB]
    shm_size: 256mb
    ports:
      - 127.0.0.1:5432:5432
    volumes:
      - postgres:/var/lib/postgresql/data
    environment:
      POSTGRES_USER: vetowatch
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-vetowatch}
    healthcheck:
      # Over TCP, since the image's first start runs a temporary server on the socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, vetowatch]
      interval: 3s
      retries: 20

  migrate:
    <<: *vetowatch
    command: [vetowatch, migrate]
    depends_on:
      postgres: { condition: service_healthy }

  worker:
    <<: *vetowatch
    command: [vetowatch, worker]
    restart: unless-stopped
    stop_grace_period: 30s
    environment:
      <<: *settings
      VETOWATCH_WORKER__HTTP_HOST: 0.0.0.0 # for a Prometheus on this network; the port is not published
      VETOWATCH_WORKER__HTTP_PORT: 9108
    depends_on:
      topic: { condition: service_completed_successfully }
      migrate: { condition: service_completed_successfully }
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9108/readyz')"]
      interval: 10s
      start_period: 90s

  dashboard:
    <<: *vetowatch
    command: [vetowatch-dashboard]
    restart: unless-stopped
    ports:
      - 127.0.0.1:8050:8050
    environment:
      <<: *settings
      VETOWATCH_DASHBOARD__HOST: 0.0.0.0
      VETOWATCH_DASHBOARD__PASSWORD: ${DASHBOARD_PASSWORD:-vetowatch}
    depends_on:
      migrate: { condition: service_completed_successfully }
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8050/healthz')"]
      interval: 10s
      start_period: 30s

volumes:
  kafka:
  postgres:

# A daemon and a one-node Kafka, for trying them out:
#   EVORESERVE_TOKEN=$(openssl rand -hex 32) docker compose --file deploy/compose.yaml up --build
name: evoreserve

services:
  evoreserve:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [serve, --host, 0.0.0.0, --port, "8080", --kafka, "kafka:9092"]
    environment:
      EVORESERVE_TOKEN: ${EVORESERVE_TOKEN:?Set EVORESERVE_TOKEN to a secret of your choice}
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["store:/data"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 60s
    restart: unless-stopped
    depends_on:
      topics:
        condition: service_completed_successfully

  kafka:
    image: apache/kafka:3.9.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:9092,CONTROLLER://:9093,HOST://:9094
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:9092,HOST://127.0.0.1:9094
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT,HOST:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9094:9094"]
    volumes: ["kafka:/var/lib/kafka/data"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "localhost:9092", --list]
      interval: 10s
      timeout: 15s
      retries: 12

  topics:
    image: apache/kafka:3.9.0
    entrypoint: [sh, -ec]
    command:
      - |
        for topic in events results dead-letters; do
          /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:9092 --create --if-not-exists \
            --topic "evoreserve.$$topic" --partitions 6
        done
    depends_on:
      kafka:
        condition: service_healthy

volumes:
  store:
  kafka:

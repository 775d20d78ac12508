# Neo4j, Kafka and the worker on one machine: `docker compose up --build --wait`.
# Kafka has no authentication here, so every port is published on loopback only.
name: offramp

services:
  neo4j:
    image: neo4j:5.26.30-community
    environment:
      NEO4J_AUTH: neo4j/${NEO4J_PASSWORD:-offramp-local}
      NEO4J_dbms_usage__report_enabled: "false"
      NEO4J_client_allow__telemetry: "false"
      NEO4J_server_memory_heap_max__size: 2g
      NEO4J_server_memory_pagecache_size: 1g
    ports:
      - 127.0.0.1:7474:7474
      - 127.0.0.1:7687:7687
    volumes:
      - neo4j:/data
    healthcheck:
      test: [CMD-SHELL, 'cypher-shell -u neo4j -p "$${NEO4J_AUTH#*/}" "RETURN 1"']
      interval: 15s
      timeout: 20s
      start_period: 2m
    stop_grace_period: 1m
    restart: unless-stopped

  kafka:
    image: &kafka apache/kafka:4.3.2
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    ports:
      - 127.0.0.1:9092:9092
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 15s
      timeout: 20s
      start_period: 2m
    stop_grace_period: 1m
    restart: unless-stopped

  # Creates the input topic and the worker's three output topics, then exits.
  topics:
    image: *kafka
    command:
      - sh
      - -ec
      - |
        for suffix in "" .rewirings .alerts .dead; do
          /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 \
            --create --if-not-exists --topic "recommendations$$suffix"
        done
    depends_on:
      kafka:
        condition: service_healthy

  worker:
    build: .
    command: [run]
    environment:
      OFFRAMP_BUDGET: ${OFFRAMP_BUDGET:-150}
      OFFRAMP_HTTP: 0.0.0.0:9464
      # The name by which other services, such as Prometheus, reach it. Addresses need no entry.
      OFFRAMP_HTTP_HOSTS: worker
      OFFRAMP_HTTP_HOSTS: worker
      OFFRAMP_NEO4J_URI: bolt://neo4j:7687
      OFFRAMP_NEO4J_USER: neo4j
      OFFRAMP_NEO4J_PASSWORD: ${NEO4J_PASSWORD:-offramp-local}
      OFFRAMP_KAFKA_BOOTSTRAP: kafka:19092
      OFFRAMP_TOPIC: recommendations
    ports:
      - 127.0.0.1:9464:9464
    volumes:
      - cache:/var/cache/offramp
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - from urllib.request import urlopen; urlopen("http://127.0.0.1:9464/healthz", timeout=5)
      interval: 15s
      timeout: 10s
      start_period: 3m
    depends_on:
      neo4j:
        condition: service_healthy
      topics:
        condition: service_completed_successfully
    # Time to finish the batch in hand after SIGTERM.
    stop_grace_period: 1m
    restart: unless-stopped

volumes:
  neo4j:
  kafka:
  cache:

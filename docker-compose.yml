# All of Offramp on one machine, on the example data:
#
#   docker compose up --build --wait                       # add --profile monitoring before `up`
#   docker compose logs worker                             # has the link that signs you in
#
# Kafka and the re-ranker have no login here, so every port is published on loopback only.
name: offramp

x-offramp: &offramp
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-kafka: &kafka
  OFFRAMP_KAFKA_BOOTSTRAP: kafka:19092
  OFFRAMP_PENALTIES_TOPIC: penalties

x-graph: &graph
  <<: *kafka
  OFFRAMP_NEO4J_URI: bolt://neo4j:7687
  OFFRAMP_NEO4J_PASSWORD: ${NEO4J_PASSWORD:-offramp-local}
  OFFRAMP_REORDER: "true"
  OFFRAMP_REWIRE_FROM: any

x-health: &health
  interval: 10s
  timeout: 10s
  start_period: 3m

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
    image: apache/kafka:4.3.2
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

  # Loads the example files and sends their events, unless there is a graph already. Then it exits.
  example:
    <<: *offramp
    entrypoint: [sh, -ec]
    command:
      - |
        offramp status --json | grep -q '"items"' && exit
        offramp load /examples/items.csv /examples/edges.csv
        offramp publish /examples/events.jsonl
    environment: *graph
    volumes:
      - ./examples:/examples:ro
    depends_on:
      neo4j:
        condition: service_healthy
      kafka:
        condition: service_healthy

  # It also serves the console.
  worker:
    <<: *offramp
    command: [run]
    environment:
      <<: *graph
      OFFRAMP_BUDGET: ${OFFRAMP_BUDGET:-20}
      OFFRAMP_MAX_RELEVANCE_LOSS: ${OFFRAMP_MAX_RELEVANCE_LOSS:-0.008}
      OFFRAMP_CONSOLE_TOKEN: "true"
      OFFRAMP_HTTP: 0.0.0.0:9464
      # The name by which other services, such as Prometheus, reach it. Addresses need no entry.
      OFFRAMP_HTTP_HOSTS: worker
    ports:
      - 127.0.0.1:9464:9464
    healthcheck:
      <<: *health
      test:
        - CMD
        - python
        - -c
        - &ready |
          import http.client, sys
          server = http.client.HTTPConnection(sys.argv[1], timeout=5)
          server.request("GET", "/readyz")
          sys.exit(server.getresponse().status != 200)
        - 127.0.0.1:9464
    depends_on:
      example:
        condition: service_completed_successfully
    # Time to finish the batch in hand after SIGTERM.
    stop_grace_period: 1m
    restart: unless-stopped

  reranker:
    <<: *offramp
    command: [serve]
    environment:
      <<: *kafka
      OFFRAMP_SERVE_HTTP: 0.0.0.0:8081
    ports:
      - 127.0.0.1:8081:8081
    healthcheck:
      <<: *health
      test: [CMD, python, -c, *ready, "127.0.0.1:8081"]
    depends_on:
      worker:
        condition: service_healthy
    restart: unless-stopped

  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - prometheus:/prometheus
      - ./deploy/compose/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/prometheus-rules.yml:/etc/prometheus/prometheus-rules.yml:ro
    restart: unless-stopped

  grafana:
    profiles: [monitoring]
    image: grafana/grafana:12.1.1
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-offramp-local}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/offramp.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - ./deploy/compose/grafana-datasources.yml:/etc/grafana/provisioning/datasources/offramp.yml:ro
      - ./deploy/compose/grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/offramp.yml:ro
      - ./deploy/grafana-dashboard.json:/etc/grafana/dashboards/offramp.json:ro
    depends_on: [prometheus]
    restart: unless-stopped

volumes:
  neo4j:
  kafka:
  prometheus:

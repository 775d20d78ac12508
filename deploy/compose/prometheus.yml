# For the profile `monitoring` of docker-compose.yml.
global:
  scrape_interval: 15s
rule_files:
  - prometheus-rules.yml
scrape_configs:
  - job_name: offramp
    static_configs:
      - targets: ["worker:9464"]
  - job_name: offramp-serve
    static_configs:
      - targets: ["reranker:8081"]

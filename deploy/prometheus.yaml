# Prometheus for one daemon. Put the daemon's token in a file named `token` beside this one, and name its address:
#   prometheus --config.file deploy/prometheus.yaml
global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: evoreserve
    authorization:
      credentials_file: token
    static_configs:
      - targets: ["127.0.0.1:8080"]

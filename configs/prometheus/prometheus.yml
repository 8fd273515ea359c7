# Scrapes a router with the default address. Run: prometheus --config.file configs/prometheus/prometheus.yml
global:
  scrape_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: xtreenet
    static_configs:
      - targets: ["127.0.0.1:7380"]
    # With clients and TLS, add these. The token needs the right `admin`.
    # scheme: https
    # tls_config: { ca_file: /etc/prometheus/xtreenet-ca.pem }
    # authorization: { credentials_file: /etc/prometheus/xtreenet.token }

apiVersion: 1
providers:
  - { name: knomes, type: file, options: { path: /etc/grafana/dashboards } }

# Runs knomes with Mosquitto, Prometheus, Alertmanager and Grafana. All ports are open only on the
# loopback address. TOKEN is the password of the console and of Grafana.
#   TOKEN=a-secret docker compose -f deploy/compose.yaml up
name: knomes

services:
  knomes:
    build: { context: .., dockerfile: deploy/Containerfile }
    environment:
      KNOMES_BROKER: mqtt://mosquitto:1883
      KNOMES_ALERTMANAGER_URL: http://alertmanager:9093
      KNOMES_HTTP_TOKEN: ${TOKEN:?set TOKEN to a password for the console and Grafana}
    volumes:
      - ${RULES:-../rules/examples/pumps}:/etc/knomes/rules:ro
      - knomes:/var/lib/knomes
    ports: ["127.0.0.1:9857:9857"]
    depends_on: [mosquitto]
    read_only: true
    cap_drop: [ALL]
    stop_grace_period: 30s
    restart: unless-stopped

  mosquitto:
    image: eclipse-mosquitto:2
    volumes:
      - ./container/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mosquitto.conf:/mosquitto/config/conf.d/knomes.conf:ro
      - mosquitto:/mosquitto/data
    ports: ["127.0.0.1:1883:1883"]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v2.53.0
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped

  alertmanager:
    image: prom/alertmanager:v0.27.0
    volumes:
      - ./container/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager
    ports: ["127.0.0.1:9093:9093"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${TOKEN}
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/knomes.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/knomes.yml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/knomes.json:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    restart: unless-stopped

volumes: { knomes: {}, mosquitto: {}, prometheus: {}, alertmanager: {}, grafana: {} }

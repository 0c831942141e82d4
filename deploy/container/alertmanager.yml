route:
  receiver: operators
  group_by: [alertname, unit]

receivers:
  # Add how people are notified here, for example with email_configs or webhook_configs.
  - name: operators

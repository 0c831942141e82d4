route:
  receiver: operators
  group_by: [alertname, unit]

receivers:
  # Say here how people are to be told, as with email_configs or webhook_configs.
  - name: operators

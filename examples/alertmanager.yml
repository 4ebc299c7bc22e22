# Slack through Alertmanager, with one message for each episode. Put your webhook's URL in api_url.
templates:
  - alertmanager.tmpl

route:
  receiver: slack
  group_by: [deployment, episode]
  group_wait: 30s  # as group_wait in [[notify]]
  group_interval: 5m

receivers:
  - name: slack
    slack_configs:
      - api_url: https://hooks.slack.com/services/YOUR/WEBHOOK/URL
        send_resolved: true
        title: '{{ template "vetowatch.title" . }}'
        title_link: '{{ template "vetowatch.link" . }}'
        text: '{{ template "vetowatch.text" . }}'
        fallback: '{{ template "vetowatch.title" . }}'
        mrkdwn_in: [pretext]  # not the text, in which a pattern's * would turn bold

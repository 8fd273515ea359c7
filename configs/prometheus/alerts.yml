# Example alerts. They take the routers to be scraped as the job "xtreenet", as in prometheus.yml.
groups:
  - name: xtreenet
    rules:
      - alert: XTreeNetRouterDown
        expr: up{job="xtreenet"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"
          description: The router has stopped, or no longer takes Prometheus's token.

      - alert: XTreeNetStoreFailing
        expr: xtreenet_store_healthy == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot use its store"
          description: The disk is full or failing, or the store is damaged. The router's log says which.

      - alert: XTreeNetLinkDown
        expr: xtreenet_link_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no link to {{ $labels.peer }}"
          description: The command `xtreenet status` shows why the last attempt failed.

      - alert: XTreeNetOverlaySplit
        expr: xtreenet_routers{state="unreachable"} > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot reach {{ $value }} routers"
          description: Their items wait at their origins, for as long as retention keeps them there.

      - alert: XTreeNetFallingBehind
        expr: xtreenet_catch_up_lag_seconds > 600
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has been catching up for {{ $value | humanizeDuration }}"
          description: An origin is out of reach, or a link or this edge is slower than the items come.

      - alert: XTreeNetLinkCongested
        expr: rate(xtreenet_items_deferred_total[5m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Queues at {{ $labels.instance }} keep overflowing"
          description: Items are fetched again, and come late. xtreenet_link_queue_bytes shows which link is slow.

      - alert: XTreeNetUnwantedTraffic
        expr: >-
          rate(xtreenet_items_unwanted_total[15m]) > 10
          and rate(xtreenet_items_unwanted_total[15m]) / rate(xtreenet_items_arrived_total[15m]) > 0.8
        for: 30m
        labels: { severity: info }
        annotations:
          summary: "Most items sent to {{ $labels.instance }} match nothing there"
          description: Its subscriptions are routed coarsely. Their `routing` says why, or else an origin cannot use their filters.

      - alert: XTreeNetFiltersUnusable
        expr: xtreenet_definitions_unusable > 0
        for: 30m
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.instance }} routes {{ $value }} filters by their anchors alone"
          description: It or a relay has used up definitions.hold, or it cannot run the filters. Their edges get more items.

      - alert: XTreeNetPublishingSlow
        expr: >-
          histogram_quantile(0.99, sum by (instance, le)
          (rate(xtreenet_http_request_duration_seconds_bucket{route="/v1/publish"}[5m]))) > 2.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "One publish in a hundred at {{ $labels.instance }} takes over 2.5 seconds"
          description: A publish waits for its upload, for parsing, and for the disk to sync.

      - alert: XTreeNetServerErrors
        expr: sum by (instance) (rate(xtreenet_http_requests_total{code=~"5.."}[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is turning requests away"
          description: It is at one of its limits, or its store is in trouble. Each answer's detail names the cause.

      - alert: XTreeNetSourcesFailing
        expr: xtreenet_sources{state="failing"} > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot poll {{ $value }} of its sources"
          description: GET /v1/sources gives each one's last error.

      - alert: XTreeNetCallbacksFailing
        expr: xtreenet_callbacks{state="retrying"} > 0
        for: 1h
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.instance }} cannot deliver to {{ $value }} callbacks"
          description: Their items wait, within retention. The router's log has each one's origin and first error.

      - alert: XTreeNetCallbackGivenUp
        expr: increase(xtreenet_callbacks_given_up_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has given up on a callback"
          description: It gets no more items until its owner subscribes again. The router's log has its origin.

      - alert: XTreeNetRetentionCutShort
        expr: xtreenet_store_used_bytes / xtreenet_store_limit_bytes > 0.85
        for: 30m
        labels: { severity: info }
        annotations:
          summary: "The store at {{ $labels.instance }} is near retention.max_size"
          description: At the limit, the oldest items go before they reach retention.max_age.

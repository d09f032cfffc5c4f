# Prometheus rules. `trufas status` gives the cause of each, and what to do.
groups:
  - name: trufas
    rules:
      - alert: TrufasServiceDown
        expr: absent(trufas_info)
        for: 5m
        annotations:
          summary: "The service does not answer, so none of the other rules can fire."
      - alert: TrufasRunFailed
        expr: trufas_last_run_failed == 1
        annotations:
          summary: "The last run of {{ $labels.field }} failed."
      - alert: TrufasRunMissed
        expr: time() - trufas_run_due_timestamp_seconds > 3600 and trufas_run_in_progress == 0
        annotations:
          summary: "A run of {{ $labels.field }} is overdue."
      - alert: TrufasNoDelivery
        expr: time() - trufas_last_delivery_timestamp_seconds > 8 * 86400 and trufas_served == 1
        annotations:
          summary: "{{ $labels.field }} has had no delivery for eight days."
      - alert: TrufasDoubtfulDelivery
        expr: trufas_files_quarantined > 0 or trufas_week_incomplete == 1
        annotations:
          summary: "A delivery of {{ $labels.field }} needs a look."
      - alert: TrufasRequestRefused
        expr: trufas_requests_refused > 0
        annotations:
          summary: "The mission centre has refused a request of {{ $labels.field }}."
      - alert: TrufasNotSending
        expr: trufas_messages{state="dead"} > 0 or trufas_destination_missing == 1 or trufas_not_reconciled == 1
        for: 10m
        annotations:
          summary: "Commands are not going out."

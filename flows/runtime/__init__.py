"""What the flows run on: the service, the run in hand, tasks, and where those execute.

`in_worker`, `reading`, `served` and `service` must load without Prefect.
"""

"""The ingest flow."""

from functools import partial
from pathlib import Path

from prefect import flow, get_run_logger

from trufas.db.fields import ensure_field
from trufas.db.ingest import IngestReport
from trufas.flows.reading import ingest_on_workers
from trufas.flows.service import current_service
from trufas.flows.tasks import retried, store_task


@flow(name="trufas-ingest", flow_run_name="ingest {field}", persist_result=False)
def ingest_flow(field: str, paths: list[str], run_id: int | None = None) -> IngestReport:
    """Append the new files under these paths to a field's histories."""
    with current_service() as service:
        report = retried(store_files, service.settings)(field, paths, run_id)
    for problem in (*report.refused, *report.conflicts):
        get_run_logger().warning("%s", problem)
    return report


@store_task
def store_files(field: str, paths: list[str], run_id: int | None) -> IngestReport:
    """Read on the workers, and store in the order of the files' names."""
    with current_service() as service:
        field_id = service.transact(partial(ensure_field, name=field))
        return ingest_on_workers(service, field_id, [Path(each) for each in paths], run_id=run_id)

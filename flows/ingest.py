"""The ingest flow."""

from pathlib import Path

from prefect import flow, get_run_logger

from trufas.db.deliveries.report import IngestReport
from trufas.db.fields import open_field
from trufas.flows.runtime.reading import ingest_on_workers
from trufas.flows.runtime.service import current_service
from trufas.flows.runtime.tasks import retried_task


@flow(name="trufas-ingest", flow_run_name="ingest {field}", persist_result=False)
def ingest_flow(field: str, paths: list[str], run_id: int | None = None) -> IngestReport:
    """Append the new files under these paths to a field's histories."""
    with current_service():
        report = store_files(field, paths, run_id)
    for problem in (*report.refused, *report.quarantined, *report.conflicts):
        get_run_logger().warning("%s", problem)
    return report


@retried_task
def store_files(field: str, paths: list[str], run_id: int | None) -> IngestReport:
    """Read on the workers, and store in the order of the files' names."""
    with current_service() as service:
        field_id = service.transact(open_field, field)
        return ingest_on_workers(service, field_id, [Path(each) for each in paths], run_id=run_id)

"""The ingest flow."""

from pathlib import Path

from prefect import flow, get_run_logger

from trufas.db.fields import ensure_field
from trufas.db.ingest import IngestReport, ingest_paths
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
        with service.store.session() as session:
            field_id = ensure_field(session, field)
        return ingest_paths(
            service.store,
            field_id,
            map(Path, paths),
            service.settings.read,
            run_id=run_id,
            progress=service.progress,
            mapper=service.workers.map,
        )

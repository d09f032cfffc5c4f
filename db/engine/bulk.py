"""Many rows at once, through PostgreSQL's binary COPY."""

import io
import struct
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import IO

import psycopg2
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

_START = b"PGCOPY\n\xff\r\n\x00" + bytes(8)
_END = b"\xff\xff"
Cell = int | float | str | bytes | None


def copy_rows(session: Session, table: str, columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Insert rows into bigint, double, text and bytea columns, within the session's transaction."""
    stream = io.BytesIO()
    stream.write(_START)
    width = struct.pack(">h", len(columns))
    for row in rows:
        stream.write(width)
        stream.writelines(map(_encoded, row))
    stream.write(_END)
    stream.seek(0)
    statement = f"COPY {table} ({', '.join(columns)}) FROM STDIN (FORMAT binary)"
    copy_stream(session.connection(), statement, stream)


def copy_stream(connection: Connection, statement: str, stream: IO[bytes]) -> None:
    """Run a COPY that reads or writes a stream, within the connection's transaction."""
    driver = connection.connection
    try:
        with closing(driver.cursor()) as cursor:
            cursor.copy_expert(statement, stream, 1 << 20)
    except psycopg2.Error as error:
        if lost := bool(driver.closed):
            connection.invalidate()
        # The raw cursor bypasses SQLAlchemy, whose errors are the ones that callers handle.
        raise DBAPIError.instance(
            statement, None, error, psycopg2.Error, connection_invalidated=lost
        ) from error


def _encoded(cell: Cell) -> bytes:
    if cell is None:
        return struct.pack(">i", -1)
    if isinstance(cell, int):
        return struct.pack(">iq", 8, cell)
    if isinstance(cell, float):
        return struct.pack(">id", 8, cell)
    data = cell.encode() if isinstance(cell, str) else cell
    return struct.pack(">i", len(data)) + data


def storable(text: object) -> str:
    """Text that PostgreSQL accepts: NUL, and the bytes of a file name that is not UTF-8, are spelled out."""
    return str(text).encode("utf-8", "backslashreplace").decode().replace("\0", "\\x00")

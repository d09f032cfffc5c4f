"""`trufas inspect`: what was understood of a file."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trufas.cli import flags, output
from trufas.pipeline.readers.files import find_files
from trufas.settings.load import load_settings

if TYPE_CHECKING:
    from trufas.pipeline.readers.summary import Summary

_MOST_STARS_LISTED = 20


def inspect(
    files: Annotated[list[Path], typer.Argument(help="Light curves, or folders of them.", readable=False)],
    time_column: flags.TimeColumn = None,
    flux_column: flags.FluxColumn = None,
    time_format: flags.TimeFormat = None,
    flux_kind: flags.FluxKindFlag = None,
    as_json: flags.Json = False,
) -> None:
    """Say how files are read: format, star, columns, time system, cadences and dropped rows."""
    settings = load_settings(read=flags.reading(time_column, flux_column, time_format, flux_kind))

    from trufas.cli.file_search import read_noting
    from trufas.pipeline.readers.summary import summarise

    problems = [f"{path}: the folder holds no files" for path in files if not find_files([path])]
    described: list[dict[str, object]] = []
    readings = (each for file in find_files(files) for each in read_noting(file, settings.read, problems))
    for _, of_file in groupby(readings, lambda each: each.path):
        stars = [summarise(reading, settings.search) for reading in of_file]
        if not as_json:
            _print_file(stars, first=not described)
        described += [star.to_dict() for star in stars]
    if as_json:
        output.print_json(described)
    for problem in problems:
        output.error(problem)
    if problems:
        raise typer.Exit(1)


def _print_file(stars: Sequence["Summary"], *, first: bool) -> None:
    one = stars[0]
    dropped = sum((Counter(star.dropped) for star in stars), Counter[str]())
    samples, flagged = sum(star.samples for star in stars), sum(star.flagged for star in stars)
    system = "BJD_TDB" if one.time_system == "BJD_TDB" else "the file's own days"
    lines = [
        ("Format", one.format),
        ("Star", _star(one)) if len(stars) == 1 else ("Stars", f"{len(stars):,}"),
        ("Instrument", ", ".join(sorted({star.instrument for star in stars}))),
        ("Columns", "; ".join(f"{role}: {title}" for role, title in one.columns.items())),
        ("Time system", f"{system}; in the file: {one.time_format}"),
    ]
    if len(stars) == 1:
        lines += [("Span", _span(one)), ("Cadences", _cadences(one))]
    lines += [
        ("Samples", f"{samples:,}"),
        (
            "Flagged",
            f"{flagged:,} ({100 * flagged / samples:.1f} %), which a search leaves out"
            if flagged
            else "none",
        ),
        ("Dropped", "; ".join(f"{count:,} with {reason}" for reason, count in dropped.items()) or "none"),
    ]
    notes = list(dict.fromkeys(note for star in stars for note in star.notes))
    lines += [("Note", note) for note in notes[:_MOST_STARS_LISTED]]
    output.say(one.file if first else f"\n{one.file}", "bold")
    for label, value in lines:
        output.say(f"  {label:<12} {value}")
    if len(stars) > 1:
        rows = [
            [star.star_id, star.samples, sum(star.dropped.values()), _span(star), _cadences(star)]
            for star in stars[:_MOST_STARS_LISTED]
        ]
        output.print_table(("Star", "Samples", "Dropped", "Span", "Cadences"), rows)
        if len(stars) > len(rows):
            output.say(f"... and {len(stars) - len(rows):,} more; --json lists all.")


def _star(star: "Summary") -> str:
    parts = [star.star_id]
    if star.ra_deg is not None and star.dec_deg is not None:
        parts.append(f"RA {star.ra_deg:.5f}, Dec {star.dec_deg:+.5f}")
    if star.magnitude is not None:
        parts.append(f"magnitude {star.magnitude:.2f}")
    if star.ccd:
        parts.append(f"CCD {star.ccd}")
    parts += [f"{name} {value:.4g}" for name, value in vars(star.properties).items() if value is not None]
    return "; ".join(parts)


def _span(star: "Summary") -> str:
    if star.first_time is None or star.last_time is None:
        return "none"
    return f"{star.first_time:.4f} to {star.last_time:.4f} ({star.last_time - star.first_time:.1f} d)"


def _cadences(star: "Summary") -> str:
    shares = (f"{each.seconds:.4g} s ({100 * each.share:.0f} %)" for each in star.cadences)
    return ", ".join(shares) or ("irregular" if star.samples > 1 else "none")

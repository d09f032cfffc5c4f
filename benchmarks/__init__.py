"""The measurements behind the docs. Run each as `python -m benchmarks.NAME`; files go to benchmarks/out/."""

from pathlib import Path

OUT = Path(__file__).parent / "out"

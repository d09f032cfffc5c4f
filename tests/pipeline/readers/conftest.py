import pytest

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.formats import read_file
from trufas.pipeline.readers.options import ReadOptions


@pytest.fixture
def read(tmp_path):
    """Read the one star of a file with this content."""

    def read(content, name="S1.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        (reading,) = read_file(path, ReadOptions(**options))
        return reading

    return read


@pytest.fixture
def refusal(read, tmp_path):
    """The cause for which a file with this content is refused. The message must start with its name."""

    def refusal(content, name="S1.csv", **options):
        with pytest.raises(InputError) as caught:
            read(content, name, **options)
        assert str(caught.value).startswith(f"{tmp_path / name}: ")
        return str(caught.value).removeprefix(f"{tmp_path / name}: ")

    return refusal

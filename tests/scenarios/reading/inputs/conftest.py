import pytest


@pytest.fixture
def write(tmp_path):
    """Lines of text -> the path of a file that holds them."""

    def write(*lines):
        path = tmp_path / "t.csv"
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path

    return write

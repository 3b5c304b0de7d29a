import pytest

from tests.cases import TABLES, case_text, gen, linear, read_case


@pytest.fixture
def read(tmp_path):
    """Read a table for a case with names, whose first generator is out of service."""
    text = case_text(
        gen=[gen(3, status=0), *TABLES["gen"]], gencost=[linear(5), *TABLES["gencost"]]
    )
    text += "mpc.gen_name = {'Old', 'Coal', 'Gas'};\nmpc.branch_name = {'North', 'East', 'Coal'};\n"
    case = read_case(tmp_path, text)

    def read(reader, text, *more, suffix=".csv"):
        (path := tmp_path / f"table{suffix}").write_text(text, encoding="utf-8")
        return reader(path, case, *more)

    return read

import pytest

from grid.errors import InputError, InputWarning
from grid.security_tables import read_gamma, read_outages
from tests.cases import TABLES, gen, linear, read_case


@pytest.fixture
def read(tmp_path):
    """Read a table for a case whose first generator is out of service."""
    case = read_case(
        tmp_path, gen=[gen(3, status=0), *TABLES["gen"]], gencost=[linear(5), *TABLES["gencost"]]
    )

    def read(reader, text, *more):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return reader(tmp_path / "table.csv", case, *more)

    return read


@pytest.mark.parametrize(
    "text",
    ["gen,gamma\n3,0.2\n", "Droop\nΓ;Generator\n0,2;gen_3\n1;1\n", "gen_3\n20%\n", "1,3\n,0.2\n"],
)
def test_gamma_keeps_the_default_for_the_rest(read, text):
    assert read(read_gamma, text, 0.05).tolist() == [0.05, 0.2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gen,gamma\n3,-0.2\n", "line 2: generator 3 has a negative gamma"),
        ("gen,gamma\n4,0.2\n", "line 2: generator 4 is not in"),
        ("gen,gamma\n3,\n", "line 2, column 'gamma': the cell is empty"),
        ("gen,gamma\n3,0.1\n3,0.2\n", "line 3: generator 3 is repeated"),
        ("gen_3\n0.1\n0.2\n", "each generator has one gamma"),
    ],
)
def test_broken_gamma(read, text, message):
    with pytest.raises(InputError, match=message):
        read(read_gamma, text, 0.05)


def test_gamma_that_looks_like_a_percentage(read):
    with pytest.warns(InputWarning, match="generator 3 has a gamma above 1"):
        read(read_gamma, "gen,gamma\n3,5\n", 0.05)


@pytest.mark.parametrize(
    "text",
    [
        "kind,row\ngenerator,3\nbranch,1\nline,2\n",
        "Outages for May\nRow;Type;Note\n1;Branch;x\n3;GEN;\n2;branch;\n",
        "gen,branch\n3,1\n,2\n",
        "outage\nbranch_1\nGen 3\nbranch_2\n",
    ],
)
def test_outages(read, text):
    assert [listed.tolist() for listed in read(read_outages, text)] == [[1], [0, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("outage\n3\n", "line 2, column 'outage': '3' is not a name such as"),
        ("kind,row\nbus,3\n", "'bus' is not generator or branch"),
        ("kind,row\ngen,\n", "line 2, column 'row': the cell is empty"),
        ("gen\nbranch_1\n", "'branch_1' is not a generator row"),
        ("branch\n1\n4\n", "line 3: branch 4 is not in"),
        ("branch\n1\n1\n", "line 3: branch 1 is repeated"),
        ("gen_2\ngen_3\n", "no header found"),
    ],
)
def test_broken_outages(read, text, message):
    with pytest.raises(InputError, match=message):
        read(read_outages, text)


def test_an_outage_of_what_is_out_of_service_is_left_out_aloud(read):
    with pytest.warns(InputWarning, match="left out: generator 1"):
        assert read(read_outages, "gen\n1\n2\n")[0].tolist() == [0]

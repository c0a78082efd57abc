import pytest

from seedscv._app.files.table import read_label_table


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0,1\n2,1000\n", "utf-8"),
        ("sep=;\r\n0;1;\r\n2;1000;\r\n;;\r\n", "utf-8-sig"),
        ("0\t1\r\n2\t1000", "utf-16"),
        ('"0","1"\n \n"2","1000"\n', "utf-8"),
        ("# by savetxt\n0.0e+00,1.0e+00\n2.0e+00,1.0e+03\n", "utf-8"),
    ],
)
def test_tables_are_read_as_numpy_and_spreadsheets_save_them(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert read_label_table(tmp_path / "a.csv").tolist() == [[0, 1], [2, 1000]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#N/A,1\n2,3", "#N/A"),
        ("0.5,1", "0.5"),
        ("1.0,nan", "nan"),
        ("0;1.000", "1.000"),
        ("", "empty"),
    ],
)
def test_a_value_that_is_not_a_label_is_named_in_the_error(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=rf"a\.csv: not a label map.*{words}"):
        read_label_table(tmp_path / "a.csv")

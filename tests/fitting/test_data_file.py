import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import heomss as hs
from heomss.fitting.data_file import read_data
from heomss.fitting.data_units import measured_factor

ROWS = [("-0.5", "1.25"), ("0.25", "-2e-3"), ("1.5", "0.75"), ("0.25", "3.5")]
NAMES = ("bias (mV)", "lock-in X [pA]")


def lines(separator, rows=ROWS, header=NAMES):
    return "\n".join(separator.join(row) for row in [header, *rows] if row)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "run.dat"

    def read(text, *columns, is_map=False):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        table = read_data(path, is_map)
        return [table.column(x) for x in columns or ("bias", "Lock-in X")]

    return read


@pytest.mark.parametrize(
    "text",
    [
        *(lines(separator) for separator in (",", ", ", ";", "\t", " ", "   ", " | ")),
        *(lines(separator).replace(".", ",") for separator in (";", "\t", " ")),
        "Cooldown 3, 20 mK\r\n\r\n" + lines(";").replace("\n", ";\r\n") + "\r\nend of run",
        '# bias\tX\n# "bias (mV)"\t"lock-in X (pA)"\n# 4\n' + lines("\t", header=()),
        "Gain\t1e8\t\nPosition\t1.5\t2.5\t0\n\n[DATA]\n" + lines("\t"),
        "bias,lock-in X\nmV,pA\n" + lines(",", header=()),
        "bias (mV),lock-in X\n-,[pA]\n" + lines(",", header=()),
        "# bias (mV),lock-in X (pA)\n" + lines(" ", header=()),
        lines(",", ROWS[:2]) + "\n\n" + lines(",", ROWS[2:]),
        lines(",", [(str(i), *x) for i, x in enumerate(ROWS)], ("", *NAMES)),
        lines(";", [(f"12:0{i}", *x) for i, x in enumerate(ROWS)], ("time", *NAMES)),
        lines("\t", [(a, "", b) for a, b in ROWS], (NAMES[0], "T", NAMES[1])),
        ("Größe\n" + lines(";")).encode("latin-1"),
        lines("\t").replace("-0", "−0").encode("utf-16"),
    ],
)
def test_a_table_is_read_however_it_was_saved(read, text):
    bias, signal = read(text)
    assert (bias.unit, signal.unit) == ("mV", "pA")
    assert np.transpose([bias.values, signal.values]).tolist() == np.array(ROWS, float).tolist()


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("gap", ["", "NaN", "#N/A", "--", "-inf"])
@pytest.mark.parametrize("row", [0, 2])
def test_a_gap_keeps_the_columns_in_their_places(read, separator, gap, row):
    rows = [(a, gap if i == row else b, "7") for i, (a, b) in enumerate(ROWS)]
    bias, signal = read(lines(separator, rows, (*NAMES, "T")))
    assert bias.values.tolist() == [-0.5, 0.25, 1.5, 0.25]
    assert np.flatnonzero(np.isnan(signal.values)).tolist() == [row]


def test_a_short_line_between_spaces_is_left_out_and_told(read):
    with pytest.warns(hs.HeomssWarning, match="too few cells .* first line 4"):
        assert read(lines(" ").replace(" 0.75", ""))[1].values.tolist() == [1.25, -2e-3, 3.5]


@pytest.mark.parametrize("separator", ",\t ")
@pytest.mark.parametrize("corner", ["", "0", "nan", "gate(V)\\bias(mV)"])
def test_a_matrix_has_its_axes_in_its_first_column_and_row(read, separator, corner):
    gates, biases = [0.5, 0.6, 0.7], [-1.5, -0.5, 0.5, 1.5]
    rows = [[str(x) for x in (g, *(g * b for b in biases))] for g in gates]
    text = "A map\n" + lines(separator, rows, [corner, *map(str, biases)])
    gate, bias, values = read(text, 1, "first row", 3, is_map=True)
    assert gate.values.tolist() == np.repeat(gates, 4).tolist()
    assert bias.values.tolist() == biases * 3
    assert values.values.tolist() == (gate.values * bias.values).tolist()
    assert (gate.unit, bias.unit) == (("V", "mV") if "\\" in corner else (None, None))


@pytest.mark.parametrize("corner", [",", "0,", ""])
def test_an_unfinished_matrix_keeps_its_axes(read, corner):
    text = f"{corner}1.5,2.5,NaN,4.5,5.5\n0.1,1,2,3,4,\n0.2,5,6,7,8,\n0.3,9,10,11,12,\n"
    bias, values = (x.values[:5] for x in read(text, 2, 3, is_map=True))
    np.testing.assert_array_equal(
        [bias, values], [[1.5, 2.5, np.nan, 4.5, 5.5], [1, 2, 3, 4, np.nan]]
    )


@pytest.mark.parametrize("gap", ["0.5", ""])
def test_a_map_in_columns_is_no_matrix(read, gap):
    rows = [[str(x) for x in (g, b, 2, 3, 4)] for g in (0, 1, 2) for b in (0.5, 1.0)]
    rows[0][0] = gap
    assert read(lines(",", rows, ()), 2, is_map=True)[0].values.tolist() == [0.5, 1.0] * 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines(",").replace(".", ","), "line 2: .*semicolon"),
        (lines(",").replace("0.75", "0,75"), "line 4: .*semicolon"),
        (lines("\t").replace("3.5", "3,500"), "both points and commas .*'3,500' in line 5"),
        (lines(";").replace("0.75", "overload"), "'lock-in X': line 4: 'overload' is not"),
        (lines(",", header=("bias", "bias")), "columns 1 and 2 are called 'bias'"),
        (lines(",", header=("bais", "X")), "did you mean 'bais'"),
        (lines(",", header=()), "no header names the 2 columns"),
        (b"PK\x03\x04\x00\x01", "export the data as CSV"),
        ("bias\n1\n2\n", "no line with two numbers"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(read, text, message):
    with pytest.raises(hs.InputError, match=message):
        read(text)


@pytest.mark.filterwarnings("ignore:.*too few cells")
@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.binary() | st.text('01-.,;e \t\n"#a(').map(lambda x: x + lines(",") + x), st.booleans())
def test_random_text_gives_columns_or_a_refusal(read, text, is_map):
    try:
        first, second = read(text, 1, 2, is_map=is_map)
        assert first.values.shape == second.values.shape
    except hs.InputError as error:
        assert "run.dat" in str(error) or "column" in str(error)


@pytest.mark.parametrize(
    ("unit", "measure", "size"),
    [
        ("uS", "conductance", 38.7405),
        ("nA/mV", "conductance", 38.7405),
        ("2e^2/h", "conductance", 0.5),
        ("pA", "current", 38740.5),
    ],
)
def test_a_quantum_of_conductance_and_its_current_at_one_millivolt(unit, measure, size):
    factor = measured_factor(unit, measure, hs.Units("meV"))
    assert factor / (2 * np.pi) == pytest.approx(size, rel=1e-5)

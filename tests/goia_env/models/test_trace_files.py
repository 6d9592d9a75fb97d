import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from goia_env import ModelError, TraceTraffic

pytestmark = pytest.mark.filterwarnings("error")

VALUES = [[0.5, 0.25, 0], [0.125, 1, 0.75], [0, 0.3, 0.9]]
CSV = "0.5,0.25,0\n0.125,1,0.75\n0,0.3,0.9\n"
GERMAN = CSV.replace(",", ";").replace(".", ",")


def labelled(header, labels):
    return header + "".join(map("{},{}\n".format, labels, CSV.splitlines()))


WAYS_TO_SAVE = {
    "plain": CSV,
    "byte-order mark, CRLF": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "Excel's Unicode text": CSV.replace(",", "\t").encode("utf-16"),
    "semicolons and decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": '"0,5","0,25",0\n"0,125",1,"0,75"\n0,"0,3","0,9"',
    "Excel's hint": "sep=;\n" + GERMAN,
    "title in a code page": f"Mesures d'été 2024;;\n;;\né;à;ü\n{GERMAN}".encode("cp1252"),
    "header and empty rows": "n1,n2,n3\n\n" + CSV.replace("\n", "\n,,\n"),
    "empty columns around": "".join(f",{line},,\n" for line in ["a,b,c", *CSV.splitlines()]),
    "numpy.savetxt": "# seed 1\n5.0e-01 2.5e-01 0.0e+00\n1.25e-01  1 0.75\n 0 0.3 0.9\n",
    "percentages": "50%,25%,0%\n12.5%,100%,75%\n0%,30%,90%",
    "pandas": labelled(",0,1,2\n", range(3)),
    "pandas without its index": "0,1,2\n" + CSV,
    "a column of times": labelled("Time (s),a,b,c\n", [0, 0.003, 0.006]),
    "seconds": labelled("Seconds,Pump,Valve,Fan\n", [0.0, 0.1, 0.2]),
    "dates without a year": labelled("day,a,b,c\n", ["13.03.", "14.03.", "15.03."]),
    "a first row of gaps": "NaN,NaN,NaN\n" + CSV,
    "a row of units": "a,b,c\n[-],[-],[-]\n" + CSV,
    "frames and times": labelled("frame,time_s,a,b,c\n", ["0,0", "1,0.1", "2,0.2"]),
    "numbered columns out of order": "ue0,ue10,ue2\n0.5,0,0.25\n0.125,0.75,1\n0,0.9,0.3",
}


def saved(folder, content, name="trace.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def read(file, **options):
    return TraceTraffic.from_file(file, 800, **options)._values.tolist()


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
def test_a_table_reads_alike_however_it_is_saved(tmp_path, way):
    assert read(saved(tmp_path, WAYS_TO_SAVE[way])) == VALUES


@pytest.mark.parametrize("name", ["trace.npy", "trace.csv"])
def test_an_environment_replays_the_file(tmp_path, name):
    np.save(saved(tmp_path, CSV).with_suffix(".npy"), np.asfortranarray(VALUES))
    trace = TraceTraffic.from_file(str(tmp_path / name), sizes_bytes=800, random_start=False)
    env = gym.make("GoiaThreshold-v0", num_ues=3, models={"traffic": trace})
    env.reset(seed=0)
    for row in VALUES:
        env.step([0.0])
        assert env.unwrapped.last_outcome.values.tolist() == row
        assert env.unwrapped.last_outcome.sizes_bytes.tolist() == [800] * 3


TIMES = "".join(f"0.{frame},{frame % 2 / 2}\n" for frame in range(6))
SECONDS = labelled("Seconds,Pump,Valve,Fan\n", [0.0, 0.1, 0.2])
DAYS = labelled("day,a,b,c\n", ["15.03.", "13.03.", "14.03."])
LONG = "0,0,0.5\n0,1,0.2\n1,0,0.9\n1,1,0.8\n"


@pytest.mark.parametrize(
    ("text", "message", "option", "shape"),
    [
        ("0,1\n0.5,0.2\n", "line 1 may be a header", {"skip_lines": 1}, (1, 2)),
        ("0,1\n0.5,0.2\n", "line 1 may be a header", {"skip_lines": 0}, (2, 2)),
        ("0,0\n0,1\n1,0\n", "line 1 may hold two columns", {"delimiter": ","}, (3, 2)),
        ("0,0\n0,1\n1,0\n", "line 1 may hold two columns", {"delimiter": ";"}, (3, 1)),
        (TIMES, "line 1.*rises like a time", {"index_column": True}, (6, 1)),
        (TIMES, "line 1.*rises like a time", {"index_column": False}, (6, 2)),
        ("0,0.1\n0.1,0.2\n0.2,0.3\n", "rises like a time", {"index_column": False}, (3, 2)),
        ("101,102,107\n" + CSV, "line 1.*skip_lines=1", {"skip_lines": 1}, (3, 3)),
        (labelled("", range(3)), "line 1.*rises like a time", {"index_column": True}, (3, 3)),
        (DAYS, "line 3.*'13.03.'.*goes back", {"times": "order"}, (3, 3)),
        (labelled("time,a,b,c\n", [0, 1, 3]), "missing before line 4", {"times": "order"}, (3, 3)),
        (labelled("time,a,b,c\n", [2, 1, 0]), "line 3.*goes back", {"index_column": True}, (3, 3)),
        (labelled("t,a,b,c\n", [2, 1, 0]), "line 2.*holds '2'", {"index_column": True}, (3, 3)),
        ("Time of day\n" + CSV.replace(",", " "), "goes back", {"index_column": False}, (3, 3)),
    ],
)
def test_what_is_ambiguous_is_refused_until_an_option_settles_it(
    tmp_path, text, message, option, shape
):
    with pytest.raises(ModelError, match=f"trace.csv: .*{message}"):
        read(saved(tmp_path, text))
    assert np.shape(read(saved(tmp_path, text), **option)) == shape


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV + "0.1,1.5,0\n", "line 4, column '2' holds '1.5'"),
        (CSV + "0.1,,0\n", "line 4, column '2' holds ''"),
        ("t,a,b,c\n0,0.5,,0.25\n", r"line 2, column 'b' holds ''.*no observation\.$"),
        ("time,sensor,value\n" + LONG, "line 3.*pivot"),
        ("Zeit,Gerät,Wert\n0,a,0.5\n0,b,0.2\n1,a,0.9\n1,b,0.8\n", "line 2.*Pivot"),
        ("sensor_id,time,VoI\n0,0,0.5\n0,1,0.2\n1,0,0.9\n", "line 4.*pivot"),
        (CSV + "0.1,0.2", "line 4 has more or fewer cells"),
        (CSV + "NaN,NaN,NaN\n" + CSV, "line 4, column '1' holds 'NaN'"),
        ("#N/A,0.5,#N/A\n" + CSV, "line 1, column '1'"),
        ("a,b,c\n#DIV/0!,0.5,0\n" + CSV, "line 2, column 'a' holds '#DIV/0!'"),
        ("a,b,c\n0.5,0.2,\n0.1,0.3,\n", "line 2, column 'c' holds ''"),
        ("O.5,0.2,0.1\n" + CSV, "line 1, column '1' holds 'O.5'"),
        ("a,b,c\n" + CSV + "a,b,c\n" + CSV, "line 5, column 'a' holds 'a'"),
        ("a,b,c,d\n" + CSV, "line 2, column 'd' holds ''"),
        (labelled("frame,a,b,c\n", [0, 1, "Mean"]), "line 4.*'Mean'.*totals"),
        ("0,5,0,25\n0,01,0,3\n", "line 1, column '2'"),
        ("pump\n0.5\n\n0.2\n", "line 3, column 'pump' holds ''"),
        ("a,b,c\n", "no numbers"),
        ("PK\x03\x04", "not a text file"),
    ],
)
def test_a_faulty_table_is_refused_with_the_line_and_the_cause(tmp_path, text, message):
    with pytest.raises(ModelError, match=f"trace.csv: .*{message}"):
        read(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones(3), r"shape is \(3,\)"),
        (np.ones((2, 2), complex), r"holds .\(1\+0j"),
        (np.array([[{}]]), "Python objects"),
        (np.array([[0, np.nan]]), "row 0, column '1' holds 'nan'"),
    ],
)
def test_a_faulty_array_is_refused(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ModelError, match=message):
        read(tmp_path / "a.npy")


def test_a_missing_cut_or_oversized_file_is_refused(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", VALUES)
    with pytest.raises(ModelError, match=r"cut.npy: cannot read it"):
        read(saved(tmp_path, (tmp_path / "a.npy").read_bytes()[:-8], "cut.npy"))
    monkeypatch.setattr("goia_env._support.table_text.MAX_CELLS", 8)
    for file in (tmp_path / "a.npy", saved(tmp_path, CSV)):
        with pytest.raises(ModelError, match="the limit of"):
            read(file)
        with pytest.raises(ModelError, match="cannot read it"):
            read(file.with_stem("missing"))


@pytest.mark.parametrize(
    "option", [{"index_column": 0}, {"skip_lines": -1}, {"skip_lines": "1"}, {"delimiter": "ab"}]
)
def test_a_doubtful_option_is_refused_by_name(tmp_path, option):
    with pytest.raises(ModelError, match=f"{next(iter(option))} must be"):
        read(saved(tmp_path, CSV), **option)


def test_text_in_place_of_numbers_is_refused():
    with pytest.raises(ModelError, match=r"1.024: cannot read it"):
        TraceTraffic(VALUES, "1.024")


def test_the_wrong_number_of_ues_is_told_with_the_columns_that_were_read(tmp_path):
    trace = TraceTraffic.from_file(saved(tmp_path, SECONDS), 800, index_column=True)
    with pytest.raises(ModelError, match=r"num_ues=3, if .* is a UE: Pump, Valve, Fan\."):
        gym.make("GoiaThreshold-v0", models={"traffic": trace}).reset(seed=0)


def by_file(folder, table, sizes):
    table.to_csv(folder / "trace.csv", index=False)
    return TraceTraffic.from_file(folder / "trace.csv", sizes)


def by_frame(_, table, sizes):
    return TraceTraffic(table, sizes)


def by_mapping(_, table, sizes):
    return TraceTraffic(table.to_dict("list"), sizes)


every_route = pytest.mark.parametrize("route", [by_file, by_frame, by_mapping])


@every_route
@pytest.mark.parametrize("name", ["T", "T (degC)", "T_out", "step_count", "row A", "time_open"])
@pytest.mark.parametrize("values", [[0.5, 0.2, 0.7, 0.1], [0, 0, 0.5, 1], [0.3] * 4], ids=str)
@pytest.mark.filterwarnings("error")
def test_a_sensor_with_the_name_of_a_time_is_kept(tmp_path, route, name, values):
    table = pd.DataFrame({name: values, "pump": [0.1, 0.9, 0.3, 0.2]})
    assert route(tmp_path, table, 800)._values.tolist() == table.to_numpy().tolist()


@every_route
def test_columns_of_times_are_left_out(tmp_path, route):
    dates = pd.date_range("2024-01-01", periods=3)
    table = pd.DataFrame({"date": dates, "t": [0, 0.1, 0.2], "T": [0.5, 0.2, 0.7]})
    assert route(tmp_path, table, 800)._values.tolist() == [[0.5], [0.2], [0.7]]


UES = sorted(range(12), key=str)  # 0, 1, 10, 11, 2, ...
SIZES = {f"ue{ue}": 100 + ue for ue in UES}
WAYS_TO_GIVE_SIZES = {
    "list": list(SIZES.values()),
    "array": np.tile(list(SIZES.values()), (2, 1)),
    "Series without names": pd.Series(list(SIZES.values())),
    "mapping": dict(reversed(SIZES.items())),
    "Series": pd.Series(SIZES).sort_values(),
    "DataFrame": pd.DataFrame([SIZES] * 2),
    "DataFrame in another order, with times": pd.DataFrame([SIZES | {"t": 0}] * 2).iloc[:, ::-1],
    "other names with the same numbers": {f"bytes{ue}": 100 + ue for ue in range(12)},
}


@every_route
@pytest.mark.parametrize("way", WAYS_TO_GIVE_SIZES)
def test_each_size_stays_with_its_column(tmp_path, route, way):
    table = pd.DataFrame({f"ue{ue}": [(ue + 1) / 16] * 2 for ue in UES})
    trace = route(tmp_path, table, WAYS_TO_GIVE_SIZES[way])
    assert trace._values.tolist() == [[(ue + 1) / 16 for ue in range(12)]] * 2
    assert trace._sizes.tolist() == [[100 + ue for ue in range(12)]] * 2


@every_route
def test_a_scalers_rounding_is_forgiven(tmp_path, route):
    table = pd.DataFrame({"a": [1.0000000000000002, -1e-17], "b": [0.5, 1.0000001]})
    assert route(tmp_path, table, 800)._values.tolist() == [[1, 0.5], [0, 1]]


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip"])
def test_a_compressed_file_is_read_and_a_cut_one_refused(tmp_path, suffix):
    pd.DataFrame(VALUES).to_csv(file := tmp_path / f"trace.csv.{suffix}")
    assert read(file) == VALUES
    file.write_bytes(file.read_bytes()[:-12])
    with pytest.raises(ModelError, match="cannot read it"):
        read(file)


@pytest.mark.parametrize(
    ("values", "sizes", "message"),
    [
        (pd.DataFrame({"a": [0.5, "off"]}, ["x", "y"]), 8, "row 1, column 'a' holds 'off'"),
        (pd.DataFrame({"T": [21.5, 20.1], "b": 0.5}), 8, "row 0, column 'T' holds '21.5'"),
        (np.ma.masked_equal(VALUES, 1), 8, "row 1, column '1' holds 'nan'"),
        ([[0.5, 0.1], [0.2]], 8, "cannot read it as rows and columns"),
        ([[0.5 + 1j]], 8, r"holds '\(0.5\+1j\)"),
        ([0.5, 0.1], 8, r"shape is \(2,\)"),
        (VALUES, [8, 8], r"sizes_bytes: it has shape \(1, 2\)"),
        (VALUES, [8, 0, 8], "sizes_bytes: row 0, column '1' holds '0'"),
        ({"a": [0.5], "b": [0.5]}, {"a": 8, "c": 8}, "sizes_bytes: 'b' is not among a, c"),
    ],
)
def test_a_faulty_table_in_memory_is_refused_with_the_place(values, sizes, message):
    with pytest.raises(ModelError, match=message):
        TraceTraffic(values, sizes)


def test_a_size_may_be_missing_where_there_is_no_observation():
    assert TraceTraffic([[0.5, 0]], [[8, np.nan]])._sizes.tolist() == [[8, 0]]

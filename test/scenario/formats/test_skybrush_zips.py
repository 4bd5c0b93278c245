"""Zips of timed tables, as Skybrush and other tools write them, and what is refused."""

import struct
import tracemalloc
import zipfile

import numpy as np
import pytest

from mfc_planner import InputError
from mfc_planner.scenario.formats.skybrush import (
    from_skybrush_axes,
    read_skybrush_zip,
    to_skybrush_axes,
)

HEADER = "Time_msec,x_m,y_m,z_m,Red,Green,Blue\n"
ROWS = "0,1,2,0,255,0,0\n250,1,2,0.5,0,128,255\n"


def zipped(folder, members, packing=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(folder / "show.zip", "w", packing) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return folder / "show.zip"


@pytest.mark.parametrize(
    "text",
    [
        HEADER + ROWS,
        ROWS,
        "Time [msec],x [m],y [m],z [m],Red,Green,Blue\n" + ROWS + "\n\n",
        "\ufeff" + (HEADER + ROWS).replace("\n", "\r\n"),
        (HEADER + ROWS).replace(",", ";").replace(".", ","),
        HEADER + ROWS + ROWS,
        (HEADER + ROWS).replace("\n", ",\n") + ",,,,,,,\n \n",
        "t,z,y,x,r,g,b\n0,0,2,1,255,0,0\n0.25,0.5,2,1,0,128,255",
    ],
)
def test_each_way_to_write_a_drone_reads_the_same(tmp_path, text):
    (drone,) = read_skybrush_zip(zipped(tmp_path, {"Drone 1.csv": text}))
    assert drone.name == "Drone 1"
    assert drone.times.tolist() == [0, 0.25]
    assert drone.positions.tolist() == [[1, 2, 0], [1, 2, 0.5]]
    assert drone.colors.tolist() == [[255, 0, 0], [0, 128, 255]]


def test_drones_come_in_natural_order_and_other_files_get_a_warning(tmp_path, caplog):
    names = ["a/Drone 10.csv", "a/Drone 2.CSV", "__MACOSX/a/._Drone 2.csv", "a/", "notes.txt"]
    drones = read_skybrush_zip(zipped(tmp_path, dict.fromkeys(names, "0,1,2,3\n")))
    assert [(drone.name, drone.colors) for drone in drones] == [
        ("Drone 2", None),
        ("Drone 10", None),
    ]
    assert "notes.txt" in caplog.text


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({}, "no CSV file"),
        ({"a.csv": HEADER}, "in a.csv: there are no rows"),
        ({"a.csv": ROWS, "b/a.csv": ROWS}, "name the same drone"),
        (
            {"a.csv": HEADER + ROWS + "500,nan,0,0,0,0,0\n"},
            "line 4: expected a number, found 'nan'",
        ),
        (
            {"a.csv": HEADER + ROWS + "500,one,0,0,0,0,0\n"},
            "line 4: expected a number, found 'one'",
        ),
        ({"a.csv": HEADER + "0,1,5,2,5,0,0,0,0\n"}, "line 2: 9 columns"),
        ({"a.csv": HEADER + ROWS + "500,1\n"}, "line 4: 2 columns"),
        ({"a.csv": ROWS + "250,9,2,0.5,0,0,0\n"}, "in two places at t = 0.25 s"),
        ({"a.csv": "0,1e12,0,0\n"}, "not within"),
        ({"a.csv": "frame,x,y,z\n0,0,0,0\n"}, "no unit of time"),
        ({"a.csv": "time,x [ft],y [ft]\n0,0,0\n"}, "not in SI"),
        ({"a.csv": "time,lat,lon,alt\n0,47,8,400\n"}, "paths in degrees are not read"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, members, words):
    with pytest.raises(InputError, match=words):
        read_skybrush_zip(zipped(tmp_path, members))


def test_an_archive_has_the_limits_of_a_plan_file(tmp_path):
    with pytest.raises(InputError, match="limit of 3 rows"):
        read_skybrush_zip(zipped(tmp_path, {"a.csv": ROWS, "b.csv": ROWS}), most_rows=3)
    with pytest.raises(InputError, match="use deflate"):
        read_skybrush_zip(zipped(tmp_path, {"a.csv": ROWS}, zipfile.ZIP_BZIP2))
    path = zipped(tmp_path, {"a.csv": "\n" * 2**24})
    data = bytearray(path.read_bytes())
    size = data.index(b"PK\x01\x02") + 24  # where the directory declares the unpacked size
    tracemalloc.start()
    for declared, words in ((2**31, "limit of 64 MiB"), (100, "damaged")):
        struct.pack_into("<I", data, size, declared)
        path.write_bytes(data)
        with pytest.raises(InputError, match=words):
            read_skybrush_zip(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**22


def test_skybrush_takes_x_as_north_and_y_as_west():
    east_north_up = np.array([[1.0, 2.0, 3.0]])
    assert to_skybrush_axes(east_north_up).tolist() == [[2, -1, 3]]
    assert (from_skybrush_axes(to_skybrush_axes(east_north_up)) == east_north_up).all()

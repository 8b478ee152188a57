import numpy as np
import pytest

from unspeck import InputError
from unspeck.files import defect_list, read_defects
from unspeck.model.defects import Defects

PIXELS = Defects(frozenset({(12, 3), (0, 40)}))
VERSION_1 = (
    "# unspeck defects version 1\n# frame 64x48\nx,y,kind\n7,all,dead\nall,9,hot\n12,3,flickering\n"
)


@pytest.fixture
def read(tmp_path):
    def read(content, name="list.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_defects(tmp_path / name)

    return read


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("x,y\n12,3\n0,40", "a.csv"),
        ("row,column\n3,12\n40,0\n", "a.csv"),
        ("y,x\r\n3,12\r\n40,0\r\n\r\n,\r\n", "a.csv"),
        ('Bad pixels of camera 2\n2026\n\nNo;Col;Row;Note\n1;12,0;3;"a; b"\n2;0;40;\n', "a.csv"),
        ('sep=;\n"X (px)";"Y (px)"\n"12";"3"\n 0 ; 40.00\n', "a.csv"),
        ('pixel_x,pixel_y,note\n12,3,"two\nlines"\n0,40,5" lens\n', "a.csv"),
        ("x\ty\n12\t3\n0\t40\n".encode("utf-16"), "a.txt"),
        ("\ufeffx   y\n012  3  # hot\nx y\n0  40\n12 3\n", "a.txt"),
        ("x,y,note\r12,3,caf\xe9\r0,40,\r".encode("cp1252"), "a.csv"),
        ("| x | y |\n|---|---|\n| 12 | 3 |\n| 0 | 40 |\n", "a.txt"),
        ("# column row time\n 12   3 0\n0 40 1028350000  # August\n", ".badpixels"),
        ("12 3 0\n0 40 0\n", "dead.txt"),
        ("# row col\n3.000000e+00 1.200000e+01\n4.0E+01 0.0e+00\n", "savetxt.txt"),
        ("12 3\n0 40\n", "Maker Model.badpixels"),
    ],
)
def test_each_way_of_writing_a_list(read, content, name):
    assert read(content, name).defects == PIXELS


def test_rawtherapees_first_line_is_an_offset(read):
    assert read("4\n8 1\n", "camera.badpixels").defects == Defects(frozenset({(12, 5)}))


def test_our_own_list_keeps_its_text_and_its_meaning(read):
    found = [(7, None, "dead"), (None, 9, "hot"), (12, 3, "flickering")]
    assert defect_list.list_text((64, 48), found) == VERSION_1
    wanted = np.zeros((48, 64), bool)
    wanted[:, 7] = wanted[9] = wanted[3, 12] = True
    resaved = VERSION_1.replace("1\n#", "1,,\n#").replace("48\n", "48,,\n").replace(",", ";")
    for text in (VERSION_1, resaved):
        np.testing.assert_array_equal(read(text).mask((48, 64, 3)), wanted)
        with pytest.raises(InputError, match="for frames of 64x48, and this is 48x64"):
            read(text).mask((64, 48))
    assert Defects.from_mask(wanted) == read(VERSION_1).defects
    assert not read(defect_list.list_text((64, 48), [])).mask((48, 64)).any()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# made by hand\n12,3\n", "line 2: it is ambiguous which number is the row"),
        ("12 3\n", "line 1: it is ambiguous"),
        ("1 12 3\n2 0 40\n", "line 1: it is ambiguous"),
        ("x,y,row\n1,2,3\n", "line 1: it is ambiguous which headings"),
        ("x;y\n1;2\n1.234;5\n", "line 3: x = 1.234 is ambiguous"),
        ("x,y\n1,234,5\n", "line 2: it has more cells"),
        ("x,y\n1,2\n\n3,\n", "line 4: y is ''"),
        ("x,y\n#N/A,2\n", "line 2: x is '#N/A'"),
        ("x;y\n#REF!;2\n", "line 2: x is '#REF!'"),
        ("x,y\n1.2E+03,2\n", "line 2: x is '1.2E"),
        ("x,y\n-1,2\n", "line 2: x is '-1'"),
        ("x,y\n1.5,2\n", "line 2: x is '1.5'"),
        (f"x,y\n{'9' * 5000},2\n", "line 2: x is '999"),
        ("x,y\nall,all\n", "line 2: .* whole frame"),
        ("a,b\n1,2\n", "line 1: found no headings"),
        ("12 3 0\n13\n", "line 2: '13' is not a column and a row"),
        ("# unspeck defects version 2\nx,y\n", "line 1: .* version 2; upgrade"),
        ("x,y\n1,2\n64,0\n", "line 3: x = 64 is outside the frame of 64x48"),
        ("x,y\nall,48\n", "line 2: y = 48 is outside"),
        (b"PK\x03\x04\x14\x00\x00", "save a spreadsheet as CSV"),
        ("x,y\n" + "1,1\n" * 1_002_000, "at most 1,000,000 lines"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_a_doubtful_list_is_refused_with_its_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content).mask((48, 64))

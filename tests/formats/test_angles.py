import numpy as np
import pytest

from lpn_pipeline.errors import InputError
from lpn_pipeline.formats.ct.angles import read_angles

ANGLES = [-1.5, 0, 22.25]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "-1.5\n0\n22.25",
        "# tilt series\r\n\r\n −1.5°\r\n+0°\r\n2.225E1° # last\r\n",
        "-1.5, 0, 22.25,\n",
        "-1.5 0  22.25",
        "[-1.5   0.\n 22.25]",
        'Scan of Monday\n"angle"\n"-1.5"\n"0"\n"22.25"\n',
        "view;Angle (deg)\n1;-1.5\n2;0\n3;22.25\n;\n",
        "view,angle\n,deg\n1,-1.5\n2,0\n3,22.25\n",
        "Tilt angles of scan 3\n-1.5\n0\n22.25\n",
        "file,angle\na.tif,-1.5\nb.tif,0\nc.tif,22.25\n",
        'angle,note\n"-1,5","dark, #1"\n0,"two\nlines"\n22.25,a\tb &#38; c\n',
        "# index angle\n0 -1.5\n1 0\n2 22.25\n",
        "# Scan 3\n#angle (deg), dose\n-1.5,7\n0,7\n22.25,7\n",
        "# angles of scan three\n-1.5\n0\n22.25\n",
        ",theta\n0,-1.5\n1,0\n2,22.25\n",
        "view,angle\n1,-1.5\n2,0\n3,22.25\nTotal,20.75\n",
        "file,angle\na.tif,-1.5\nb.tif,0\nc.tif,22.25\n\nSum:,20.75\nMean,6.9\n",
        "angle,dose\n-1.5,1\n0,1\n22.25,1\nTOTAL,3\n",
        "view\tangle\n1\t-1,5\n2\t0\n3\t22,25\n",
    ],
)
def test_lists_as_people_write_them(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert read_angles(tmp_path / "a.csv").tolist() == ANGLES


@pytest.mark.parametrize(
    "text",
    [
        "",
        "angle\n",
        "0\n0,5\n1\n",
        "0,5 1,5",
        "1 10\n2 20\n",
        "0\nnan\n",
        "O.5\n1\n",
        "1\n1e999",
        "n/a\n1",
        "view,angle\n1,0\n2,5\nSumme,5",
        "view,angle\n1,0\n2,5\n,5",
        "#DIV/0!\n1",
        "view\n1\n2",
        '0\n"1\n2\n3',
        'angle,note\n0,"open\n1,a\n2,b',
    ],
)
def test_doubtful_lists_are_refused(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=r"a\.txt.*one angle on each line"):
        read_angles(tmp_path / "a.txt")


def test_npy(tmp_path):
    np.save(tmp_path / "a.npy", [ANGLES])
    assert read_angles(tmp_path / "a.npy").tolist() == ANGLES
    np.save(tmp_path / "a.npy", np.eye(2))
    with pytest.raises(InputError, match="one list"):
        read_angles(tmp_path / "a.npy")

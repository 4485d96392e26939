import pytest

from jaxsample.errors import InputError
from jaxsample.io import arrays

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5\r\n2\r\n-3\r\n",
        'swing\n"1.5"\n"2"\n"-3"\n\n',
        "[1.5, 2, -3]",
        "1,5;2;-3",
        "t,u\n0,1.5\n1,2\n2,-3\n",
        "0\t1,5\n0,1\t2\n0,2\t-3",
        "# t u\n0.0 1.5\n# halfway\n0.1 2\n0.2 -3D0\n",
    ],
)
def test_an_array_as_people_and_programs_write_it(text, encoding, tmp_path):
    (path := tmp_path / "array.txt").write_bytes(text.encode(encoding))
    assert arrays.read(path, 3).tolist() == [1.5, 2, -3]


def test_a_signal_of_zeros_beside_its_times():
    assert arrays.in_text("0.0 0\n0.1 0\n0.2 0", 3).tolist() == [0, 0, 0]


@pytest.mark.parametrize("text", ["", "1,5\n2,5\n3,5\n", "1.5\n*****\n3\n4", "2 1.5\n1 2\n3 -3"])
def test_what_could_be_misread_is_refused(text, tmp_path):
    (path := tmp_path / "array.txt").write_text(text)
    with pytest.raises(InputError, match="3 numbers"):
        arrays.read(path, 3)

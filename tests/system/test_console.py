import errno
import io

import pytest

from gxe_xr.system.console import print_data, print_text, tolerate_any_text

from . import windows


def test_text_keeps_what_the_encoding_has_and_data_keeps_everything(monkeypatch):
    monkeypatch.setattr("sys.stdout", pipe := windows.pipe())
    tolerate_any_text()
    print_text("ген × é")
    print_data("ген × é\n")
    assert pipe.buffer.getvalue() == "ген x \\xe9\r\n".encode("cp1251") + "ген × é\n".encode()


def test_a_stream_without_bytes(monkeypatch):
    monkeypatch.setattr("sys.stdout", stream := io.StringIO())
    tolerate_any_text()
    print_data("×\n")
    assert stream.getvalue() == "×\n"


@pytest.mark.parametrize("function", [print_text, print_data])
def test_a_closed_pipe_on_windows(function, monkeypatch):
    class Closed(io.StringIO):
        def write(self, _):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("gxe_xr.system.files.WINDOWS", True)
    monkeypatch.setattr("sys.stdout", Closed())
    with pytest.raises(BrokenPipeError):
        function("text")

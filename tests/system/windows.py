"""The ways in which Windows is reported to differ, simulated."""

import errno
import io
import os

import netCDF4


def pipe():
    """A redirected standard stream on a Russian system."""
    return io.TextIOWrapper(io.BytesIO(), "cp1251", newline="\r\n")


def lock(path, monkeypatch):
    """Hold a file open, as a spreadsheet does."""
    replace = os.replace

    def refusing(source, target):
        if str(path) in (str(source), str(target)):
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr("gxe_xr.system.files.WINDOWS", True)
    monkeypatch.setattr(os, "replace", refusing)


def ascii_netcdf(monkeypatch, temporary, program_data):
    """Make netCDF4 refuse every path that is not ASCII."""
    real = netCDF4.Dataset

    class Refusing(type):
        def __instancecheck__(cls, instance):
            return isinstance(instance, real)

        def __call__(cls, path, *args, **options):
            if not str(path).isascii():
                raise PermissionError(errno.EACCES, "Permission denied", path)
            return real(path, *args, **options)

    monkeypatch.setattr(netCDF4, "Dataset", Refusing("Dataset", (), {}))
    monkeypatch.setattr("gxe_xr.system.files.WINDOWS", True)
    monkeypatch.setattr("tempfile.tempdir", str(temporary))
    monkeypatch.setenv("PROGRAMDATA", str(program_data))

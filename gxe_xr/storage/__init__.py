"""The bytes of what is stored: NetCDF encodings, checkpoints and folders of traits."""

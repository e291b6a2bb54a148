import io

import numpy as np
import pytest

from nhfs_jax import files


@pytest.fixture
def saved(tmp_path):
    """Save text, bytes, an array or a dictionary of arrays under a name that gives no hint."""

    def save(content):
        if isinstance(content, np.ndarray | dict):
            buffer = io.BytesIO()
            if isinstance(content, dict):
                np.savez_compressed(buffer, **content)
            else:
                np.save(buffer, content)
            content = buffer.getvalue()
        path = tmp_path / "input"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(saved):
    return lambda content, **options: files.read_samples(saved(content), **options)


@pytest.fixture
def refusal(read):
    """Return the one line with which a file is refused."""

    def message(content, reader=read, **options):
        with pytest.raises(files.InputError) as caught:
            reader(content, **options)
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return message

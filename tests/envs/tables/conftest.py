import pandas as pd
import pytest


@pytest.fixture
def saved(tmp_path):
    def save(content, name="log.csv", **options):
        content = content.to_csv(index=False, **options) if isinstance(content, pd.DataFrame) else content
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save

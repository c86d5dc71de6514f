import pytest

pytest.register_assert_rewrite(
    *(
        f"tests.hub.access.{name}"
        for name in ("world", "credentials", "requests", "records", "frames")
    )
)

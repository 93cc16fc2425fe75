from tests.series import late, stack  # noqa: F401

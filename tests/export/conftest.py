from tests.series import late, no_pictures, stack  # noqa: F401

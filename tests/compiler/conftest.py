import pytest

from clipenvs._compiler.loops import routine


@pytest.fixture(scope="module")
def keyed_by_the_test_file(request):
    """The cache knows a function by its package's source, and a test is in no package."""
    source = request.path.read_text("utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(routine, "fingerprint", lambda _: source)
        yield

import pytest


@pytest.fixture(params=["threads", "cluster"])
def on(request):
    return {"client": request.getfixturevalue("client")} if request.param == "cluster" else {"workers": 3}

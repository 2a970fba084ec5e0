import pytest

from support.brokers import broker_queue


@pytest.fixture(params=["redis", "amqp"])
def broker(request):
    with broker_queue(request.param) as found:
        yield found

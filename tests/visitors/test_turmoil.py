"""benchmarks/split_test.py plays the same with 20,000 users."""

from support.turmoil import play


def test_kills_a_rolling_deploy_logins_and_a_failover_move_nobody_and_lose_no_order():
    faults, happened = play(users=500)
    assert faults == []
    assert min(happened["merged pulls"], happened["acknowledged orders"]) > 20, happened

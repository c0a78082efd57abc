import pytest

from seedscv._core.object_pool import Pool


def borrowed(pool, key, size):
    with pool.borrow(key, object, lambda _: size) as item:
        return item


def test_an_idle_object_is_reused_and_a_busy_one_is_not():
    pool = Pool(max_bytes=100, max_objects=9)
    first = borrowed(pool, "a", 10)
    with pool.borrow("a", object, lambda _: 10) as busy:
        assert busy is first
        assert borrowed(pool, "a", 10) is not first
    assert borrowed(pool, "b", 10) is not first


def test_the_oldest_go_when_the_bytes_run_out():
    pool = Pool(max_bytes=100, max_objects=9)
    items = [borrowed(pool, key, 40) for key in range(3)]
    borrowed(pool, "too large to keep", 101)
    assert pool.held_bytes == 80
    assert borrowed(pool, 2, 40) is items[2]
    assert borrowed(pool, 0, 40) is not items[0]


def test_an_object_that_failed_is_dropped():
    pool = Pool(max_bytes=100, max_objects=9)
    with pytest.raises(ZeroDivisionError), pool.borrow("a", object, lambda _: 10):
        _ = 1 / 0
    assert pool.held_bytes == 0

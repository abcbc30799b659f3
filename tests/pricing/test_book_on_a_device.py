"""What a book with daily fixings asks of a device, by the stand-in's ledger."""

import numpy as np
import pytest
from emulation import emulator

import gpu_lsv as lsv
from gpu_lsv.engine.select import select_backend


def mixed_book(fixings):
    book = []
    for level in np.linspace(90, 115, 20).tolist():
        call = {"option": "call", "strike": level, "expiry": 1}
        book += [
            lsv.Asian(fixings=fixings, **call),
            lsv.VarianceSwap(fixings=fixings, strike_vol=level / 400, expiry=1),
            lsv.Barrier(kind="up-and-out", barrier=1.3 * level, monitoring=fixings, **call),
            lsv.Barrier(kind="up-and-out", barrier=1.3 * level, **call),
            lsv.Autocallable(observations=4, autocall_barrier=level, coupon=0.02, expiry=1),
        ]
    return book


@pytest.fixture
def counted(emulated, monkeypatch):
    """Prices with the launches left out, and returns the ledger and the largest allocation."""
    select_backend("cuda")  # the self-test
    monkeypatch.setattr(emulator, "launch", lambda *_: None)
    monkeypatch.setattr(emulated.machine, "free_bytes", 40 << 30)
    sizes = []

    def empty(shape, dtype=float):
        sizes.append(np.prod(shape) * np.dtype(dtype).itemsize)
        return emulated.ndarray(np.zeros(shape, dtype))

    monkeypatch.setattr(emulated, "empty", empty)

    def count(model, products, **run):
        emulated.ledger.clear()
        sizes.clear()
        found = model.price(products, backend="cuda", **run)
        assert {one.backend for one in found} == {"cuda"}
        assert not any("array code" in warning for one in found for warning in one.warnings)
        calls = sum(emulated.ledger[k] for k in ("launches", "operations", "uploads", "waits"))
        return calls, max(sizes)

    return count


def test_neither_calls_nor_memory_grow_with_the_fixings(rough_and_ready, counted):
    books = (mixed_book(fixings)[:10] for fixings in (12, "daily"))
    few, daily = (counted(rough_and_ready, book, paths=1 << 16) for book in books)
    assert daily == few


@pytest.mark.slow
def test_a_book_of_a_hundred_takes_a_hundred_calls_at_most(rough_and_ready, counted):
    calls, _ = counted(rough_and_ready, mixed_book("daily"))
    assert calls <= 100

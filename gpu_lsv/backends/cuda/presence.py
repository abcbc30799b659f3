"""Whether the machine has an NVIDIA GPU, found without starting CUDA, which a fork would break."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

_PCI_DEVICES = Path("/sys/bus/pci/devices")
_NVIDIA, _DISPLAY_CLASS = "0x10de", "0x03"


def devices_are_hidden() -> bool:
    """Whether the user has asked for no device."""
    return os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")


def has_card() -> bool:
    """Whether Linux lists an NVIDIA card, with or without a driver."""
    for device in _PCI_DEVICES.glob("*"):
        with suppress(OSError):
            vendor, kind = ((device / name).read_text("ascii") for name in ("vendor", "class"))
            if vendor.startswith(_NVIDIA) and kind.startswith(_DISPLAY_CLASS):
                return True
    return False

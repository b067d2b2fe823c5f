"""Generates modulated radio signals in RadioML's file layout. They stand in for RadioML, and are no part of it."""

from pathlib import Path
from typing import TypeAlias

import h5py
import numpy as np
from numpy.typing import NDArray

Signal: TypeAlias = NDArray[np.complex128]

SAMPLES = 1024
RATIOS_DB = (0, 10, 20)
_SAMPLES_PER_SYMBOL = 8
_PULSE_SYMBOLS = 12
_MOST_CYCLES_PER_SAMPLE = 5e-4  # the receiver's frequency error


def _psk(order: int) -> Signal:
    return np.exp(2j * np.pi * np.arange(order) / order)


def _qam(side: int) -> Signal:
    levels = np.linspace(-1, 1, side)
    return np.asarray(levels[:, None] + 1j * levels, np.complex128).ravel()


_CONSTELLATIONS = {
    "OOK": np.array([0, 1], np.complex128),
    "4ASK": np.arange(4, dtype=np.complex128),
    "BPSK": _psk(2),
    "QPSK": _psk(4),
    "8PSK": _psk(8),
    "16QAM": _qam(4),
    "64QAM": _qam(8),
}
MODULATIONS = (*_CONSTELLATIONS, "GMSK", "FM", "AM-DSB")


def write_signals(path: Path, per_modulation: int = 256) -> None:
    """Rows go by modulation and then by ratio, as RadioML's do."""
    rng = np.random.default_rng(0)
    labels = np.repeat(np.arange(len(MODULATIONS)), len(RATIOS_DB) * per_modulation)
    ratios = np.tile(np.repeat(RATIOS_DB, per_modulation), len(MODULATIONS))
    signals = np.array(
        [_receive(_transmit(MODULATIONS[label], rng), ratio, rng) for label, ratio in zip(labels, ratios, strict=True)]
    )
    with h5py.File(path, "w", locking=False) as file:
        file.attrs["modulations"] = MODULATIONS
        file["X"] = np.stack([signals.real, signals.imag], axis=-1).astype(np.float32)
        file["Y"] = np.eye(len(MODULATIONS), dtype=np.int64)[labels]
        file["Z"] = ratios[:, None]


def _transmit(modulation: str, rng: np.random.Generator) -> Signal:
    """Give somewhat more than SAMPLES samples, so that the receiver can start mid-symbol."""
    count = SAMPLES // _SAMPLES_PER_SYMBOL + 2 * _PULSE_SYMBOLS
    if modulation in _CONSTELLATIONS:
        impulses = np.zeros(count * _SAMPLES_PER_SYMBOL, np.complex128)
        impulses[::_SAMPLES_PER_SYMBOL] = rng.choice(_CONSTELLATIONS[modulation], count)
        return np.asarray(np.convolve(impulses, _root_raised_cosine(rng.uniform(0.1, 0.4)), "valid"), np.complex128)
    if modulation == "GMSK":
        bits = _smooth(np.repeat(rng.choice([-1.0, 1.0], count), _SAMPLES_PER_SYMBOL), 0.44 * _SAMPLES_PER_SYMBOL)
        return np.exp(0.5j * np.pi * np.cumsum(bits) / _SAMPLES_PER_SYMBOL)
    message = _smooth(rng.standard_normal(count * _SAMPLES_PER_SYMBOL), 2 * _SAMPLES_PER_SYMBOL)
    message /= np.abs(message).max()
    return np.asarray(np.exp(0.2j * np.cumsum(message)) if modulation == "FM" else 1 + 0.8 * message, np.complex128)


def _receive(signal: Signal, ratio_db: float, rng: np.random.Generator) -> Signal:
    """Apply a random delay, phase and frequency error, scale to unit power, and add white noise."""
    window = signal[rng.integers(_SAMPLES_PER_SYMBOL) :][:SAMPLES]
    cycles = rng.uniform() + rng.uniform(-1, 1) * _MOST_CYCLES_PER_SAMPLE * np.arange(SAMPLES)
    clean = window * np.exp(2j * np.pi * cycles) / np.sqrt(np.mean(np.abs(window) ** 2))
    noise = (rng.standard_normal(SAMPLES) + 1j * rng.standard_normal(SAMPLES)) * np.sqrt(10 ** (-ratio_db / 10) / 2)
    return np.asarray(clean + noise, np.complex128)


def _root_raised_cosine(roll_off: float) -> NDArray[np.float64]:
    """Made from its spectrum, which has none of the time formula's singular points."""
    cycles_per_symbol = np.fft.rfftfreq(_PULSE_SYMBOLS * _SAMPLES_PER_SYMBOL, 1 / _SAMPLES_PER_SYMBOL)
    through_edge = np.clip((cycles_per_symbol - (1 - roll_off) / 2) / roll_off, 0, 1)
    return np.fft.fftshift(np.fft.irfft(np.cos(np.pi / 2 * through_edge)))


def _smooth(values: NDArray[np.float64], width: float) -> NDArray[np.float64]:
    bell = np.exp(-0.5 * (np.arange(-3 * width, 3 * width + 1) / width) ** 2)
    return np.asarray(np.convolve(values, bell / bell.sum(), "valid"), np.float64)

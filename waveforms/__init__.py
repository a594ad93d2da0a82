"""Read and write IQ files: SigMF, WAV, NumPy, MATLAB, text and the raw formats of SDRs."""

from waveforms.capture import Capture
from waveforms.errors import WaveformError
from waveforms.reader import open_capture
from waveforms.writer import Export, Writer

__all__ = ["Capture", "Export", "WaveformError", "Writer", "open_capture"]

"""Signal processing on captures: resampling, retuning, DC removal, levels and spectra."""

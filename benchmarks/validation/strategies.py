"""Every strategy at (5,2,3), 16-QAM at rate 1/2, on both models."""

from benchmarks.validation.tools import crossing_db, plot, show, sweep

LEVELS_DB = {
    "paper": "25:55:10",
    "balanced": "18:24:2",
    "tuned": "16:22:2",
    "a": "9:12:1",
    "b": "15:19:1",
    "xor": "9:12:1",
}
MODELS = ("ideal", "radio")


def strategies() -> None:
    lines = []
    for strategy, levels in LEVELS_DB.items():
        command = f"ber exchange --strategy {strategy} --snr {levels} --max-frames 1500"
        curves = [sweep(f"{strategy}-{model}", f"{command} --model {model}") for model in MODELS]
        lines.append((strategy, *(f"{crossing_db(rows, 0.1, 'snr_db'):.1f}" for rows in curves)))
    files = (f"{strategy}-{model}" for strategy in LEVELS_DB for model in MODELS)
    plot("strategies", files, "--metric fer --size 7x4.5")
    show(("Strategy", *(f"SNR at FER 0.1, {model}" for model in MODELS)), lines)

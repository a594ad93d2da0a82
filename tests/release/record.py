"""Makes `stored/<version>/`. Run it with the Python of an installation of that release.

Release 0.1.0 is commit 8f45aeb, and 0.2.0 is 4c75350. Run it again only to pin more of one. It
never replaces a file. The imports inside functions are of that release's own modules.
"""

import json
import re
import sys
import tempfile
from functools import partial
from pathlib import Path

import observe


def keep(release, name, make):
    """One entry a line, so that a change is easy to read."""
    if (path := release.folder / f"{name}.json").exists():
        return
    text = json.dumps(make(), indent=1)
    text = re.sub(r"\{[^{}\[\]]*\}|\[[^{}\[\]\"]*\]", lambda m: re.sub(r"\n *", " ", m[0]), text)
    path.write_text(text + "\n")


def frames(release, scratch):
    for name in release.strategies:
        observe.fly(release.folder / name, scratch / name)
    return {name: observe.frames(scratch / name) for name in release.strategies}


def live_frames(release):
    """The two kinds of frame of version 2, by the fingerprints of their grids."""
    from baseband.live.signalling import Presence, Purpose, Summons
    from baseband.radio.header import Kind
    from baseband.radio.turn import Call

    from baseband.workflow.plan_files import load_plan

    plan, call = load_plan(release.folder / "xor"), Call(Kind.UPLINK, 2, 0, 90, range(3, 5))
    sent = {
        "poll": Summons(Purpose.ANSWER, 7, 2, 5000, 2000, (0.0, 12.5, float("nan")), call),
        "poll response": Presence(1, 7, 4096, True, False, True),
    }
    return {name: observe.fingerprint(each.frame(plan)[1].ravel()) for name, each in sent.items()}


def kept_blocks(release, strategy, scratch):
    """User 1's, with every block of its file."""
    from baseband.live.journal import Journal
    from baseband.nodes.user import User
    from baseband.workflow import plan_files, roles
    from waveforms import open_capture

    place = release.folder / strategy
    observe.fly(place, scratch)
    observe.run("air", place, "downlink", scratch / "down", "--out", scratch / "air", "--snr", 60)
    plan = plan_files.load_plan(place)
    journal = Journal(release.folder / "kept", plan, 0)
    user = User(plan_files.load_cache(plan, place, 0), "fast", journal)
    capture = open_capture([scratch / "air-user1"])
    assert roles.receive(user, capture, scratch / "file", lambda *_: None).delivery.ok
    journal.close(keep=True)


def record(release, scratch):
    files, pin = observe.library(scratch), partial(keep, release)
    plans = {name: (*observe.PLAN, "--strategy", name) for name in release.strategies}
    for name, options in (plans | release.plans).items():
        if not (release.folder / name).exists():
            observe.run("plan", *files, *options, "--out", release.folder / name)
    pin("frames", lambda: frames(release, scratch))
    pin("commands", observe.commands)
    pin("names", lambda: observe.names(release))
    pin("documents", lambda: observe.documents(release, scratch / "documents"))
    formats = release.formats
    pin("recordings", lambda: {f: observe.recording(release, f, scratch / f) for f in formats})
    pin("seeded", lambda: {name: observe.seeded(name) for name in release.strategies})
    pin("seeded-radio", lambda: {name: observe.seeded_radio(name) for name in release.strategies})
    for name in observe.SWEEPS:
        for suffix in release.sweep_suffixes:
            if not (out := release.folder / "sweeps" / f"{name}{suffix}").exists():
                observe.sweep(name, 1, out)
    if release.version == "0.1.0":
        return
    pin("seeded-impaired", lambda: {n: observe.seeded_impaired(n) for n in observe.IMPAIRED})
    traces = [f"{name}{suffix}" for name in ("tuned", "a", "xor") for suffix in (".npz", ".mat")]
    pin("traces", lambda: {n: observe.trace(Path(n).stem, scratch / n) for n in traces})
    pin("live-frames", lambda: live_frames(release))
    if not (release.folder / "kept").exists():
        for strategy in ("tuned", "xor"):
            kept_blocks(release, strategy, scratch / f"kept-{strategy}")


if __name__ == "__main__":
    assert not Path(observe.baseband.__file__).is_relative_to(Path(__file__).parents[2])
    with tempfile.TemporaryDirectory() as folder:
        record(observe.RELEASES[sys.argv[1]], Path(folder))

"""Live nodes as threads of the test, which spares them the cost of starting."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from baseband import Settings
from baseband.live.drivers.addresses import free_addresses
from baseband.live.roles import Setup, run_station, run_user
from baseband.plan.library import originals
from baseband.plan.plan import make_plan
from baseband.radio.station import Station
from baseband.relays.interface import Policy
from baseband.sim.channel.environment import make_air, true_channel
from baseband.sim.live.air import run_air
from baseband.sim.report.record import Record
from baseband.sim.warm_up import warm_up as load_kernels
from baseband.store.cache import fill_cache
from tests.support import place, random_files


@cache
def warm_up():
    load_kernels(place(random_files(1, 1)).plan, "fast")


class Killed(BaseException):
    pass


class LiveNetwork:
    """Each of `air`, `station` and `user` starts that node, and returns its future."""

    def __init__(self, files, out, timeout_s=30.0, **options):
        self.files, self.out, self.timeout_s = files, out, timeout_s
        self.settings = Settings(model="radio", **options)
        self.plan = make_plan([file.entry() for file in originals(files)], self.settings)
        warm_up()
        self.addresses = free_addresses([self.plan.network.antennas] + [1] * len(self.plan.wants))
        self.record = Record(self.plan)
        self._pool = ThreadPoolExecutor(16)

    def air(self, timeout_s=None):
        air = make_air(true_channel(self.plan.network, self.settings), self.settings)
        station, *users = self.addresses
        return self._start("air", run_air, air, station, users, timeout_s or self.timeout_s)

    def station(self, rounds=8, patience_s=None, **setup):
        def station_for(cohort):
            self.record = Record(cohort)
            return Station(cohort, "fast", Policy(True, rounds), self.record)

        arguments = (self.plan, station_for, self._setup(0, setup), lambda *_: None, patience_s)
        return self._start("station", run_station, *arguments)

    def user(self, number, progress=lambda *_: None, **setup):
        cache = fill_cache(*self.plan.seat(number - 1), originals(self.files), None)
        path = self.path(number)
        arguments = (cache, "fast", path, self._setup(number, setup), progress)
        return self._start(f"user{number}", run_user, *arguments)

    def users(self):
        return [self.user(number) for number in range(1, len(self.plan.wants) + 1)]

    def path(self, number):
        return self.out / f"user{number}" / list(self.files)[number - 1]

    def delivered(self):
        """The numbers of the users whose files are on the disk, and right."""
        paths = {number: self.path(number) for number in range(1, len(self.files) + 1)}
        return [n for n, p in paths.items() if p.exists() and p.read_bytes() == self.files[p.name]]

    def _setup(self, node, options):
        return Setup(**{"radio": self.addresses[node], "timeout_s": self.timeout_s} | options)

    def _start(self, name, function, *arguments):
        def run():
            threading.current_thread().name = name
            return function(*arguments)

        return self._pool.submit(run)


def ended(*futures):
    return [future.result(120) for future in futures]


def killed_at(share):
    """A progress function that kills its user once it has that share of its blocks."""

    def progress(_, done, due):
        if due and done >= share * due:
            raise Killed

    return progress

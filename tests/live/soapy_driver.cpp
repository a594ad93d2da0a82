// A SoapySDR driver for the tests: radios that keep real time and hear one another through a file.
//
//   driver=cmirtest,air=FILE,node=N    node 0 is the base station, and users count from 1
//
// Options: antennas, offset_hz (this radio's carrier error), delay (samples on the way out), noise
// (its amplitude), loop=1 (hear only oneself), and the faults timed=0, rate_step, overflow_at,
// quiet_overflow=1, underflow_at, dead_at and broken_at, each *_at in samples from the first.
//
// Like a USB radio, it hands samples over late, needs bursts early, and takes and gives them in
// pieces of its own choosing.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <deque>
#include <random>
#include <stdexcept>
#include <thread>
#include <utility>

namespace {

using Sample = std::complex<float>;
using Ticks = long long;

constexpr int NODES = 8, PORTS = 4;
constexpr Ticks RING = 1 << 20, TX_BUFFER = 1 << 18, RX_BUFFER = 1 << 19;
constexpr size_t MTU = 4000;
constexpr double USB_S = 2e-3;

// A sample counts only at its own time, so nobody has to clear the ring.
struct Slot {
    Ticks time;
    Sample value;
};
using Air = Slot[NODES][PORTS][RING];

class TestRadio : public SoapySDR::Device {
public:
    explicit TestRadio(const SoapySDR::Kwargs &args) : args(args), random(option("node") + 1) {
        const int file = open(args.at("air").c_str(), O_RDWR | O_CREAT, 0600);
        if (file < 0 || ftruncate(file, sizeof(Air))) throw std::runtime_error("no air file");
        air = static_cast<Air *>(
            mmap(nullptr, sizeof(Air), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
        close(file);
        std::normal_distribution<float> normal(0, option("noise") / std::sqrt(2));
        for (auto &value : noise) value = {normal(random), normal(random)};
    }
    ~TestRadio() override { munmap(air, sizeof(Air)); }

    size_t getNumChannels(int) const override { return antennas; }
    bool hasHardwareTime(const std::string &) const override { return option("timed", 1); }
    long long getHardwareTime(const std::string &) const override { return toNs(now()); }
    double getSampleRate(int, size_t) const override { return rate; }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return MTU; }
    void setFrequency(int, size_t, double, const SoapySDR::Kwargs &) override {}
    void setGain(int direction, size_t, double db) override {
        gain[direction] = std::pow(10, db / 20);
    }
    void setSampleRate(int, size_t, double wanted) override {
        rate = std::round(wanted / option("rate_step", 1)) * option("rate_step", 1);
        zero = now() - 12345 * (node + 1);
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &format,
                                  const std::vector<size_t> &channels,
                                  const SoapySDR::Kwargs &) override {
        if (format != "CF32") throw std::runtime_error("CF32 only");
        used = channels.size();
        return reinterpret_cast<SoapySDR::Stream *>(&gain[direction]);
    }

    int activateStream(SoapySDR::Stream *stream, int flags, long long ns, size_t) override {
        if (receives(stream)) first = readAt = flags & SOAPY_SDR_HAS_TIME ? fromNs(ns) : now();
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t most, int &flags,
                   long long &ns, long timeoutUs) override {
        if (passed("broken_at", readAt)) return SOAPY_SDR_STREAM_ERROR;
        const bool forced = passed("overflow_at", readAt) && !std::exchange(overflowed, true);
        if (forced || now() - readAt > RX_BUFFER) {
            readAt = forced ? readAt + 5000 : now();
            if (!option("quiet_overflow")) return SOAPY_SDR_OVERFLOW;
        }
        const Ticks count = std::min(most, MTU - random() % (MTU - 100));
        const Ticks ready = passed("dead_at", readAt) ? now() + 100 * rate : readAt + count;
        if (!waitFor(ready + USB_S * rate, timeoutUs)) return SOAPY_SDR_TIMEOUT;
        for (size_t port = 0; port < used; port++) hear(port, (Sample *)buffers[port], count);
        flags = SOAPY_SDR_HAS_TIME;
        ns = toNs(readAt);
        readAt += count;
        return count;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t most, int &flags,
                    long long ns, long timeoutUs) override {
        const Ticks soonest = now() + USB_S * rate;
        const bool timed = flags & SOAPY_SDR_HAS_TIME;
        const Ticks at = timed ? fromNs(ns) : inBurst ? writeAt : soonest;
        if (!waitFor(at - TX_BUFFER, timeoutUs)) return SOAPY_SDR_TIMEOUT;
        if (timed && inBurst) throw std::runtime_error("a burst began inside another");
        writeAt = at;
        if (timed && (dropping = at < soonest)) events.push_back(SOAPY_SDR_TIME_ERROR);
        const bool forced = passed("underflow_at", at) && !std::exchange(underflowed, true);
        if (!timed && !dropping && (forced || at < soonest)) {
            writeAt = std::max(at + 777, soonest);  // The rest of the burst goes out, but late.
            events.push_back(SOAPY_SDR_UNDERFLOW);
        }
        const Ticks count = std::min(most, MTU - writes++ * 997 % (MTU / 2));
        for (size_t port = 0; port < used && !dropping; port++) {
            const Ticks start = writeAt + delay;
            std::complex<double> turn = carrier(start), step = carrier(1);
            for (Ticks i = 0; i < count; i++, turn *= step) {
                const Sample value = static_cast<const Sample *>(buffers[port])[i] * gain[0];
                (*air)[node][port][(start + i) % RING] = {start + i, clip(value) * Sample(turn)};
            }
        }
        writeAt += count;
        inBurst = !(flags & SOAPY_SDR_END_BURST && count == Ticks(most));
        return count;
    }

    int readStreamStatus(SoapySDR::Stream *stream, size_t &, int &, long long &, long) override {
        if (receives(stream)) return SOAPY_SDR_NOT_SUPPORTED;
        if (events.empty()) return SOAPY_SDR_TIMEOUT;
        const int event = events.front();
        events.pop_front();
        return event;
    }

private:
    // The base station hears the users, and they hear it. Antenna l sees user k at its own angle.
    void hear(int port, Sample *out, Ticks count) {
        std::fill_n(out, count, 0);
        if (option("loop")) add(out, count, node, port, 1);
        else if (node == 0)
            for (int user = 1; user < NODES; user++) add(out, count, user, 0, path(port, user));
        else
            for (int other = 0; other < PORTS; other++) add(out, count, 0, other, path(other, node));
        std::complex<double> turn = std::conj(carrier(readAt)), step = std::conj(carrier(1));
        for (Ticks i = 0; i < count; i++, turn *= step)
            out[i] = clip((out[i] * Sample(turn) + noise[random() % noise.size()]) * gain[1]);
    }

    void add(Sample *out, Ticks count, int sender, int port, Sample weight) const {
        for (Ticks i = 0; i < count; i++) {
            const Slot &slot = (*air)[sender][port][(readAt + i) % RING];
            if (slot.time == readAt + i) out[i] += weight * slot.value;
        }
    }

    static Sample path(int antenna, int user) { return std::polar(.5f, 2.1f * antenna * user + user); }
    static Sample clip(Sample x) {
        return {std::clamp(x.real(), -1.f, 1.f), std::clamp(x.imag(), -1.f, 1.f)};
    }
    std::complex<double> carrier(Ticks time) const {
        return std::polar(1.0, double(2 * M_PI * std::fmod(1.0L * time * offsetHz / rate, 1.0L)));
    }

    bool waitFor(Ticks time, long timeoutUs) const {
        const double seconds = (time - now()) / rate;
        std::this_thread::sleep_for(std::chrono::duration<double>(std::min(seconds, 1e-6 * timeoutUs)));
        return seconds <= 1e-6 * timeoutUs;
    }
    Ticks now() const {
        const auto since = std::chrono::steady_clock::now().time_since_epoch();
        return std::chrono::duration<long double>(since).count() * rate;
    }
    long long toNs(Ticks time) const { return std::llround((time - zero) * 1e9L / rate); }
    Ticks fromNs(long long ns) const { return zero + std::llround(ns * 1e-9L * rate); }

    bool receives(SoapySDR::Stream *stream) const { return (void *)stream == &gain[SOAPY_SDR_RX]; }
    bool passed(const char *key, Ticks time) const { return time - first >= option(key, 1e30); }
    double option(const char *key, double otherwise = 0) const {
        return args.count(key) ? std::stod(args.at(key)) : otherwise;
    }

    const SoapySDR::Kwargs args;
    std::minstd_rand random;
    const int node = option("node"), antennas = option("antennas", 1), delay = option("delay");
    const double offsetHz = option("offset_hz");
    Air *air;
    std::vector<Sample> noise = std::vector<Sample>(1 << 16);
    std::deque<int> events;
    double rate = 1e6;
    float gain[2] = {1, 1};
    size_t used = 1, writes = 0;
    Ticks zero = 0, first = 0, readAt = 0, writeAt = 0;
    bool inBurst = false, dropping = false, overflowed = false, underflowed = false;
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    return args.count("air") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
}

SoapySDR::Device *make(const SoapySDR::Kwargs &args) { return new TestRadio(args); }

const SoapySDR::Registry entry("cmirtest", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace

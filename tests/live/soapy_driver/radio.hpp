// The plain test radio, which keeps real time. Like a USB radio it hands samples over late, needs
// bursts early, and takes and gives them in pieces of its own choosing. It lists no port, filter,
// clock or gain.

#pragma once

#include <SoapySDR/Device.hpp>

#include <chrono>
#include <cmath>
#include <deque>
#include <fstream>
#include <map>
#include <random>
#include <thread>
#include <utility>

#include "air.hpp"

using SoapySDR::Kwargs;
using SoapySDR::Stream;
constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX;
constexpr double USB_S = 2e-3;

class Radio : public SoapySDR::Device {
public:
    explicit Radio(const Kwargs &args) : args(args), air(args.at("air")), random(node + 1) {
        std::normal_distribution<float> normal(0, 1);
        const float deviation = option("noise") / std::sqrt(2);
        for (auto &value : noise) value = deviation * Sample{normal(random), normal(random)};
        air.meet(option("together"));
    }

    ~Radio() override { std::ofstream(args.at("air") + ".lost" + std::to_string(node)) << written - sent; }

    size_t getNumChannels(int) const override { return antennas; }
    bool hasHardwareTime(const std::string &) const override { return option("timed", 1); }
    long long getHardwareTime(const std::string &) const override {
        if (option("broken_clock")) throw std::runtime_error("the clock does not answer");
        return toNs(now());
    }
    double getSampleRate(int, size_t) const override { return rate; }
    size_t getStreamMTU(Stream *) const override { return mtu; }
    void setFrequency(int, size_t, double, const Kwargs &) override {}
    void setGain(int direction, size_t channel, double db) override { gainDb[direction][channel] = db; }
    double getGain(int direction, size_t channel) const override { return gainDb[direction][channel]; }
    void setSampleRate(int, size_t, double wanted) override {
        rate = std::round(wanted / option("rate_step", 1)) * option("rate_step", 1);
        zero = now() - 12345 * (node + 1);
        for (Ticks i = 0; i < PAGE; i++) ramp[i] = carrier(i);
    }

    Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &used,
                        const Kwargs &arguments) override {
        if (format != "CF32") throw std::runtime_error("CF32 only");
        channels[direction] = used;
        streamArgs[direction] = arguments;
        return reinterpret_cast<Stream *>(&channels[direction]);
    }

    int activateStream(Stream *stream, int flags, long long ns, size_t) override {
        if (receives(stream)) first = readAt = flags & SOAPY_SDR_HAS_TIME ? fromNs(ns) : now();
        return 0;
    }

    int readStream(Stream *, void *const *buffers, size_t most, int &flags, long long &ns,
                   long timeoutUs) override {
        if (readAt - first >= brokenAt) return SOAPY_SDR_STREAM_ERROR;
        const bool forced = readAt - first >= overflowAt && !std::exchange(overflowed, true);
        if (forced || now() - readAt > rxBuffer) {
            readAt = forced ? readAt + 5000 : now();
            if (!quietOverflow) return SOAPY_SDR_OVERFLOW;
        }
        const Ticks count = readable(most);
        const Ticks filled = (readAt + count + transfer() - 1) / transfer() * transfer();
        const Ticks ready = readAt - first >= deadAt ? now() + 100 * rate : filled;
        if (!waitFor(ready + USB_S * rate, timeoutUs)) return SOAPY_SDR_TIMEOUT;
        for (size_t i = 0; i < channels[RX].size(); i++)
            hear(channels[RX][i], static_cast<Sample *>(buffers[i]), count);
        flags = SOAPY_SDR_HAS_TIME;
        ns = toNs(readAt);
        readAt += count;
        return count;
    }

    int writeStream(Stream *, const void *const *buffers, size_t most, int &flags, long long ns,
                    long timeoutUs) override {
        const bool timed = flags & SOAPY_SDR_HAS_TIME, begins = timed && !inBurst;
        if (timed && inBurst && fromNs(ns) != nextTime)
            throw std::runtime_error("a burst began inside another");
        const Ticks at = inBurst ? writeAt : timed ? fromNs(ns) : soonest();
        if (!waitFor(at - txBuffer, timeoutUs)) return SOAPY_SDR_TIMEOUT;
        if (begins && (dropping = at < soonest())) report(SOAPY_SDR_TIME_ERROR);
        if (!inBurst) writeAt = nextTime = at;
        const bool forced = at - first >= underflowAt && !std::exchange(underflowed, true);
        if (!begins && !dropping && (forced || at < soonest())) {
            writeAt = std::max(at + 777, soonest());  // The rest of the burst goes out, but late.
            report(SOAPY_SDR_UNDERFLOW);
        }
        const Ticks count = std::min<Ticks>(most, mtu - writes++ * 997 % (mtu / 2));
        written += signalIn(buffers[0], count);
        if (!dropping) emit(buffers, count, writeAt);
        writeAt += count, nextTime += count;
        inBurst = !(flags & SOAPY_SDR_END_BURST && count == Ticks(most));
        return count;
    }

    int readStreamStatus(Stream *stream, size_t &, int &, long long &, long) override {
        if (receives(stream)) return SOAPY_SDR_NOT_SUPPORTED;
        if (events.empty() || events.front().second > now()) return SOAPY_SDR_TIMEOUT;
        const int event = events.front().first;
        events.pop_front();
        return event;
    }

protected:
    // Received samples cross the bus only when this many have come together.
    virtual Ticks transfer() const { return 1; }
    virtual Ticks readable(Ticks most) { return std::min<Ticks>(most, mtu - random() % (mtu - 100)); }
    virtual float amplitude(int direction, int channel) const {
        return std::pow(10, gainDb[direction][channel] / 20);
    }

    // Puts `count` samples of each buffer on the air at the time `at`.
    void emit(const void *const *buffers, Ticks count, Ticks at) {
        sent += signalIn(buffers[0], count);
        for (size_t i = 0; i < channels[TX].size(); i++) {
            const Sample *in = static_cast<const Sample *>(buffers[i]);
            const float gain = amplitude(TX, channels[TX][i]);
            byPages(at + delay, count, [&](Ticks time, Ticks done, Ticks length) {
                Sample *out = air.outgoing(node, channels[TX][i], time), turn = gain * carrier(time);
                for (Ticks n = 0; n < length; n++) out[n] = clip(in[done + n]) * turn * ramp[n];
            });
        }
    }

    // Takes samples that were written back off the air: the radio never sent them.
    void withhold(Ticks at, Ticks count) {
        for (const size_t channel : channels[TX])
            byPages(at + delay, count, [&](Ticks time, Ticks, Ticks length) {
                Sample *samples = air.outgoing(node, channel, time);
                if (channel == channels[TX][0]) sent -= signalIn(samples, length);
                std::fill_n(samples, length, 0);
            });
    }

    static Ticks signalIn(const void *buffer, Ticks count) {
        const Sample *samples = static_cast<const Sample *>(buffer);
        return count - std::count(samples, samples + count, Sample());
    }
    void report(int event, Ticks when = 0) { events.emplace_back(event, when); }
    bool waitFor(Ticks time, long timeoutUs) const {
        const double seconds = (time - now()) / rate, most = 1e-6 * timeoutUs;
        std::this_thread::sleep_for(std::chrono::duration<double>(std::min(seconds, most)));
        return seconds <= most;
    }
    Ticks now() const {
        const auto since = std::chrono::steady_clock::now().time_since_epoch();
        return std::chrono::duration<long double>(since).count() * rate;
    }
    Ticks soonest() const { return now() + Ticks(USB_S * rate); }
    long long toNs(Ticks time) const { return std::llround((time - zero) * 1e9L / rate); }
    Ticks fromNs(long long ns) const { return zero + std::llround(ns * 1e-9L * rate); }
    bool receives(Stream *stream) const { return (void *)stream == &channels[RX]; }
    double option(const char *key, double otherwise = 0) const {
        return args.count(key) ? std::stod(args.at(key)) : otherwise;
    }

    const Kwargs args;
    const int node = option("node"), antennas = option("antennas", 1), delay = option("delay");
    Ticks mtu = 4000, txBuffer = 1 << 18, rxBuffer = 1 << 19;
    Ticks zero = 0, first = 0, readAt = 0, writeAt = 0, written = 0, sent = 0;
    double rate = 1e6, gainDb[2][ANTENNAS] = {};
    float adcSteps = 0;  // From zero to full scale. None means no rounding.
    bool inBurst = false, dropping = false, quietOverflow = option("quiet_overflow");
    std::vector<size_t> channels[2];
    Kwargs streamArgs[2];

private:
    // The base station hears the users, and they hear it. Antenna l sees user k at its own angle.
    void hear(int antenna, Sample *samples, Ticks count) {
        const float gain = amplitude(RX, antenna);
        byPages(readAt, count, [&](Ticks time, Ticks done, Ticks length) {
            Sample *out = samples + done, turn = std::conj(carrier(time)), sum[PAGE] = {};
            const auto add = [&](int sender, int from, auto weight) {
                if (const Sample *in = air.incoming(sender, from, time)) {
                    const Sample factor = weight() * turn;
                    for (Ticks n = 0; n < length; n++) sum[n] += factor * in[n];
                }
            };
            if (leak) add(node, antenna, [&] { return leak; });
            for (int user = 1; node == 0 && user < NODES; user++)
                add(user, 0, [&] { return path(antenna, user); });
            for (int other = 0; node && other < ANTENNAS; other++)
                add(0, other, [&] { return path(other, node); });
            const Sample *hiss = &noise[random() % (noise.size() - PAGE)];
            for (Ticks n = 0; n < length; n++)
                out[n] = clip((sum[n] * std::conj(ramp[n]) + hiss[n]) * gain);
        });
        float *parts = reinterpret_cast<float *>(samples);
        for (Ticks n = 0; adcSteps && n < 2 * count; n++)
            parts[n] = int(parts[n] * adcSteps + std::copysign(.5f, parts[n])) / adcSteps;
    }

    static Sample path(int antenna, int user) { return std::polar(.5f, 2.1f * antenna * user + user); }
    static Sample clip(Sample x) {
        return {std::min(std::max(x.real(), -1.f), 1.f), std::min(std::max(x.imag(), -1.f), 1.f)};
    }
    Sample carrier(Ticks time) const {
        const long double turns = 1.0L * time * offsetHz / rate;
        return std::polar(1.f, float(2 * M_PI * (turns - Ticks(turns))));
    }

    Air air;
    std::minstd_rand random;
    const double offsetHz = option("offset_hz"), NEVER = 1e30;
    const double overflowAt = option("overflow_at", NEVER), underflowAt = option("underflow_at", NEVER);
    const double deadAt = option("dead_at", NEVER), brokenAt = option("broken_at", NEVER);
    const float leak = option("loop");
    std::vector<Sample> noise = std::vector<Sample>(1 << 16);
    Sample ramp[PAGE];
    std::deque<std::pair<int, Ticks>> events;
    Ticks nextTime = 0, writes = 0;
    bool overflowed = false, underflowed = false;
};

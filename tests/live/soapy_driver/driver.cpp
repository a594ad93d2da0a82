// A SoapySDR driver for the tests: radios that keep real time and hear one another through a file.
//
//   driver=cmirtest,air=FILE,node=N    node 0 is the base station, and users count from 1
//
// profile=b200, lime or bladerf adds the habits of that family's driver, as read from its source.
//
// Options: antennas, offset_hz (this radio's carrier error), delay (samples on the way out), noise
// (its amplitude), loop (the amplitude at which it hears itself), together (it opens only when
// this many radios do), and the faults timed=0, broken_clock=1, rate_step, overflow_at,
// quiet_overflow=1, underflow_at, dead_at and broken_at, each *_at in samples from the first.
//
// When it is closed, FILE.lostN says how many samples it was given and never sent, zeros aside.

#include <SoapySDR/Registry.hpp>

#include "radio.hpp"

namespace {

using Names = std::vector<std::string>;
using SoapySDR::Range;
using SoapySDR::RangeList;

// What a family offers in one direction. It starts on the first port. At `unityDb` of gain, a
// sample keeps its size.
struct Side {
    Names ports;
    Range gains;
    double startDb, unityDb;
    RangeList bandwidths;
    double startBandwidth;
    std::map<std::string, Names> streamArgs;
};

struct Family {
    std::string key;
    Range carriers, rates;
    Names clocks;
    Side sides[2];  // TX, then RX
};

// A radio with ports, filters, clocks and a 12-bit converter.
class Tunable : public Radio {
public:
    Tunable(const Kwargs &args, const Family &family) : Radio(args), family(family) {
        adcSteps = 2048;
        for (const int direction : {TX, RX})
            for (int channel = 0; channel < ANTENNAS; channel++) {
                const Side &side = family.sides[direction];
                gainDb[direction][channel] = side.startDb;
                chains[direction][channel] = {side.ports[0], 0, side.startBandwidth};
            }
    }

    std::string getDriverKey() const override { return family.key; }
    Names listClockSources() const override { return family.clocks; }
    std::string getClockSource() const override { return clock; }
    void setClockSource(const std::string &name) override { clock = among(family.clocks, name); }

    Names listAntennas(int way, size_t) const override { return family.sides[way].ports; }
    std::string getAntenna(int way, size_t at) const override { return chains[way][at].port; }
    void setAntenna(int way, size_t at, const std::string &name) override {
        chains[way][at].port = among(family.sides[way].ports, name);
    }

    Range getGainRange(int way, size_t) const override { return family.sides[way].gains; }
    void setGain(int way, size_t at, double db) override {
        gainDb[way][at] = nearest(family.sides[way].gains, db);
    }

    RangeList getFrequencyRange(int, size_t) const override { return {family.carriers}; }
    double getFrequency(int way, size_t at) const override { return chains[way][at].carrier; }
    void setFrequency(int way, size_t at, double hz, const Kwargs &) override {
        chains[way][at].carrier = within({family.carriers}, hz);
    }

    RangeList getSampleRateRange(int, size_t) const override { return {family.rates}; }
    void setSampleRate(int way, size_t at, double wanted) override {
        Radio::setSampleRate(way, at, within({family.rates}, wanted));
    }

    RangeList getBandwidthRange(int way, size_t) const override { return family.sides[way].bandwidths; }
    double getBandwidth(int way, size_t at) const override { return chains[way][at].bandwidth; }
    void setBandwidth(int way, size_t at, double hz) override {
        chains[way][at].bandwidth = within(family.sides[way].bandwidths, hz);
    }

    SoapySDR::ArgInfoList getStreamArgsInfo(int way, size_t) const override {
        SoapySDR::ArgInfoList list;
        for (const auto &[key, options] : family.sides[way].streamArgs) {
            list.emplace_back().key = key;
            list.back().options = list.back().optionNames = options;
        }
        return list;
    }

protected:
    Ticks transfer() const override { return mtu; }
    Ticks readable(Ticks most) override { return most; }
    float amplitude(int way, int at) const override {
        return std::pow(10, (gainDb[way][at] - family.sides[way].unityDb) / 20);
    }
    virtual double within(const RangeList &ranges, double value) const {
        for (const Range &range : ranges)
            if (nearest(range, value) == value) return value;
        throw std::runtime_error("value out of range");
    }
    static double nearest(const Range &range, double value) {
        return std::clamp(value, range.minimum(), range.maximum());
    }
    static std::string among(const Names &names, const std::string &name) {
        if (!std::count(names.begin(), names.end(), name)) throw std::runtime_error("unknown name");
        return name;
    }

    struct Chain {
        std::string port;
        double carrier, bandwidth;
    } chains[2][ANTENNAS];
    const Family family;
    std::string clock = family.clocks.empty() ? "" : family.clocks[0];
};

// A USRP B200 or B210, through UHD and SoapyUHD. num_send_frames and num_recv_frames size its
// buffers, as in UHD.
class B200 : public Tunable {
public:
    explicit B200(const Kwargs &args)
        : Tunable(args, {"b200", {42e6, 6008e6}, {31.25e3, 61.44e6}, {"internal", "external", "gpsdo"},
                         {{{"TX/RX"}, {0, 89.75}, 0, 60, {{200e3, 56e6}}, 56e6,
                           {{"spp", {}}, {"underflow_policy", {"next_burst", "next_packet"}}}},
                          {{"RX2", "TX/RX"}, {0, 76}, 0, 40, {{200e3, 56e6}}, 56e6, {{"spp", {}}}}}}) {
        mtu = 2044, txBuffer = option("num_send_frames", 16) * mtu;
        rxBuffer = option("num_recv_frames", 16) * mtu;
    }

    int activateStream(Stream *stream, int flags, long long ns, size_t count) override {
        if (receives(stream) && channels[RX].size() > 1 && !(flags & SOAPY_SDR_HAS_TIME))
            throw std::runtime_error("stream now on multiple channels will fail to time align");
        lateStart = receives(stream) && flags & SOAPY_SDR_HAS_TIME && fromNs(ns) < soonest();
        return Radio::activateStream(stream, flags, ns, count);
    }

    int readStream(Stream *stream, void *const *buffers, size_t most, int &flags, long long &ns,
                   long timeoutUs) override {
        if (lateStart) return SOAPY_SDR_STREAM_ERROR;
        return Radio::readStream(stream, buffers, most, flags, ns, timeoutUs);
    }

    // The FPGA takes one packet at a time, and reads its time only when it is idle.
    int writeStream(Stream *, const void *const *buffers, size_t most, int &flags, long long ns,
                    long timeoutUs) override {
        const bool timed = flags & SOAPY_SDR_HAS_TIME;
        const Ticks count = std::min<Ticks>(most, mtu);
        const bool last = flags & SOAPY_SDR_END_BURST && count == Ticks(most);
        const Ticks at = inBurst ? writeAt : timed ? fromNs(ns) : std::max(writeAt + 1, soonest());
        if (!dropping && !waitFor(at - txBuffer, timeoutUs)) return SOAPY_SDR_TIMEOUT;
        // It is idle only two ticks after a burst's end.
        const bool late = inBurst || timed ? at < soonest() || (!inBurst && at <= writeAt) : false;
        written += signalIn(buffers[0], count);
        if (dropping || late) {
            if (!dropping) report(inBurst ? SOAPY_SDR_UNDERFLOW : SOAPY_SDR_TIME_ERROR, writeAt);
            dropping = !last && streamArgs[TX]["underflow_policy"] == "next_burst";
            inBurst = false;
            return count;
        }
        emit(buffers, count, at);
        if (!inBurst) began = at;
        writeAt = at + count, inBurst = !last;
        const Ticks stuck = std::min<Ticks>(20, writeAt - began);  // In the interpolator.
        if (last) withhold(writeAt - stuck, stuck), report(0, writeAt);
        return count;
    }

protected:
    double within(const RangeList &ranges, double value) const override {
        return nearest(ranges[0], value);
    }

private:
    Ticks began = 0;
    bool lateStart = false;
};

// A LimeSDR-USB, through LimeSuite. rate_error is by how much its synthesiser reads low.
class Lime : public Tunable {
public:
    explicit Lime(const Kwargs &args)
        : Tunable(args, {"FX3", {100e3, 3.8e9}, {100e3, 61.44e6}, {},
                         {{{"BAND1", "BAND2", "NONE"}, {-12, 64}, 0, 40, {{5e6, 40e6}, {50e6, 130e6}}, 5e6,
                           {{"bufferLength", {}}, {"linkFormat", {"CS16", "CS12"}}}},
                          {{"LNAL", "LNAH", "LNAW", "NONE"}, {-12, 61}, 32, 32, {{1.4e6, 130e6}}, 5e6,
                           {{"bufferLength", {}}, {"linkFormat", {"CS16", "CS12"}}}}}}) {
        mtu = BATCH, quietOverflow = true;
    }

    double getSampleRate(int, size_t) const override { return rate * (1 - option("rate_error", 1.3e-8)); }

    // Its time is that of the last packet received, so it stands still until receiving starts.
    long long getHardwareTime(const std::string &what) const override {
        return started ? Radio::getHardwareTime(what) : 0;
    }

    int activateStream(Stream *stream, int flags, long long ns, size_t count) override {
        if (!receives(stream)) {
            zero = fedAt = now();
            waitFor(zero + Ticks(0.15 * rate), 1000000);  // Calibration
            return 0;
        }
        started = commanded = true;
        lateStart = flags & SOAPY_SDR_HAS_TIME && fromNs(ns) < now();
        return Radio::activateStream(stream, flags, ns, count);
    }

    int readStream(Stream *stream, void *const *buffers, size_t most, int &flags, long long &ns,
                   long timeoutUs) override {
        if (!commanded) return waitFor(now() + 100 * rate, timeoutUs), SOAPY_SDR_TIMEOUT;
        if (lateStart) return commanded = false, SOAPY_SDR_TIME_ERROR;
        return Radio::readStream(stream, buffers, most, flags, ns, timeoutUs);
    }

    // A packet leaves when it is full or ends a burst. It has a time only if its last write had.
    int writeStream(Stream *, const void *const *buffers, size_t most, int &flags, long long ns,
                    long timeoutUs) override {
        const bool timed = flags & SOAPY_SDR_HAS_TIME;
        if (!waitFor((timed ? fromNs(ns) : writeAt) - txBuffer, timeoutUs)) return SOAPY_SDR_TIMEOUT;
        noteIdleness();
        written += signalIn(buffers[0], most);
        for (Ticks done = 0, count; done < Ticks(most); done += count) {
            count = std::min<Ticks>(most - done, mtu - held);
            for (size_t i = 0; i < channels[TX].size(); i++)
                std::copy_n(static_cast<const Sample *>(buffers[i]) + done, count, packet[i] + held);
            const Ticks wanted = fromNs(ns) + done - held;
            held += count;
            if (held < mtu && !(flags & SOAPY_SDR_END_BURST)) break;
            const Ticks free = std::max(writeAt, soonest()), at = timed ? wanted : free;
            const void *rows[] = {packet[0], packet[1]};
            if (at < free) late = true;
            else emit(rows, held, at), writeAt = at + held;
            held = 0, fedAt = now();
        }
        return most;
    }

    int readStreamStatus(Stream *stream, size_t &, int &, long long &, long) override {
        if (receives(stream)) return SOAPY_SDR_TIMEOUT;
        noteIdleness();
        const bool wasLate = std::exchange(late, false), wasIdle = std::exchange(idle, false);
        return wasLate ? SOAPY_SDR_TIME_ERROR : wasIdle ? SOAPY_SDR_UNDERFLOW : SOAPY_SDR_TIMEOUT;
    }

protected:
    // The ports that it starts on suit about 900 MHz.
    float amplitude(int way, int at) const override {
        const auto &[port, carrier, _] = chains[way][at];
        const bool low = port == "LNAL" || port == "BAND1";
        return Tunable::amplitude(way, at) * (port == "NONE" ? 0 : low && carrier > 2e9 ? .1 : 1);
    }

private:
    // Each 100 ms without a packet counts as an underflow.
    void noteIdleness() {
        const Ticks period = 0.1 * rate, periods = (now() - fedAt) / period;
        idle |= periods > 0, fedAt += periods * period;
    }

    static constexpr Ticks BATCH = 2040;  // The packets of one transfer, at about 1 MS/s.
    Sample packet[2][BATCH];
    Ticks held = 0, fedAt = 0;
    bool started = false, commanded = false, lateStart = false, late = false, idle = false;
};

// A bladeRF 2.0, through libbladeRF and SoapyBladeRF 0.4.2. It never reports a late burst.
class BladeRf : public Tunable {
public:
    explicit BladeRf(const Kwargs &args)
        : Tunable(args, {"bladeRF", {70e6, 6e9}, {520834, 61.44e6}, {},
                         {{{"TX"}, {-23.75, 66}, 56, 56, {{200e3, 56e6}}, 18e6,
                           {{"buffers", {}}, {"meta", {"auto", "meta", "normal"}}}},
                          {{"RX"}, {-15, 60}, 60, 30, {{200e3, 56e6}}, 18e6,
                           {{"buffers", {}}, {"meta", {"auto", "meta", "normal"}}}}}}) {
        mtu = 4096;
    }

    Stream *setupStream(int way, const std::string &format, const std::vector<size_t> &used,
                        const Kwargs &arguments) override {
        if (used.size() > 1 && used[0]) throw std::runtime_error("invalid channel selection");
        buffersInRing = arguments.count("buffers") ? std::stoi(arguments.at("buffers")) : 32;
        rxBuffer = buffersInRing * BUFFER / used.size();
        return Radio::setupStream(way, format, used, arguments);
    }

    int readStream(Stream *stream, void *const *buffers, size_t most, int &flags, long long &ns,
                   long timeoutUs) override {
        const int count = Radio::readStream(stream, buffers, most, flags, ns, timeoutUs);
        if (!stamps(RX)) ns = stuckNs = stuckNs ? stuckNs : ns;
        return count;
    }

    // A buffer leaves when it is full, and the end of a burst fills it with zeros.
    int writeStream(Stream *, const void *const *buffers, size_t most, int &flags, long long ns,
                    long timeoutUs) override {
        const bool timed = flags & SOAPY_SDR_HAS_TIME && stamps(TX);
        const Ticks count = std::min<Ticks>(most, mtu), size = BUFFER / channels[TX].size();
        const bool last = flags & SOAPY_SDR_END_BURST && count == Ticks(most);
        if (!inBurst && libraryInBurst) return SOAPY_SDR_STREAM_ERROR;
        const Ticks signal = signalIn(buffers[0], count);
        if (timed && fromNs(ns) < writeAt) return written += signal, SOAPY_SDR_TIME_ERROR;
        writeAt = timed ? fromNs(ns) : inBurst ? writeAt : std::max(writeAt, soonest());
        libraryInBurst = true;
        while (!queued.empty() && queued.front() < now()) queued.pop_front();
        if (queued.size() >= buffersInRing && !waitFor(queued.front(), timeoutUs)) return SOAPY_SDR_TIMEOUT;
        written += signal;
        emit(buffers, count, writeAt);
        const Ticks padding = last ? (size - (held + count) % size) % size : 0;
        writeAt += count + padding;
        for (held += count + padding; held >= size; held -= size) {
            if (writeAt - held < soonest()) withhold(writeAt - held, size);
            queued.push_back(writeAt - held + size);
        }
        inBurst = libraryInBurst = !last;
        return count;
    }

protected:
    Ticks transfer() const override { return BUFFER / channels[RX].size(); }
    Ticks readable(Ticks most) override { return std::min(most, mtu); }

private:
    bool stamps(int way) {
        const auto found = streamArgs[way].find("meta");
        const std::string mode = found == streamArgs[way].end() ? "auto" : found->second;
        return mode == "meta" || (mode == "auto" && channels[way].size() == 1);
    }

    static constexpr Ticks BUFFER = 4064;
    std::deque<Ticks> queued;  // When each buffer that has left will be free again.
    size_t buffersInRing = 0;
    Ticks held = 0;
    long long stuckNs = 0;
    bool libraryInBurst = false;
};

SoapySDR::KwargsList find(const Kwargs &args) {
    return args.count("air") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
}

SoapySDR::Device *make(const Kwargs &args) {
    const std::string profile = args.count("profile") ? args.at("profile") : "plain";
    if (profile == "plain") return new Radio(args);
    if (profile == "b200") return new B200(args);
    if (profile == "lime") return new Lime(args);
    if (profile == "bladerf") return new BladeRf(args);
    throw std::runtime_error("no such profile");
}

const SoapySDR::Registry entry("cmirtest", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace

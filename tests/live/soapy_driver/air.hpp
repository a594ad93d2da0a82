// The air between test radios: a file that they all map, with a ring of samples for each antenna.

#pragma once

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <complex>
#include <stdexcept>
#include <string>

using Sample = std::complex<float>;
using Ticks = long long;

constexpr int NODES = 8, ANTENNAS = 4;
constexpr Ticks PAGE = 256, PAGES = 1 << 12;

// Calls work(time, done, length) for each part of a run of samples that lies within one page.
template <class Work>
void byPages(Ticks start, Ticks count, Work work) {
    for (Ticks done = 0, length; done < count; done += length) {
        length = std::min(count - done, PAGE - (start + done) % PAGE);
        work(start + done, done, length);
    }
}

class Air {
public:
    explicit Air(const std::string &path) {
        const int file = open(path.c_str(), O_RDWR | O_CREAT, 0600);
        if (file < 0 || ftruncate(file, sizeof(Rings))) throw std::runtime_error("no air file");
        rings = static_cast<Rings *>(
            mmap(nullptr, sizeof(Rings), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
        close(file);
    }
    ~Air() { munmap(rings, sizeof(Rings)); }

    // Returns once this many radios have come here.
    void meet(int radios) {
        for (++rings->radios; rings->radios < radios;) usleep(5000);
    }

    // Where one antenna's samples go, from this time to the end of its page.
    Sample *outgoing(int node, int antenna, Ticks time) {
        Page &page = rings->pages[node][antenna][time / PAGE % PAGES];
        if (page.number != time / PAGE) {
            std::fill_n(page.samples, PAGE, 0);
            page.number = time / PAGE;
        }
        return page.samples + time % PAGE;
    }

    // The same samples for a receiver, or null if that antenna is silent.
    const Sample *incoming(int node, int antenna, Ticks time) const {
        const Page &page = rings->pages[node][antenna][time / PAGE % PAGES];
        return page.number == time / PAGE ? page.samples + time % PAGE : nullptr;
    }

private:
    // A page counts only at its own time, so nobody has to clear a ring.
    struct Page {
        std::atomic<Ticks> number;
        Sample samples[PAGE];
    };
    struct Rings {
        std::atomic<int> radios;
        Page pages[NODES][ANTENNAS][PAGES];
    } *rings;
};
